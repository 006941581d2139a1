"""Our modem and its rivals for sound, behind one interface, all at one sample rate."""

import ctypes
import ctypes.util
from typing import Protocol

import numpy as np
import soxr

from gnuradio.otfs import link
from gnuradio.otfs.captures.recordings import tune_down, tune_up

RATE = 16000  # holds ggwave's highest tone


class Modem(Protocol):
    packet_bytes: int

    def send(self, packets: list[bytes]) -> np.ndarray: ...

    def receive(self, sound: np.ndarray) -> list[bytes]: ...


class Ours:
    def __init__(self, name: str, qam: int | None = None, code_rate: str | None = None) -> None:
        self._profile = link.Profile.load(name, qam=qam, code_rate=code_rate)
        self.packet_bytes = link.Transmitter(self._profile).packet_bytes

    def send(self, packets: list[bytes]) -> np.ndarray:
        profile = self._profile
        bursts = map(link.Transmitter(profile), packets)
        tuned = tune_up(bursts, profile.sample_rate, RATE, profile.sound_carrier)
        return np.concatenate([*tuned]).real

    def receive(self, sound: np.ndarray) -> list[bytes]:
        profile, receiver = self._profile, link.Receiver(self._profile)
        pieces = [sound.astype(np.complex64)]
        tuned = tune_down(pieces, RATE, profile.sample_rate, profile.sound_carrier, False)
        bursts = [burst for piece in tuned for burst in receiver(piece)] + receiver.flush()
        return [burst.payload for burst in bursts if burst.payload]


class Codec2:
    """A FreeDV data mode, with so many frames in each burst. Its clipper is on by default."""

    _MODES, _RATE, _CRC_BYTES = (("DATAC1", 10), ("DATAC3", 12)), 8000, 2
    _GAP = 800  # samples between bursts, in which its receiver returns to searching

    def __init__(self, mode: str, frames: int) -> None:
        self._library = library = ctypes.CDLL(ctypes.util.find_library("codec2"))
        library.freedv_open.restype = ctypes.c_void_p
        library.freedv_gen_crc16.restype = ctypes.c_uint16
        self._mode, self._frames = dict(self._MODES)[mode], frames
        modem = self._open()
        self.packet_bytes = library.freedv_get_bits_per_modem_frame(modem) // 8 - self._CRC_BYTES
        library.freedv_close(modem)

    def _open(self) -> ctypes.c_void_p:
        library = self._library
        modem = ctypes.c_void_p(library.freedv_open(self._mode))
        library.freedv_set_frames_per_burst(modem, self._frames)
        return modem

    def send(self, packets: list[bytes]) -> np.ndarray:
        library, modem, parts = self._library, self._open(), []
        out = np.zeros(library.freedv_get_n_tx_modem_samples(modem), np.int16)
        address = ctypes.c_void_p(out.ctypes.data)
        for first in range(0, len(packets), self._frames):
            parts.append(out[: library.freedv_rawdatapreambletx(modem, address)].copy())
            for packet in packets[first : first + self._frames]:
                data = packet.ljust(self.packet_bytes, b"\0")
                crc = library.freedv_gen_crc16(data, len(data)).to_bytes(self._CRC_BYTES, "big")
                library.freedv_rawdatatx(modem, address, data + crc)
                parts.append(out.copy())
            parts.append(out[: library.freedv_rawdatapostambletx(modem, address)].copy())
            parts.append(np.zeros(self._GAP, np.int16))
        library.freedv_close(modem)
        return soxr.resample(np.concatenate(parts[:-1]) / 32768, self._RATE, RATE)

    def receive(self, sound: np.ndarray) -> list[bytes]:
        library, modem, packets = self._library, self._open(), []
        slow = np.pad(soxr.resample(sound, RATE, self._RATE), (0, 5 * self._RATE))
        samples = (slow * (16000 / np.abs(slow).max())).astype(np.int16)
        out, at = ctypes.create_string_buffer(self.packet_bytes + self._CRC_BYTES), 0
        while at + (count := library.freedv_nin(modem)) <= len(samples):
            if library.freedv_rawdatarx(modem, out, ctypes.c_void_p(samples[at:].ctypes.data)):
                packets.append(out.raw[: self.packet_bytes])
            at += count
        library.freedv_close(modem)
        return packets


class Ggwave:
    """One of its protocols, by number: 0 to 2 are the usual ones, and 6 to 8 fit an SSB radio."""

    _RATE, _FRAME = 48000, 1024
    _GAP = 24 * _FRAME  # samples between messages, for the echoes of the end marker to die away

    def __init__(self, protocol: int, packet_bytes: int) -> None:
        import ggwave

        ggwave.disableLog()
        self._library, self._protocol, self.packet_bytes = ggwave, protocol, packet_bytes

    def send(self, packets: list[bytes]) -> np.ndarray:
        """It takes text, so the packets must be ASCII."""
        encoded = (self._library.encode(each.decode(), self._protocol, 20) for each in packets)
        padded = [np.pad(np.frombuffer(each, np.float32), (0, self._GAP)) for each in encoded]
        return soxr.resample(np.concatenate(padded)[: -self._GAP], self._RATE, RATE)

    def receive(self, sound: np.ndarray) -> list[bytes]:
        fast = np.pad(soxr.resample(sound, RATE, self._RATE), (0, self._RATE)).astype(np.float32)
        instance = self._library.init()
        frames = fast[: len(fast) // self._FRAME * self._FRAME].reshape(-1, self._FRAME)
        found = [self._library.decode(instance, frame.tobytes()) for frame in frames]
        self._library.free(instance)
        return [bytes(each) for each in found if each]
