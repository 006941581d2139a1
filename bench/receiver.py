"""Measures the modem's speed: against liquid-dsp and GNU Radio, at a live rate, and as apps."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import common  # isort: skip
import numpy as np
from air import Air
from common import print_row
from gnuradio import blocks, digital, gr, otfs
from latency import latencies
from liquid import Liquid

from gnuradio.otfs import link
from gnuradio.otfs.phy.channel import white_noise

ROUNDS, BURSTS, REPEATS, WIDE_SECONDS = 9, 800, 3, 60
SIZE = link.Transmitter().packet_bytes
SNRS_DB = {4: 14, 16: 22, 64: 30}
# Times an app and prints its peak memory. A child's peak starts from its parent's, so the app is
# started from this small process.
_TIMER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""

Runner = Callable[[], tuple[int, int]]  # returns the samples processed and packets received


def capture(profile: link.Profile, snr_db: float, bursts: int = BURSTS) -> np.ndarray:
    sender, rng = link.Transmitter(profile), np.random.default_rng(0)
    sent = np.concatenate([sender(rng.bytes(sender.packet_bytes)) for _ in range(bursts)])
    return Air(snr_db, rate=profile.sample_rate).ours(sent)


def in_python(samples: np.ndarray) -> Runner:
    receiver, pieces = link.Receiver(), np.array_split(samples, len(samples) // 65536)

    def run() -> tuple[int, int]:
        good = sum(burst.status == "ok" for piece in pieces for burst in receiver(piece))
        return len(samples), good + sum(burst.status == "ok" for burst in receiver.flush())

    return run


def in_flowgraph(
    samples: np.ndarray, file: Path, make: Callable[[gr.top_block, object], Callable[[], int]]
) -> Runner:
    """The samples are repeated, so that starting and stopping the flowgraph count for little."""
    np.tile(samples, REPEATS).tofile(file)

    def run() -> tuple[int, int]:
        top = gr.top_block()
        arrived = make(top, blocks.file_source(gr.sizeof_gr_complex, str(file)))
        top.run()
        return REPEATS * len(samples), arrived()

    return run


def our_block(top: gr.top_block, source: object) -> Callable[[], int]:
    receiver = otfs.receiver(threads=2)
    top.connect(source, receiver)
    return receiver.packets_ok


def ofdm_block(top: gr.top_block, source: object) -> Callable[[], int]:
    sink = blocks.vector_sink_b()
    top.connect(source, digital.ofdm_rx(bps_payload=2), sink)
    return lambda: len(sink.data()) // SIZE


def ofdm_capture(packets: int) -> np.ndarray:
    rng, top, sink = np.random.default_rng(0), gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(list(rng.bytes(packets * SIZE)))
    cutter = blocks.stream_to_tagged_stream(1, 1, SIZE, "packet_length")
    top.connect(source, cutter, digital.ofdm_tx(bps_payload=2), sink)
    top.run()
    rows = np.array(sink.data(), np.complex64).reshape(packets, -1)
    clean = np.pad(np.pad(rows, ((0, 0), (0, 160))).ravel(), 4000)
    return clean + white_noise(rng, clean.shape, np.var(clean) / 100)


def rate_rows(folder: Path) -> None:
    liquid, sender = Liquid(BURSTS, SIZE), link.Transmitter()
    # In pieces, as a stream is sent: one large array would time the system's supply of new pages.
    data = [np.random.default_rng(seed).bytes(8 * SIZE) for seed in range(BURSTS // 8)]
    heard = {qam: capture(link.Profile(qam=qam), snr) for qam, snr in SNRS_DB.items()}
    runners: dict[object, Runner] = {
        "liquid": lambda: (len(liquid.samples), liquid.receive()),
        **{qam: in_python(samples) for qam, samples in heard.items()},
        "block": in_flowgraph(heard[4], folder / "ours.cf32", our_block),
        "ofdm": in_flowgraph(ofdm_capture(BURSTS), folder / "ofdm.cf32", ofdm_block),
        "noise": in_python(white_noise(np.random.default_rng(0), heard[4].shape, 1)),
        "sender": lambda: (sum(len(sender(each)) for each in data), BURSTS),
        "liquid's sender": lambda: (len(liquid.send()), BURSTS),
    }
    sizes = {qam: link.Transmitter(link.Profile(qam=qam)).packet_bytes for qam in SNRS_DB}
    rates, arrived = {name: [] for name in runners}, {}
    for _ in range(ROUNDS):
        for name, run in runners.items():
            start, cpu_start = time.perf_counter(), time.process_time()
            samples, arrived[name] = run()
            seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
            bits = 8 * sizes.get(name, SIZE) * arrived[name]
            rates[name].append((bits / cpu_seconds / 1e6, samples / seconds / 1e6))

    common.print_header(
        "ours against theirs", "payload Mbit a CPU second", "MS a second", "packets"
    )
    for label, own, other in (
        ("`link.Receiver`, 4-QAM 1/2, against liquid-dsp's receiver", 4, "liquid"),
        ("the same at 16-QAM 1/2 and 22 dB: two bits a symbol, as it has", 16, "liquid"),
        ("the same at 64-QAM 1/2 and 30 dB", 64, "liquid"),
        ("the receiver block on two cores, against `link.Receiver` on one", "block", 4),
        ("the receiver block on two cores, against liquid-dsp's on one", "block", "liquid"),
        ("the receiver block against GNU Radio's `ofdm_rx`, both on two cores", "block", "ofdm"),
        ("`link.Transmitter` against liquid-dsp's transmitter", "sender", "liquid's sender"),
    ):
        medians = np.median([np.divide(rates[own], rates[other]), rates[own], rates[other]], axis=1)
        ratios = ["{:.2f} times: {:.1f} against {:.1f}".format(*each) for each in medians.T]
        shares = (
            arrived[n] / BURSTS / (REPEATS if n in ("block", "ofdm") else 1) for n in (own, other)
        )
        packets = "" if own == "sender" else " and ".join(f"{share:.1%}" for share in shares)
        print_row([label, *ratios, packets])
    common.print_header("measure", "measured", "outcome")
    speed = np.median(rates["noise"], axis=0)[1]
    print_row(
        ["`link.Receiver` on noise alone", f"{speed:.1f} MS/s", f"{arrived['noise']} packets"]
    )


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def wide_row(folder: Path) -> None:
    profile, bursts = link.Profile.load("wide"), 500
    samples = capture(profile, SNRS_DB[4], bursts)
    file = folder / "wide.cf32"
    samples.tofile(file)
    repeats = round(WIDE_SECONDS * profile.sample_rate / len(samples))
    size = gr.sizeof_gr_complex
    top = gr.top_block()
    receiver = otfs.receiver(profile)
    head = blocks.head(size, repeats * len(samples))
    top.connect(
        blocks.file_source(size, str(file), True),
        head,
        blocks.throttle(size, profile.sample_rate),
        receiver,
    )
    start, memory = time.perf_counter(), []
    top.start()
    for share in (1 / 6, 3 / 4):
        time.sleep(share * WIDE_SECONDS)
        memory.append(resident_megabytes())
    top.wait()
    seconds, air = time.perf_counter() - start, repeats * len(samples) / profile.sample_rate
    measured = (
        f"{air:.1f} s read in {seconds:.1f}; memory {memory[1] - memory[0]:+.1f} MB from 10 to 55 s"
    )
    packets = f"{receiver.packets_ok()} of {repeats * bursts} packets"
    print_row(["`wide` at 8 MS/s through a throttle", measured, packets])


def latency_rows(folder: Path) -> None:
    for label, count, gap in (("back to back", 3000, 0), ("lone bursts 50 ms apart", 200, 100000)):
        delays = 1e3 * latencies(count, gap, str(folder))
        measured = f"{np.percentile(delays, 99):.1f} ms; median {np.median(delays):.1f} ms"
        title = f"last sample to PDU at the 99th percentile, {label}"
        print_row([title, measured, f"{len(delays)} of {count} PDUs"])


def process(name: str, *arguments: object, rounds: int = 3) -> tuple[float, float, dict]:
    """Run an app, and return its median wall-clock seconds and peak megabytes, and its report."""
    command = [sys.executable, "-c", _TIMER, *common.app_command(name, *arguments)]
    runs = [subprocess.check_output(command, text=True).splitlines() for _ in range(rounds)]
    seconds, megabytes = np.median([np.array(run[1].split(), float) for run in runs], axis=0)
    return seconds, megabytes, json.loads(runs[0][0])


def app_rows(folder: Path) -> None:
    payload, air, copy = (folder / name for name in ("payload", "air.cf32", "copy"))
    rng = np.random.default_rng(0)
    payload.write_bytes(rng.bytes(10**6))
    seconds, _, sent = process("tx", payload, air)
    print_row(["`otfs_tx.py`, 1 MB", f"{sent['seconds'] / seconds:.1f} times real time", ""])
    Air().ours(np.fromfile(air, np.complex64)).tofile(air)
    seconds, short, report = process("rx", air, copy)
    packets = f"{report['packets_ok']} packets, {report['packets_missing']} missing"
    print_row(["`otfs_rx.py`, 1 MB", f"{sent['seconds'] / seconds:.1f} times real time", packets])

    payload.write_bytes(rng.bytes(10**7))
    common.app("tx", payload, air)
    _, long, _ = process("rx", air, copy, rounds=1)
    air.unlink()
    same = (
        "10 MB back byte for byte" if copy.read_bytes() == payload.read_bytes() else "BYTES DIFFER"
    )
    print_row(["its peak memory, and for 10 MB", f"{short:.0f} MB and {long:.0f} MB", same])


def rows() -> None:
    os.environ["GR_CONF_LOG_LOG_LEVEL"] = "warn"  # ofdm_rx logs every header that fails
    with tempfile.TemporaryDirectory() as folder:
        for part in (rate_rows, wide_row, latency_rows, app_rows):
            part(Path(folder))


if __name__ == "__main__":
    common.print_machine()
    rows()
