"""Live streams: the budget, pipes, Ctrl-C, several senders, and what radios tag."""

import os
import pty
import re
import select
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import soxr
from air import Air
from flow import collect, post, run, running, source, stored
from gnuradio import blocks, gr, otfs
from support import PATIENCE, app_json, arrivals, bursts, command, gaussian, payload, wait_for

from gnuradio.otfs import link
from gnuradio.otfs.link.format._packet import Flags, Packet
from gnuradio.otfs.link.receiver import _budget
from gnuradio.otfs.link.receiver._chain import ReceiveChain
from gnuradio.otfs.link.receiver._loop import BurstReader
from gnuradio.otfs.link.receiver._messages import LossCounter, MessageAssembler

SENDER = link.Transmitter()
SIZE, LENGTH = SENDER.packet_bytes, SENDER.burst_samples


def hard_input(name):
    preamble = SENDER(b"")[:600]
    return {
        "weak": lambda: Air(2).ours(bursts(60)[0]),
        "marginal 16-QAM": lambda: Air(11).ours(bursts(60, qam=16)[0]),
        "marginal uncoded 64-QAM": lambda: Air(25).ours(bursts(60, qam=64, fec="none")[0]),
        "too much Doppler": lambda: Air(25, doppler_hz=7000).ours(bursts(60)[0]),
        "our preamble": lambda: np.tile(preamble, 900),
        "the starts of bursts": lambda: np.tile(SENDER(b"")[:5000], 110),
    }[name]()


@pytest.mark.parametrize(
    "name",
    [
        "weak",
        "marginal 16-QAM",
        "marginal uncoded 64-QAM",
        "too much Doppler",
        "our preamble",
        "the starts of bursts",
    ],
)
def test_the_work_by_its_price_stays_within_real_time(name, monkeypatch):
    prices, charge = [], _budget.Budget.charge
    monkeypatch.setattr(
        _budget.Budget, "charge", lambda self, p: prices.append(p) or charge(self, p)
    )
    samples = hard_input(name)
    link.Receiver()(samples)
    assert sum(prices) * 4096e-9 < 0.72 * len(samples) / 2e6 + 0.08


def test_a_good_link_never_meets_the_budget_and_full_effort_has_none(tmp_path):
    reports = {}
    for snr_db in (22, 11):
        Air(snr_db).ours(bursts(80, qam=16)[0]).tofile(tmp_path / "a.cf32")
        for effort in ("live", "full"):
            flags = [tmp_path / "a.cf32", tmp_path / "out", "--effort", effort]
            reports[snr_db, effort] = app_json("rx", *flags, status=int(snr_db < 20))
    assert reports[22, "live"] == reports[22, "full"]
    assert reports[11, "live"]["attempts_skipped"] > 0 == reports[11, "full"]["attempts_skipped"]
    assert reports[11, "live"]["packets_ok"] <= reports[11, "full"]["packets_ok"]


@pytest.mark.parametrize(("detector", "snr_db"), [("bpicnet", 5), ("mmse", 4), ("cascade", 4)])
def test_a_bursts_price_is_its_own_whatever_its_batch(detector, snr_db, monkeypatch):
    samples, charged = Air(snr_db).ours(bursts(30)[0]), []
    monkeypatch.setattr(_budget.Budget, "charge", lambda _, price: charged[-1].append(price))
    for pieces in (1, 200):
        charged.append([])
        receiver = link.Receiver(detector=detector)
        for piece in np.array_split(samples, pieces):
            receiver(piece)
        receiver.flush()
    assert charged[0] == charged[1]


def test_results_under_the_budget_depend_on_neither_cuts_nor_threads():
    rng, (samples, _) = np.random.default_rng(0), bursts(50, qam=16)
    stream = np.r_[
        Air(11.5).ours(samples), hard_input("our preamble")[:60000], Air(20).ours(samples[:90000])
    ]

    def results(cuts, threads):
        chain = ReceiveChain(BurstReader(link.Profile.load()), threads=threads)
        found = chain.stream(np.split(stream, np.sort(rng.integers(0, len(stream), cuts))))
        return [
            (r.burst.position, r.burst.payload, r.burst.snr_db) for r in found
        ], chain.summary.attempts_skipped

    first = results(0, 1)
    assert first[1] > 0
    assert results(400, 1) == results(20, 3) == first


