"""Measures the prices of link/receiver/stages/_budget.py, in ns for each symbol of a frame.

It times each stage while the receiver works through the costliest inputs, so with cold caches, and
fits the time to the work that the stage counts. Only the prices' ratios decide what is retried: the
last lines show whether they still hold, and what share of real time the budget then takes.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import common  # isort: skip
import numpy as np
from air import RATE
from hard import costly_inputs
from scipy.optimize import nnls

from gnuradio.otfs import link
from gnuradio.otfs.link.receiver.packets import _align, _combine, _decode, _equalise, _reader
from gnuradio.otfs.link.receiver.stages import _budget, _detect
from gnuradio.otfs.link.receiver.stages._reader import Redetect

SYMBOLS = link.Profile().frame.symbols
Work = dict[str, float]  # how many of each price a call has used


class Meter:
    """Collects each call's time, less that of the timed calls within it, and its work."""

    def __init__(self) -> None:
        self.rows: dict[str, list[tuple[float, Work]]] = defaultdict(list)
        self._open: list[Work] = []

    def count(self, **work: float) -> None:
        for name, amount in work.items():
            self._open[-1][name] += amount

    def time(self, owner: type, method: str, work: Callable[..., Work] = lambda *_: {}) -> None:
        """`work` gets the call's result and then its arguments."""
        original = getattr(owner, method)

        def timed(*given: Any) -> Any:
            self._open.append(defaultdict(float))
            start = time.thread_time_ns()
            result = original(*given)
            taken = (time.thread_time_ns() - start) / SYMBOLS
            self.count(**work(result, *given))
            own = self._open.pop()
            self.rows[method + owner.__name__].append((taken - own.pop("within", 0), own))
            if self._open:
                self.count(within=taken)
            return result

        setattr(owner, method, timed)

    def watch(self, module: Any, function: str, work: Callable[..., Work]) -> None:
        original = getattr(module, function)
        setattr(module, function, lambda *given: self.count(**work(*given)) or original(*given))

    def prices(self) -> dict[str, float]:
        """Fit each stage by least squares. Stages that share a price have their parts added."""
        prices: dict[str, float] = defaultdict(float)
        for rows in self.rows.values():
            names = sorted({name for _, work in rows for name in work})
            amounts = np.array([[work.get(name, 0) for name in names] for _, work in rows])
            for name, price in zip(
                names, nnls(amounts, [taken for taken, _ in rows])[0], strict=True
            ):
                prices[name] += price
        return prices


def _detection(qam: int, rounds: int, layers: int, taps: int, _: int) -> Work:
    band, dense = (taps - 1) ** 2, int(qam > 4)
    by_order = {f"_ROUND[{dense}]": rounds, f"_LAYER[{dense}]": layers}
    return {"_LOADING[0]": 1, "_LOADING[1]": band, "_ROUND_BAND": rounds * band, **by_order}


def metered() -> Meter:
    meter = Meter()
    # The native first attempt is charged as the Python stages are, so those are what is timed.
    _reader.NativeAttempts.serve = lambda *_: False
    meter.time(_align.Aligner, "__call__", lambda *_: {"ALIGNING": 1})
    meter.time(_reader.PacketReader, "_from_pilots", lambda *_: {"ALIGNING": 1})
    meter.time(_equalise.EqualisingStep, "__call__")
    meter.watch(
        _equalise,
        "equalising_price",
        lambda taps, _: {"_EQUALISING[0]": 1, "_EQUALISING[1]": taps**2},
    )
    meter.time(_equalise.SlotEqualiser, "demap", lambda *_: {"DEMAPPING": 1})
    meter.time(
        _decode.PacketDecoder,
        "read_body",
        lambda done, *_: {"DECODING": done[1] / _budget.DECODING},
    )
    meter.time(_detect.DetectionStep, "_detect")
    meter.watch(_detect, "detection_price", _detection)
    meter.time(Redetect, "_following", lambda _, retry, __: {"REFINING": retry.refinements > 0})
    meter.time(
        _reader.PacketReader, "_burst", lambda burst, *_: {"MEASURING": burst.payload is None}
    )
    meter.time(
        _combine.Combiner,
        "__call__",
        lambda _, __, given, ___: {"KEEPING": not given.verdict.packet},
    )
    meter.time(_reader.PacketReader, "with_copies", lambda *_: {"with_copies": 1})
    meter.time(
        _combine.Combiner,
        "_search",
        lambda _, own, *__: {"SEARCHING": len(vars(own)["_copies"]), "KEEPING": 1},
    )
    meter.time(_combine.Combiner, "_compare", lambda _, __, ___, some: {"COMPARING": len(some)})
    return meter


def main() -> None:
    common.print_machine()
    inputs, charged = dict(costly_inputs()), []
    charge = _budget.Budget.charge
    _budget.Budget.charge = lambda budget, price: charged.append(price) or charge(budget, price)
    common.print_header("input", "charged, of real time", "taken, with the search")
    for name, samples in inputs.items():
        charged.clear()
        receiver, start = link.Receiver(), time.process_time()
        receiver(samples)
        seconds = np.array([1e-9 * SYMBOLS * sum(charged), time.process_time() - start])
        common.print_row([name, *(f"{each:.2f}" for each in seconds * RATE / len(samples))])
    meter = metered()
    for samples in [*inputs.values()] * 2:
        link.Receiver()(samples)
    link.Receiver(detector="bpicnet")(inputs["16-QAM, rate 1/2, at 9 dB"])  # for its layers' price
    common.print_header("price", "measured")
    for name, price in sorted(meter.prices().items()):
        common.print_row([name, f"{price:.3g}"])


if __name__ == "__main__":
    main()
