"""One interface to every detector."""

import numpy as np
from numpy.typing import ArrayLike

from ..bindings import kernels
from . import _checks, _dense
from ._detection import Detection, Pilots, check_pilots
from ._documents import PathLike
from ._frame import Frame, check_frame, dimensions
from ._paths import Paths, check_delay, for_frames
from ._qam import bits_per_symbol, check_order
from ._weights import MAX_LAYERS, Weights, choose_weights

KINDS = ("bpicnet", "bpic", "mmse", "mp", "uamp", "ep", "banded_ep", "cascade")
LEARNED_KINDS = ("bpicnet", "cascade")
MAX_THREADS = 256
MAX_BAND_ENTRIES = 1 << 23  # N * (max delay + 1), to which a thread's memory is proportional
ITERATIONS = 10
EP_ITERATIONS, EP_DAMPING = 12, 0.7


def check_band(frame: Frame, max_delay: int) -> None:
    check_delay(frame, max_delay)
    if frame.symbols * (int(max_delay) + 1) > MAX_BAND_ENTRIES:
        raise ValueError(
            f"max_delay={max_delay} on {frame.symbols} symbols needs too much memory: "
            f"the limit for this grid is {MAX_BAND_ENTRIES // frame.symbols - 1}"
        )


class Detector:
    """Recover the symbols x from y = H x + w, given the channel.

    A frame's result depends on that frame alone. One with a NaN, or with no channel, gives finite
    results that say nothing (soft symbols and LLRs near 0).

    Args:
        kind: bpicnet, bpic, mmse, banded_ep or cascade (native, cost linear in N), or mp, uamp or
            ep (dense baselines, for small grids).
        frame: the grid.
        qam: 4, 16 or 64.
        weights: a file from otfs_train.py, for bpicnet and cascade; by default the shipped ones.
        iterations: by default 10, 12 for banded_ep, and every trained layer for bpicnet. For
            cascade it limits the BPICNet stage.
        pilots: the cells that are known.
        threads: how many frames are worked on at once. Results never depend on it.
        early_exit: let the native kinds stop iterating on a frame that has settled.
    """

    def __init__(
        self,
        kind: str,
        frame: Frame,
        qam: int = 4,
        *,
        weights: Weights | PathLike | None = None,
        iterations: int | None = None,
        pilots: Pilots | None = None,
        threads: int = 1,
        early_exit: bool = True,
    ) -> None:
        self.kind = _checks.choice("detector", kind, KINDS)
        self.frame = check_frame(frame)
        self.qam = check_order(qam)
        self._threads = _checks.integer("threads", threads, 1, MAX_THREADS)
        if iterations is not None:
            iterations = _checks.integer("iterations", iterations, 1, MAX_LAYERS)
        if pilots is not None:
            check_pilots(pilots, frame)
        if weights and self.kind not in LEARNED_KINDS:
            raise ValueError(f"{self.kind} takes no weights: they are for bpicnet and cascade")

        if self.kind in _dense.ALGORITHMS:
            self._engine = _dense.DenseDetector(
                self.kind, frame, self.qam, iterations or ITERATIONS, pilots
            )
            return
        theta: tuple[tuple[float, ...], ...] = ((1.0, 1.0, 1.0),) * (iterations or ITERATIONS)
        if self.kind in LEARNED_KINDS:
            theta = choose_weights(weights, self.qam).theta
            if iterations and iterations > len(theta):
                raise ValueError(
                    f"iterations={iterations} exceeds the weights' {len(theta)} layers: "
                    "train more with otfs_train.py --layers"
                )
        ep_iterations = iterations if iterations and self.kind == "banded_ep" else EP_ITERATIONS
        self._engine = kernels.Detector(
            dimensions(frame),
            "bpicnet" if self.kind == "bpic" else self.kind,
            self.qam,
            theta[:iterations],
            [EP_DAMPING] * ep_iterations,
            np.asarray(pilots.known if pilots else [], np.uint8),
            np.asarray(pilots.values if pilots else [], np.complex64),
            bool(early_exit),
        )

    def __call__(self, received: ArrayLike, paths: Paths, noise_var: ArrayLike) -> Detection:
        """Detect (frames, N) demodulated symbols; `noise_var` is a scalar or one for each frame."""
        y = _checks.frames("received", received, self.frame.symbols)
        bit_shape = (len(y), self.frame.symbols * bits_per_symbol(self.qam))
        bits, llr = np.empty(bit_shape, np.uint8), np.empty(bit_shape, np.float32)
        found = Detection(np.empty_like(y), np.empty_like(y), bits, llr)
        self._into(found, y, paths, noise_var)
        if np.ndim(received) == 1:
            return Detection(found.soft[0], found.hard[0], bits[0], llr[0])
        return found

    def _into(self, out: Detection, y: np.ndarray, paths: Paths, noise_var: ArrayLike) -> None:
        paths = for_frames(paths, len(y))
        check_band(self.frame, paths.delay.max(initial=0))
        noise = _checks.numeric("noise_var", noise_var, "iuf").reshape(-1)
        if len(noise) not in (1, len(y)):
            raise ValueError(f"noise_var has {len(noise)} values for {len(y)} frames")
        if (noise < 0).any():
            raise ValueError(f"noise_var={noise[noise < 0][0]:g} must not be negative")
        noise = _checks.packed(np.broadcast_to(noise, len(y)), np.float32)
        given = (y, paths.gain, paths.delay, paths.doppler, noise)
        self._engine.detect(*given, out.soft, out.hard, out.bits, out.llr, self._threads)
