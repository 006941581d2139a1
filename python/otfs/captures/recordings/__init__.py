"""Recordings in any format: opening, writing, annotating and retuning them."""

from ._annotations import Annotations
from ._opening import Options
from ._recording import Recording, open_recording, parts_of, read, retuned_to
from ._tuner import FLUSHING_SAMPLES, DownTuner, Resampler, check_rate, tune_down, tune_up
from ._writing import write
