"""One end of a two-way link as a block: PDUs and samples, in and out."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from ...link.format import BurstShape, ProfileLike
from ...link.receiver import check_antenna_count, reader_for
from ...link.receiver.stages import DETECTOR, EFFORT, BurstReader, Reception
from ...link.station import QUEUE_BYTES, Statistics, Terminal
from ...phy.detect import DetectorKind, WeightsLike
from ...support import checks
from ..runtime import Arrays, Composite, Guarded, KeptAlive
from ._listener import BurstListener
from ._metadata import Metadata, pdu_of
from ._pdus import PORT, parse_pdu

_MOST_AT_ONCE = 4096  # samples. What has been written ahead delays the next burst


class _Sending(KeptAlive, Guarded):
    def __init__(self, terminal: Terminal) -> None:
        super().__init__("otfs_station", [], [np.complex64])
        self._terminal, self._refused = terminal, 0
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._accept)
        self.msg_handlers.clear()  # its bound method would keep this block from being freed

    def _accept(self, message: Any) -> None:
        try:
            why = "" if self._terminal.send(parse_pdu(message)[1]) else "the queue is full"
        except ValueError as error:
            why = str(error)
            self._terminal.count_drop()
        self._refused += bool(why)
        if why and self._refused.bit_count() == 1:  # a steady overload would flood the log
            self.complain(f"dropped a PDU ({self._refused} so far): {why}")

    def step(self, inputs: Arrays, outputs: Arrays) -> int:
        self._terminal.transmit(out := outputs[0][:_MOST_AT_ONCE])
        return len(out)


class _Hearing(BurstListener):
    def __init__(
        self,
        owner: Composite,
        terminal: Terminal,
        reader: BurstReader[Any],
        effort: str,
        antennas: int,
    ) -> None:
        super().__init__("otfs_station", owner, reader, [], effort, 1, antennas)
        self._terminal, self._least = (
            terminal,
            min(BurstShape(reader.profile).length // 2, _MOST_AT_ONCE + 1),
        )
        self.message_port_register_out(PORT)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Wait for half a burst, since each call costs as much as thousands of samples do."""
        return (
            [self._least + 1] * ninputs
            if self._last_offset() is None
            else super().forecast(noutput_items, ninputs)
        )

    def accept(self, reception: Reception, metadata: Metadata) -> None:
        for datagram in self._terminal.hear(reception):
            self.message_port_pub(PORT, pdu_of(datagram, {"snr_db": metadata["snr_db"]}))


class station(Composite):
    """One end of a two-way link. PDUs to the port "pdus" leave the other end's, once and in order.

    It takes the samples of one direction, and gives those of the other. Its output never stops, and
    is zeros while there is nothing to say, so a radio or a throttle must set its pace. A PDU has at
    most 65,536 bytes, and its metadata are not carried. The arguments are those of link.Station.
    """

    def __init__(
        self,
        profile: ProfileLike = "default",
        address: int = 1,
        peer: int | None = None,
        max_queue_bytes: int = QUEUE_BYTES,
        detector: DetectorKind = DETECTOR,
        weights: WeightsLike = None,
        effort: str = EFFORT,
        antennas: int = 1,
    ) -> None:
        antennas, size = check_antenna_count(antennas), gr.sizeof_gr_complex
        super().__init__("otfs_station", [size] * antennas, [size])
        self._terminal = terminal = Terminal(profile, address, peer, max_queue_bytes, None)
        reader = reader_for(terminal.profile, detector, weights, antennas)
        self._engine = _Hearing(self, terminal, reader, effort, antennas)
        self._sending, self._address = _Sending(terminal), address
        self._widget: Any = None
        self.connect(self._sending, self)
        self.message_port_register_hier_in("pdus")
        self.message_port_register_hier_out("pdus")
        self.msg_connect(self, "pdus", self._sending, "pdus")
        self.msg_connect(self._engine, "pdus", self, "pdus")

    @property
    def fault(self) -> str | None:
        """The error with which the block ended its flowgraph, or None."""
        return self._engine.fault or self._sending.fault

    def statistics(self) -> Statistics:
        """The counts so far, and the link's present state, as a link.Statistics."""
        return self._terminal.statistics()

    def widget(self) -> Any:
        """A QWidget of the rates, the resends and the delay. Call this from the GUI's thread."""
        if self._widget is None:
            checks.need("PyQt5.QtWidgets", "a display")
            from ._station_panel import StationPanel

            self._widget = StationPanel(self._address, self._terminal)
        return self._widget
