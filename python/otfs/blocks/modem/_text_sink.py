"""A Qt display of messages as lines of text."""

from __future__ import annotations

from collections import deque
from typing import Any

from gnuradio import gr

from ..runtime import KeptAlive
from ._pdus import PORT, parse_pdu

_MOST_LINES, _MOST_BYTES = 500, 2000  # that are kept, and that are shown of one message


class text_sink(KeptAlive, gr.basic_block):
    """Show each PDU from the port "pdus" as a line of UTF-8 text.

    It keeps the last 500 messages, and the first 2000 bytes of each.

    Args:
        name: the title above the text.
    """

    def __init__(self, name: str = "Received") -> None:
        super().__init__("otfs_text_sink", [], [])
        self._title, self._lines = str(name), deque[str](maxlen=_MOST_LINES)
        self._widget: Any = None
        self.message_port_register_in(PORT)
        self.set_msg_handler(PORT, self._accept)
        self.msg_handlers.clear()  # its bound method would keep this block from being freed

    def _accept(self, message: Any) -> None:
        try:
            data = parse_pdu(message)[1]
        except ValueError as error:
            data = f"({error})".encode()
        text = data[:_MOST_BYTES].decode(errors="replace").rstrip("\r\n")
        self._lines.append(text + "…" * (len(data) > _MOST_BYTES))

    def lines(self) -> list[str]:
        """The messages that it holds, the oldest first."""
        return list(self._lines)

    def widget(self) -> Any:
        """Return the QWidget. Call this from the GUI's thread, once there is a QApplication."""
        if self._widget is None:
            from ..widgets import TextLog

            self._widget = TextLog(self._title, self.lines)
        return self._widget