def test_a_burst_right_after_a_jam_of_preambles_arrives():
    samples, messages = bursts(3)
    assert arrivals(np.r_[hard_input("our preamble")[:120000], samples], messages) == 3


def start(*words, **pipes):
    return subprocess.Popen(
        command(*words), stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, **pipes
    )


@pytest.mark.parametrize(
    "flags",
    [[], ["--sample-rate", 3e6, "--shift", 4e5, "--format", "cs16"], ["--profile", "audio"]],
)
def test_a_typed_line_goes_through_both_apps_at_once(flags):
    with start("tx", "-", "-", *flags) as tx:
        words = command("rx", "-", "-", *flags)
        with subprocess.Popen(words, stdin=tx.stdout, stdout=subprocess.PIPE, bufsize=0) as rx:
            try:
                for line in (b"hello\n", b"again\n"):
                    tx.stdin.write(line)
                    assert select.select([rx.stdout], [], [], PATIENCE)[0]
                    assert os.read(rx.stdout.fileno(), 100) == line
            finally:
                tx.stdin.close()
            assert (rx.wait(PATIENCE), tx.wait(PATIENCE)) == (0, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_what_arrived_and_lists_the_gaps(tmp_path, number):
    data = payload(6 * SIZE)
    (tmp_path / "in").write_bytes(data)
    app_json("tx", tmp_path / "in", tmp_path / "a.cf32")
    samples = np.delete(
        np.fromfile(tmp_path / "a.cf32", np.complex64).reshape(6, -1), [2, 5], axis=0
    )
    with start("rx", "-", tmp_path / "out") as rx:
        # Once far more than a pipe holds has been written, the bursts have been read.
        view = memoryview(np.pad(samples.ravel(), (0, 300000)).tobytes())
        while view:
            view = view[rx.stdin.write(view) :]
        rx.send_signal(number)
        said = rx.stdout.read().decode()
        assert rx.wait(PATIENCE) == 1
    assert f"bytes {2 * SIZE} to {3 * SIZE - 1}" in said
    assert (tmp_path / "out").read_bytes() == data[: 2 * SIZE] + bytes(SIZE) + data[
        3 * SIZE : 5 * SIZE
    ] + bytes(SIZE)


@pytest.mark.parametrize("running", [False, True])
def test_a_very_long_channel_is_warned_of_and_can_be_stopped(running):
    flags = ["--delay-bins", 2048, "--doppler-bins", 2, "--max-delay", 1500, "--frames", 10**6]
    with start("loopback", *flags, stderr=subprocess.PIPE) as process:
        try:
            assert b"square of the delay" in process.stderr.readline()
            if running:
                wait_for(lambda: len(os.listdir(f"/proc/{process.pid}/task")) > 8)
            process.terminate()
            assert process.wait(PATIENCE) == 130, process.stderr.read()
        finally:
            process.kill()


def receive(samples, tags=()):
    top, receiver, debug = gr.top_block(), otfs.receiver(), blocks.message_debug()
    top.connect(source(samples, tags), receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    return receiver, stored(debug)


def test_senders_in_step_with_each_other_lose_nothing():
    messages = [
        [payload(size, [who, size]) for size in (3 * SIZE, 5, 2 * SIZE)] for who in range(3)
    ]
    streams = [
        np.concatenate(list(map(link.Transmitter(), own))).reshape(6, -1) for own in messages
    ]
    receiver, pdus = receive(np.stack(streams, axis=1))
    assert sorted(data for _, data in pdus) == sorted(m for own in messages for m in own)
    assert (receiver.packets_lost(), receiver.messages_dropped()) == (0, 0)


def test_the_counts_add_up_to_what_was_sent():
    sender = link.Transmitter()
    samples = np.concatenate([sender(payload(n * SIZE, n)) for n in (1, 3, 1, 2, 4, 1)]).reshape(
        12, -1
    )
    samples[[2, 4]] = 0
    samples[10, 1000:] *= gaussian(np.random.default_rng(0), LENGTH - 1000) * 0.7 + 0.4
    receiver, pdus = receive(samples)
    assert [len(data) // SIZE for _, data in pdus] == [1, 2, 1]
    counts = (
        receiver.packets_ok(),
        receiver.packets_bad(),
        receiver.packets_lost(),
        receiver.messages_dropped(),
    )
    assert counts == (9, 1, 2, 2)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("named", [True, False])
def test_any_mix_of_senders_and_losses_gives_only_whole_messages(seed, named):
    rng, queues, sent = np.random.default_rng(seed), [], {}
    for _ in range(3):
        sequence, offset = int(rng.integers(1 << 24)) * (not named), 0
        queues.append([])
        for name in rng.integers(1, 1 << 24, 8).tolist():
            parts = [rng.bytes(9) for _ in range(rng.integers(1, 5))]
            sent[b"".join(parts)] = len(parts)
            for i, part in enumerate(parts):
                flags = Flags.START * (i == 0) | Flags.END * (i == len(parts) - 1)
                queues[-1].append(
                    Packet(part, sequence % (1 << 24), name * named, offset, 0, Flags(flags))
                )
                sequence, offset = sequence + 1, offset + 9
    order = rng.permutation([who for who, queue in enumerate(queues) for _ in queue])
    heard = [
        packet
        for who in order
        if (packet := queues[who].pop(0)) and rng.random() > 0.1 * (seed % 2)
    ]
    assembler, losses = MessageAssembler(), LossCounter()
    whole = [b"".join(p.payload for p, _ in assembler.add(packet, None)) for packet in heard]
    payloads = {packet.payload for packet in heard}
    arrived = [sum(m[i : i + 9] in payloads for i in range(0, len(m), 9)) for m in sent]
    assert set(whole) - {b""} == {
        m for m, count in zip(sent, arrived, strict=True) if count == sent[m]
    }
    assembler.end_stream()
    short = sum(0 < count < sent[m] for m, count in zip(sent, arrived, strict=True))
    # Without names, the remains of two messages can pass for those of one.
    assert assembler.dropped == short if named else assembler.dropped <= short
    for packet in heard:
        losses.add(packet)
    assert losses.lost <= len(order) - len(heard) or named


def test_unnamed_messages_in_step_are_dropped_and_never_mixed():
    assembler = MessageAssembler()
    packets = [Packet(b"a", flags=Flags.START), Packet(b"b", flags=Flags.START)]
    packets += [Packet(part, 1, 0, 1, 0, Flags.END) for part in (b"A", b"B")]
    assert not any(assembler.add(packet, None) for packet in packets)
    assert assembler.dropped == 2


def test_a_limited_queue_lets_a_ping_pass_a_load(capfd):
    top, sender = gr.top_block(), otfs.transmitter(max_queue_s=10.5 * LENGTH / 2e6)
    for i in range(200):
        post(sender, payload(SIZE, i))
    post(sender, payload(11 * SIZE))
    post(sender, b"ping")
    sink = collect(top, sender)
    with running(top):
        wait_for(
            lambda: sender.packets_sent() + sender.messages_dropped() == 202
            and len(sink.data()) == sender.packets_sent() * LENGTH
        )
    _, pdus = receive(np.complex64(sink.data()))
    assert [data for _, data in pdus] == [*(payload(SIZE, i) for i in range(191, 200)), b"ping"]
    assert 1 < capfd.readouterr().err.count("dropped") < 12


def test_metadata_become_tags_on_a_messages_first_sample():
    top, sender = gr.top_block(), otfs.transmitter()
    sink = collect(top, sender)
    post(sender, b"first", pmt.from_long(3))
    post(
        sender, payload(2 * SIZE), pmt.to_pmt({"tx_time": (5, 0.25), "packet_len": 9, "mine": "x"})
    )
    with running(top):
        wait_for(lambda: len(sink.data()) == 3 * LENGTH)
    tags = {(tag.offset // LENGTH, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()}
    assert tags == {
        (1, "tx_time", (5, 0.25)),
        (1, "mine", "x"),
        *((i, "packet_len", LENGTH) for i in range(3)),
    }


@pytest.mark.parametrize(
    ("true", "tagged"),
    [(125e6 / 62,) * 2, (2.0005e6,) * 2, (3.2e6,) * 2, (2e6, 8e6), (2e6, 2.048e6)],
)
def test_rx_rate_is_followed_unless_a_resampler_has_made_it_untrue(true, tagged):
    samples, messages = bursts(6)
    pairs = soxr.resample(np.pad(samples, (4000, 0)).view("f4").reshape(-1, 2), 2e6, true)
    time = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0))
    tags = [(0, "rx_time", time), *((n, "rx_rate", pmt.from_double(tagged)) for n in (0, 30000))]
    _, pdus = receive(np.ascontiguousarray(pairs).view("c8"), tags)
    assert [data for _, data in pdus] == messages
    for i, (metadata, _) in enumerate(pdus):
        seconds = (4000 + i * LENGTH) / 2e6
        assert metadata["sample_position"] == pytest.approx(seconds * true, abs=3)
        assert sum(metadata["rx_time"]) == pytest.approx(7 + seconds, abs=2e-6)


@pytest.mark.parametrize("rate", [1e3, float("nan")])
def test_an_impossible_rx_rate_is_named(rate, capfd):
    receiver, _ = receive(SENDER(b"x"), [(0, "rx_rate", pmt.from_double(rate))])
    assert receiver.packets_ok() == 1
    assert "cannot follow rx_rate" in capfd.readouterr().err


def test_the_receiver_does_without_a_view_of_the_scheduler():
    top, receiver = gr.top_block(), otfs.receiver()
    feeder = receiver._engine._feeder
    receiver._engine._feeder = SimpleNamespace(detail=object, keep=feeder)
    top.connect(source(bursts(3)[0]), receiver)
    run(top)
    assert (receiver.packets_ok(), receiver.fault) == (3, None)


@pytest.mark.parametrize("message", [np.arange(4), np.ones(4), np.ones(8, bool), "text", [1, 2]])
def test_only_bytes_are_a_message(message):
    with pytest.raises(ValueError, match="must be bytes"):
        SENDER(message)
    assert arrivals(SENDER(np.arange(8, dtype=np.uint8)[::2]), [b"\0\2\4\6"]) == 1


def test_a_live_pipe_shows_counts_and_snr_on_a_terminal(tmp_path):
    samples = np.pad(bursts(12)[0].reshape(12, -1), ((0, 1), (0, 0)))
    samples[4], samples[8, 2500:] = 0, 0
    noise_var = 2 * np.mean(np.abs(samples[0]) ** 2) / 100
    samples += noise_var**0.5 * gaussian(np.random.default_rng(0), *samples.shape)
    (ours, theirs), shown = pty.openpty(), bytearray()

    def snrs():
        if select.select([ours], [], [], 0.05)[0]:
            shown.extend(os.read(ours, 65536))
        return re.findall(rb"12 packets: 10 good, 1 bad, 1 lost; (?:SNR (\S+) dB|no signal)", shown)

    environment = os.environ | {"TERM": "xterm"}
    with start("rx", "-", tmp_path / "out", stderr=theirs, env=environment) as process:
        process.stdin.write(samples.astype("c8").tobytes())
        wait_for(lambda: b"" in snrs())  # the pipe is still open
        process.kill()
    assert all(float(snr) == pytest.approx(20, abs=1.5) for snr in snrs() if snr)
