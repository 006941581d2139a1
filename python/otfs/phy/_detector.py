"""One interface to every detector."""

from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import kernels
from ..support import _checks, _user_code
from ..support._documents import PathLike
from . import _dense
from ._detection import Detection, Pilots, check_pilots, empty_detection, one_frame
from ._frame import Frame, check_frame, dimensions
from ._own_detector import Factory, OwnDetector
from ._paths import Paths, check_delay, for_frames
from ._qam import check_order
from ._weights import MAX_LAYERS, Weights, choose_weights

KINDS = ("bpicnet", "bpic", "mmse", "mp", "uamp", "ep", "banded_ep", "cascade")
LEARNED_KINDS = ("bpicnet", "cascade")
MAX_THREADS = 256
MAX_BAND_ENTRIES = 1 << 23  # N * (max delay + 1), to which a thread's memory is proportional
ITERATIONS = 10
EP_ITERATIONS, EP_DAMPING = 12, 0.7

DetectorKind = str | Factory
_Engine = Callable[[np.ndarray, Paths, np.ndarray, Detection], None]


def check_band(frame: Frame, max_delay: int) -> None:
    check_delay(frame, max_delay)
    if frame.symbols * (int(max_delay) + 1) > MAX_BAND_ENTRIES:
        raise ValueError(
            f"max_delay={max_delay} on {frame.symbols} symbols needs too much memory: "
            f"the limit for this grid is {MAX_BAND_ENTRIES // frame.symbols - 1}"
        )


def choose_kind(kind: DetectorKind, known: Collection[str] = KINDS) -> DetectorKind:
    """A built-in kind by its proper name, or a user's factory, loaded if it is FILE.py:NAME."""
    if _user_code.names_a_file(kind):
        return _user_code.load(str(kind))
    return kind if callable(kind) else _checks.choice("detector", kind, known)


def kind_name(kind: DetectorKind) -> str:
    return kind if isinstance(kind, str) else _user_code.name_of(kind)


def is_slow(kind: DetectorKind) -> bool:
    """Whether it runs in Python, and so should be handed few frames at a time."""
    return callable(kind) or kind in _dense.ALGORITHMS


def check_takes_weights(kind: DetectorKind) -> None:
    if kind not in LEARNED_KINDS:
        raise ValueError(f"{kind_name(kind)} takes no weights: they are for bpicnet and cascade")


class Detector:
    """Recover the symbols x from y = H x + w, given the channel.

    A frame's result depends on that frame alone. One with a NaN, or with no channel, gives finite
    results that say nothing (soft symbols and LLRs near 0).

    Args:
        kind: bpicnet, bpic, mmse, banded_ep or cascade (native, cost linear in N), or mp, uamp or
            ep (dense baselines, for small grids). Or your own, also as "FILE.py:NAME": a class or
            function that takes (frame, qam, pilots) and gives something to call with (received,
            paths, noise_var), which returns (frames, N) symbol estimates or a Detection.
        frame: the grid.
        qam: 4, 16 or 64.
        weights: a file from otfs_train.py, for bpicnet and cascade; by default the shipped ones.
        iterations: by default 10, 12 for banded_ep, and every trained layer for bpicnet. For
            cascade it limits the BPICNet stage. Your own gets it if it has such an argument.
        pilots: the cells that are known.
        threads: how many frames a built-in kind works on at once. Results never depend on it.
        early_exit: let the native kinds stop iterating on a frame that has settled.

    Attributes:
        kind: the name of the built-in kind, or of your own.
    """

    def __init__(
        self,
        kind: DetectorKind,
        frame: Frame,
        qam: int = 4,
        *,
        weights: Weights | PathLike | None = None,
        iterations: int | None = None,
        pilots: Pilots | None = None,
        threads: int = 1,
        early_exit: bool = True,
    ) -> None:
        kind = choose_kind(kind)
        self.kind = kind_name(kind)
        self.frame = check_frame(frame)
        self.qam = qam = check_order(qam)
        threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        if iterations is not None:
            iterations = _checks.integer("iterations", iterations, 1, MAX_LAYERS)
        if pilots is not None:
            check_pilots(pilots, frame)
        if weights:
            check_takes_weights(kind)

        self._engine: _Engine
        if callable(kind):
            self._engine = OwnDetector(kind, frame, qam, iterations, pilots)
        elif kind in _dense.ALGORITHMS:
            iterations = iterations or ITERATIONS
            self._engine = _dense.DenseDetector(kind, frame, qam, iterations, pilots, threads)
        else:
            theta = _theta(kind, qam, weights, iterations)
            ep_iterations = iterations if iterations and kind == "banded_ep" else EP_ITERATIONS
            kernel = kernels.Detector(
                dimensions(frame),
                "bpicnet" if kind == "bpic" else kind,
                qam,
                theta,
                [EP_DAMPING] * ep_iterations,
                np.asarray(pilots.known if pilots else [], np.uint8),
                np.asarray(pilots.values if pilots else [], np.complex64),
                bool(early_exit),
            )
            self._engine = lambda y, paths, noise, out: kernel.detect(
                y, paths.gain, paths.delay, paths.doppler, noise, *vars(out).values(), threads
            )

    def __call__(
        self, received: ArrayLike, paths: Paths, noise_var: ArrayLike, out: Detection | None = None
    ) -> Detection:
        """Detect a batch of frames.

        Args:
            received: (frames, N) demodulated symbols, or (N,) for one frame.
            paths: each frame's channel, or one for all.
            noise_var: the complex noise variance: a scalar, or one for each frame.
            out: (frames, ...) arrays to fill, instead of new ones.
        """
        y = _checks.frames("received", received, self.frame.symbols)
        paths = for_frames(paths, len(y))
        check_band(self.frame, paths.delay.max(initial=0))
        noise = _checks.numeric("noise_var", noise_var, "iuf").reshape(-1)
        if len(noise) not in (1, len(y)):
            raise ValueError(f"noise_var has {len(noise)} values for {len(y)} frames")
        if (noise < 0).any():
            raise ValueError(f"noise_var={noise[noise < 0][0]:g} must not be negative")
        noise = _checks.packed(noise.repeat(len(y)) if len(noise) == 1 else noise, np.float32)
        found = out or empty_detection(len(y), self.frame, self.qam)
        self._engine(y, paths, noise, found)
        return one_frame(found, 0) if out is None and np.ndim(received) == 1 else found


def _theta(
    kind: str, qam: int, weights: Weights | PathLike | None, iterations: int | None
) -> tuple[tuple[float, ...], ...]:
    if kind not in LEARNED_KINDS:
        return ((1.0, 1.0, 1.0),) * (iterations or ITERATIONS)
    theta = choose_weights(weights, qam).theta
    if iterations and iterations > len(theta):
        raise ValueError(
            f"iterations={iterations} exceeds the weights' {len(theta)} layers: "
            "train more with otfs_train.py --layers"
        )
    return theta[:iterations]
