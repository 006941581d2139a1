"""Base classes for blocks that work through a stream of samples, and must know when it ends."""

from collections import deque
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...link.receiver import ReceiveChain
from ...link.receiver.stages import EFFORT, BurstReader, Reception
from ..runtime import WORK_DONE, Arrays, Composite, Guarded
from ._audio import sample_type
from ._metadata import Metadata, as_pmt
from ._rates import Found, RateFollower

# Buffer sizes in samples. Each call shares its bursts among the threads, so it needs many at once.
_BUFFER = 1 << 21
_UPSTREAM_BUFFER = _BACKLOG = 1 << 16
_RX_TIME, _RX_RATE = pmt.intern("rx_time"), pmt.intern("rx_rate")


class Listener(Guarded):
    """A block that is told when its input ends.

    A Python block cannot see that itself, but can see a stock block finish, so a copy block feeds
    it. It leaves one item unread, which makes the scheduler call it once more. Of several inputs,
    it takes as many samples as all have, and the tags of the first.
    """

    def __init__(
        self,
        name: str,
        owner: Composite,
        outputs: list[Any],
        inputs: int = 1,
        dtype: Any = np.complex64,
    ) -> None:
        super().__init__(name, [dtype] * inputs, outputs or [np.uint8])
        size = np.dtype(dtype).itemsize
        self._feeders = [blocks.copy(size) for _ in range(inputs)]
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # While input is lacking, the scheduler halves this number and calls `forecast` each time.
        self.set_max_noutput_items(_BUFFER if outputs else 1)
        for port, feeder in enumerate(self._feeders):
            feeder.set_min_output_buffer(0, _BUFFER)
            owner.connect((owner, port), feeder, (self, port))
            # A decimator makes the scheduler enlarge the buffer upstream, which would otherwise
            # switch threads every few thousand samples.
            decimator = blocks.keep_m_in_n(size, 1, _UPSTREAM_BUFFER // 2, 0)
            owner.connect((owner, port), decimator, blocks.null_sink(size))
        owner.connect(self, owner if outputs else blocks.null_sink(1))
        self.restart()

    def restart(self) -> None:
        """Forget the stream so far."""
        self._taken = 0
        self._ended = False
        self._is_behind = False  # input is left over, so the threads need not be awaited
        self._waiting: deque[tuple[np.ndarray, Metadata]] = deque()  # to go out, with their tags

    def start(self) -> bool:
        if self._ended or self.nitems_read(0) + 1 < self._taken:  # not just a lock() and unlock()
            self.restart()
        return True

    def take(self, samples: np.ndarray, first: int, last: bool) -> None:
        """Work through (inputs, n) samples from offset `first` on. After the `last`, none come."""
        raise NotImplementedError

    def _last_offset(self) -> int | None:
        """The length of the shortest input that has ended, if any has."""
        # A GNU Radio without detail() cannot tell. The flowgraph still ends, but is not flushed.
        try:
            ended = [feeder for feeder in self._feeders if feeder.detail().done()]
        except (AttributeError, TypeError):
            return None
        return min((feeder.nitems_written(0) for feeder in ended), default=None)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        is_at_end = (last := self._last_offset()) is not None and last <= self.nitems_read(0) + 1
        return [1 if self._waiting or is_at_end else 2] * ninputs

    def step(self, inputs: Arrays, outputs: Arrays) -> int:
        if not self._waiting:
            if self._ended:
                return WORK_DONE
            read = self.nitems_read(0)
            first, end = max(self._taken, read), read + min(map(len, inputs))
            self._is_behind = end - first > _BACKLOG
            end -= self._is_behind  # so that the next call comes at once
            self._ended = self._last_offset() == end
            rows = [each[first - read : end - read] for each in inputs]
            self.take(np.array(rows) if len(rows) > 1 else rows[0][None], first, self._ended)
            self._taken = end
            self.consume_each(end - read - 1)
        return self._write_waiting(outputs[0])

    def _write_waiting(self, out: np.ndarray) -> int:
        if not self._waiting:
            return 0
        samples, tags = self._waiting.popleft()
        for key, value in tags.items():
            self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), as_pmt(value))
        count = min(len(out), len(samples))
        out[:count] = samples[:count]
        if count < len(samples):
            self._waiting.appendleft((samples[count:], {}))
        return count


class BurstListener(Listener):
    """Hands each burst to `accept`, with its place and time, following rx_rate and rx_time tags."""

    def __init__(
        self,
        name: str,
        owner: Composite,
        reader: BurstReader[Any],
        outputs: list[Any],
        effort: str = EFFORT,
        threads: int = 1,
        antennas: int = 1,
        audio_rate: float = 0,
    ) -> None:
        self._new_chain = partial(ReceiveChain, reader, effort, threads, antennas)
        self._audio_rate = audio_rate
        super().__init__(name, owner, outputs, antennas, sample_type(audio_rate))

    def restart(self) -> None:
        super().restart()
        self._follower = RateFollower(self._new_chain, self._audio_rate)
        self._times: deque[tuple[int, int, float]] = deque(maxlen=4096)

    def accept(self, reception: Reception, metadata: Metadata) -> None:
        raise NotImplementedError

    def notice(self, tag: Any) -> None:
        """Called with each tag of the input."""

    def stream_ended(self) -> None:
        pass

    def take(self, samples: np.ndarray, first: int, last: bool) -> None:
        found: list[Found] = []
        done = 0
        tags = self.get_tags_in_range(0, first, first + samples.shape[1])
        for tag in sorted(tags, key=lambda tag: tag.offset):
            self.notice(tag)
            if pmt.eq(tag.key, _RX_TIME):
                time = pmt.to_python(tag.value)
                if isinstance(time, tuple) and [type(part) for part in time] == [int, float]:
                    self._times.append((tag.offset, *time))
            elif pmt.eq(tag.key, _RX_RATE) and isinstance(
                rate := pmt.to_python(tag.value), int | float
            ):
                found += self._follower.push(samples[:, done : tag.offset - first], False)
                done = tag.offset - first
                try:
                    found += self._follower.follow(rate)
                except (ValueError, ImportError) as error:
                    self.complain(f"cannot follow rx_rate: {error}")
        for each in chain(found, self._follower.push(samples[:, done:], last, self._is_behind)):
            self.accept(each.reception, self._describe(each))
        if last:
            self.stream_ended()

    def _describe(self, found: Found) -> Metadata:
        burst, position = found.reception.burst, found.position
        metadata: Metadata = {
            "snr_db": float(burst.snr_db),
            "cfo_hz": float(burst.cfo_hz),
            "sample_position": int(position),
        }
        if len(each_db := burst.antenna_snr_db) > 1:
            metadata["antenna_snr_db"] = pmt.init_f32vector(len(each_db), list(each_db))
        while len(self._times) > 1 and self._times[1][0] <= position:
            self._times.popleft()
        if self._times and self._times[0][0] <= max(position, 0):
            offset, seconds, fraction = self._times[0]
            carry, fraction = divmod(fraction + (position - offset) / found.rate, 1)
            if seconds + carry >= 0:
                whole = pmt.from_uint64(seconds + int(carry))
                metadata["rx_time"] = pmt.make_tuple(whole, pmt.from_double(fraction))
        return metadata
