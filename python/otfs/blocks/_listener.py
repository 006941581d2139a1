"""The base of engines that search a stream of samples, and so must know when it ends."""

from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ._base import WORK_DONE, Arrays, Composite, Guarded

_BUFFER = 1 << 18
_RX_TIME = pmt.intern("rx_time")


class Listener(Guarded):
    """A Python block cannot see that its input has ended, but it can see a stock block finish.

    So a copy block feeds it. It leaves one item unread, which makes the scheduler call once more.
    """

    def __init__(self, name: str, owner: Composite, sample_rate: float, outputs: list[Any]) -> None:
        super().__init__(name, [np.complex64], outputs or [np.uint8])
        self._feeder = blocks.copy(gr.sizeof_gr_complex)
        self._feeder.set_min_output_buffer(0, _BUFFER)
        self._rate = sample_rate
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_max_noutput_items(_BUFFER)
        owner.connect(owner, self._feeder, self, owner if outputs else blocks.null_sink(1))
        self.restart()

    def restart(self) -> None:
        """Forget the stream so far."""
        self._heard = 0
        self._ended = False
        self._times: deque[tuple[int, int, float]] = deque(maxlen=4096)

    def start(self) -> bool:
        if self._ended or self.nitems_read(0) + 1 < self._heard:  # not just a lock() and unlock()
            self.restart()
        return True

    def hear(self, samples: np.ndarray, last: bool) -> None:
        raise NotImplementedError

    def give(self, out: np.ndarray) -> int:
        """Write what is waiting, and return how much that was."""
        return 0

    def waiting(self) -> bool:
        return False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1 if self.waiting() or self._feeder.detail().done() else 2]

    def step(self, inputs: Arrays, outputs: Arrays) -> int:
        if not self.waiting():
            if self._ended:
                return WORK_DONE
            first = self.nitems_read(0)
            end = first + len(inputs[0])
            self._ended = self._feeder.detail().done() and self._feeder.nitems_written(0) == end
            self._note_times(max(self._heard, first), end)
            self.hear(inputs[0][max(self._heard - first, 0) :], self._ended)
            self._heard = end
            self.consume(0, len(inputs[0]) - 1)
        return self.give(outputs[0])

    def _note_times(self, start: int, end: int) -> None:
        for tag in self.get_tags_in_range(0, start, end, _RX_TIME):
            time = pmt.to_python(tag.value)
            if isinstance(time, tuple) and [type(part) for part in time] == [int, float]:
                self._times.append((tag.offset, *time))

    def describe(self, position: int, **values: Any) -> dict[str, Any]:
        """PMT values for a burst that starts at `position`, with its rx_time if that is known."""
        described = {key: pmt.to_pmt(value) for key, value in values.items() if value is not None}
        described["sample_position"] = pmt.from_long(position)
        while len(self._times) > 1 and self._times[1][0] <= position:
            self._times.popleft()
        if self._times and self._times[0][0] <= max(position, 0):
            offset, seconds, fraction = self._times[0]
            carry, fraction = divmod(fraction + (position - offset) / self._rate, 1)
            if seconds + carry >= 0:
                whole = pmt.from_uint64(seconds + int(carry))
                described["rx_time"] = pmt.make_tuple(whole, pmt.from_double(fraction))
        return described
