"""liquid-dsp's OFDM modem, uncoded QPSK on 64 carriers: the receiver's yardstick."""

import ctypes
from ctypes import c_int, c_uint, c_void_p

import numpy as np

from gnuradio.otfs.phy._paths import white_noise

_CARRIERS_PREFIX_TAPER = (c_uint(64), c_uint(16), c_uint(4))
_SYMBOL = 64 + 16
# Header, whether it is valid, payload, its length, whether it is valid. The rest goes unread.
_Callback = ctypes.CFUNCTYPE(c_int, c_void_p, c_int, c_void_p, c_uint, c_int)


def _address(array: np.ndarray) -> c_void_p:
    return c_void_p(array.ctypes.data)


class Liquid:
    """Packets back to back, in white noise alone: it cannot follow fading."""

    def __init__(self, packets: int, packet_bytes: int, snr_db: float = 20) -> None:
        self._library = library = ctypes.CDLL("libliquid.so.1")
        library.ofdmflexframegen_create.restype = library.ofdmflexframesync_create.restype = (
            c_void_p
        )
        sender = c_void_p(library.ofdmflexframegen_create(*_CARRIERS_PREFIX_TAPER, None, None))
        rng, symbols = np.random.default_rng(0), []
        for _ in range(packets):
            header, payload = rng.bytes(64), rng.bytes(packet_bytes)
            library.ofdmflexframegen_assemble(sender, header, payload, packet_bytes)
            is_last = False
            while not is_last:
                symbols.append(np.zeros(_SYMBOL, np.complex64))
                is_last = library.ofdmflexframegen_write(sender, _address(symbols[-1]), _SYMBOL)
        library.ofdmflexframegen_destroy(sender)
        clean = np.pad(np.concatenate(symbols), 500)
        noise_var = np.var(clean) * 10 ** (-snr_db / 10)
        self.samples = clean + white_noise(rng, clean.shape, noise_var)

    def receive(self) -> int:
        """How many packets pass their CRC."""
        valid, library = [], self._library
        callback = _Callback(lambda *given: valid.append(given[4]) or 0)
        receiver = c_void_p(
            library.ofdmflexframesync_create(*_CARRIERS_PREFIX_TAPER, None, callback, None)
        )
        library.ofdmflexframesync_execute(receiver, _address(self.samples), len(self.samples))
        library.ofdmflexframesync_destroy(receiver)
        return sum(valid)
