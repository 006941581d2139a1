"""Runs a sweep from its arguments to its rows."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from .. import phy
from ..phy._detector import DetectorKind
from ..phy._weights import WeightsLike
from ..support import _checks
from ..support._documents import PathLike
from ..support._figure import check_picture
from ..support._output import write_csv
from . import _cluster, _curves, _dealer, _design, _workers
from ._results import Results, Row

Numbers = float | str | Iterable[float]
_GRID = phy.Frame()


def sweep(
    *,
    snr: Numbers = "6:18:3",
    detector: DetectorKind | Iterable[DetectorKind] = "mmse,bpic,bpicnet,cascade",
    iterations: Numbers | None = None,
    weights: WeightsLike = None,
    qam: Numbers = 4,
    delay_bins: Numbers = _GRID.delay_bins,
    doppler_bins: Numbers = _GRID.doppler_bins,
    channel: str | Iterable[str] | None = None,
    paths: Numbers = phy.Reflectors.paths,
    max_delay: Numbers | None = None,
    max_doppler: Numbers | None = None,
    fractional: bool = False,
    speed: Numbers | None = None,
    carrier: float = phy.Fading.carrier_hz,
    sample_rate: float | None = None,
    delay_spread: float = phy.Fading.delay_spread_ns,
    errors: int = 100,
    frames: int = 100000,
    seed: int = 0,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float, int], object] | None = None,
) -> list[Row]:
    """Count errors at every combination of the lists. All detectors see the same frames.

    The arguments are the flags of otfs_sweep.py. Where one takes a list, give one value, any
    iterable, or text such as "6,8,10" or "6:14:2".

    Args:
        snr: Es/N0 in dB; a list.
        detector: a list of kinds of phy.Detector, your own included, and "ofdm".
        iterations: a list; by default each detector's own number.
        weights: for bpicnet and cascade.
        qam, delay_bins, doppler_bins: lists.
        channel: a list of "paper" and 3GPP models; by default "paper", or "EVA" with a `speed`.
        paths, max_delay, max_doppler, fractional: of the paper's channel, as in phy.Reflectors.
            All but the last are lists.
        speed, carrier, sample_rate, delay_spread: of a 3GPP channel, in km/h (a list), Hz, samples
            a second (by default 15 kHz times delay_bins) and ns.
        errors, frames: a point stops once every detector has so many bad frames, or at so many.
        seed: fixes the counts, however the work is split.
        out: a folder for results.csv, the plots, and the state from which the same call resumes.
        workers: local processes; by default one for each core. 1 runs in this process.
        scheduler: the address of a Dask cluster to use instead.
        progress: called now and then with the share that is done, and the number of workers.

    Returns:
        A dict for each setting and detector, with the columns of results.csv.
    """
    plan, settings = _design.design(dict(locals()), DEFAULTS)
    folder = None if out is None else Path(_checks.path("out", out))
    with ExitStack() as stack:
        if scheduler is None:
            pool = _workers.local(plan, _workers.cores() if workers is None else workers)
        else:
            pool = _cluster.cluster(plan, scheduler)
        running = stack.enter_context(pool)
        results = Results(stack, folder, plan)
        if folder:
            check_picture(folder / "ser.png")
        try:
            _dealer.run(plan, settings, results, running, progress or (lambda *_: None))
        finally:
            if (rows := results.rows(settings)) and folder:
                write_csv(folder / "results.csv", rows)
    if folder:
        _curves.draw_all(folder, rows)
    return rows


DEFAULTS = {name: p.default for name, p in inspect.signature(sweep).parameters.items()}
