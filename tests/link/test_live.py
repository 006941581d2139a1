"""Live streams: the budget, pipes, Ctrl-C, several senders, and what radios tag."""

import os
import pty
import re
import resource
import select
import signal
import subprocess
from functools import partial
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import soxr
from air import Air
from flow import collect, post, run, running, source, stored
from gnuradio import blocks, gr, otfs
from support import PATIENCE, app, app_json, arrivals, bursts, command, gaussian, payload, wait_for

from gnuradio.otfs import link
from gnuradio.otfs.link.receiver import reader_for
from gnuradio.otfs.link.receiver._chain import ReceiveChain
from gnuradio.otfs.link.receiver.packets._align import Aligner
from gnuradio.otfs.link.receiver.packets._decode import PacketDecoder
from gnuradio.otfs.link.receiver.stages import _budget
from gnuradio.otfs.link.receiver.stages._estimate import ChannelEstimator
from gnuradio.otfs.phy.detect._native import NativeDetector

SENDER = link.Transmitter()
SIZE, LENGTH = SENDER.packet_bytes, SENDER.burst_samples


def hard_input(name):
    preamble = SENDER(b"")[:600]
    return {
        "weak": lambda: Air(2).ours(bursts(60)[0]),
        "marginal 16-QAM": lambda: Air(10).ours(bursts(60, qam=16)[0]),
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
def test_no_input_gets_more_than_a_few_heavy_steps_for_each_bursts_length(name, monkeypatch):
    """Counted where they are done, so that a step which the budget misprices or misses shows."""
    steps = []
    for stage, method, count in (
        (Aligner, "_align", lambda *_: 1),
        (ChannelEstimator, "refine", lambda *_: 1),
        (NativeDetector, "__call__", lambda _, frames, *__: len(frames)),
        (PacketDecoder, "read_body", lambda *_: 1),
    ):

        def counted(*given, original=getattr(stage, method), count=count, **named):  # noqa: B008
            steps.append(count(*given))
            return original(*given, **named)

        monkeypatch.setattr(stage, method, counted)
    samples, each = hard_input(name), {}
    for effort in ("live", "full"):
        steps.clear()
        link.Receiver(effort=effort)(samples)
        each[effort] = sum(steps) * LENGTH / len(samples)
    assert each["live"] < 6
    assert each["full"] > (each["live"] if name == "marginal 16-QAM" else 8)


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
        chain = ReceiveChain(reader_for(link.Profile.load()), threads=threads)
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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_ctrl_c_keeps_what_arrived_and_lists_the_gaps(tmp_path, number):
    data = payload(6 * SIZE)
    (tmp_path / "in").write_bytes(data)
    app_json("tx", tmp_path / "in", tmp_path / "a.cf32")
    samples = np.delete(
        np.fromfile(tmp_path / "a.cf32", np.complex64).reshape(6, -1), [2, 5], axis=0
    )
    with start("rx", "-", tmp_path / "out") as rx:
        pour(rx, samples.ravel())
        rx.send_signal(number)
        said = rx.stdout.read().decode()
        assert rx.wait(PATIENCE) == 1
    assert f"bytes {2 * SIZE} to {3 * SIZE - 1}" in said
    assert (tmp_path / "out").read_bytes() == data[: 2 * SIZE] + bytes(SIZE) + data[
        3 * SIZE : 5 * SIZE
    ] + bytes(SIZE)


def pour(process, samples):
    """Then more silence than a pipe holds: once that is written, the bursts have been read."""
    view = memoryview(np.pad(samples, (0, 300000)).tobytes())
    while view:
        view = view[process.stdin.write(view) :]


def sent_file(folder, data):
    (folder / "in").write_bytes(data)
    return np.frombuffer(app("tx", folder / "in", "-", text=False).stdout, np.complex64)


def test_files_and_the_report_land_while_listening_and_outlast_a_hang_up(tmp_path):
    first, second, got = payload(2 * SIZE), payload(3 * SIZE, 1), tmp_path / "got"
    ours, theirs = pty.openpty()
    words = command(
        "rx", "-", f"{got}/", "--report", tmp_path / "r.csv", "--plot", tmp_path / "a.png"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": theirs, "stderr": theirs, "bufsize": 0}
    with subprocess.Popen(words, env=os.environ | {"TERM": "xterm"}, **pipes) as rx:
        pour(rx, np.r_[sent_file(tmp_path, first), sent_file(tmp_path, second)[: 2 * LENGTH]])
        wait_for(lambda: [path.read_bytes() for path in got.glob("*.bin")] == [first])
        wait_for(lambda: "\n3," in (tmp_path / "r.csv").read_text())
        os.close(ours)
        for _ in range(2):  # from the terminal, and from the shell
            rx.send_signal(signal.SIGHUP)
        assert rx.wait(PATIENCE) == 1
    assert sorted(path.read_bytes() for path in got.iterdir()) == sorted(
        [first, second[: 2 * SIZE] + bytes(SIZE)]
    )
    assert (tmp_path / "a.png").exists()


def test_reception_goes_on_when_the_reports_reader_quits(tmp_path):
    os.mkfifo(watched := tmp_path / "watch.jsonl")
    sender = link.Transmitter()
    with start("rx", "-", tmp_path / "out", "--report", watched, stderr=subprocess.PIPE) as rx:
        rx.stdin.write(bytes(8192))
        with watched.open() as watcher:
            pour(rx, sender(b"first"))
            assert '"ok"' in watcher.readline()
        pour(rx, sender(b"second"))
        wait_for(lambda: (tmp_path / "out").read_bytes() == b"firstsecond")
        assert b"report ends here" in rx.communicate()[1]
    assert rx.returncode == 0


def test_what_came_outlasts_a_fault_in_a_live_receiver(tmp_path):
    os.symlink("/dev/full", tmp_path / "r.csv")
    samples, out = sent_file(tmp_path, payload(2 * SIZE)), tmp_path / "out"
    done = app("rx", "-", out, "--report", tmp_path / "r.csv", input=samples.tobytes(), text=False)
    assert (done.returncode, b"No space" in done.stderr) == (1, True)
    assert out.read_bytes() == payload(2 * SIZE)[:SIZE] + bytes(SIZE)


def test_what_was_written_outlasts_a_full_disk(tmp_path):
    samples = sent_file(tmp_path, payload(6000)).tobytes()
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (4000, 4000))
    done = app("rx", "-", tmp_path / "out", input=samples, text=False, preexec_fn=limit)
    assert (done.returncode, b"out.incomplete" in done.stderr) == (1, True)
    assert (tmp_path / "out.incomplete").read_bytes() == payload(6000)[:4000]


def test_a_line_follows_a_killed_senders_though_no_samples_come_between():
    first, second = (
        app("tx", "-", "-", input=payload(2 * SIZE, i), text=False).stdout for i in (0, 1)
    )
    with start("rx", "-", "-") as rx:
        view = memoryview(first[: 8 * LENGTH] + second)
        while view:
            view = view[rx.stdin.write(view) :]
        heard = b""
        while len(heard) < 3 * SIZE:
            assert select.select([rx.stdout], [], [], PATIENCE)[0]
            heard += rx.stdout.read(3 * SIZE)
        rx.stdin.close()
        assert (heard, rx.wait(PATIENCE)) == (payload(2 * SIZE)[:SIZE] + payload(2 * SIZE, 1), 1)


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
    feeders = receiver._engine._feeders
    receiver._engine._feeders = [SimpleNamespace(detail=object, keep=feeders)]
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


def test_a_hopeless_link_gets_a_third_of_the_retries_until_a_burst_arrives():
    def retries(failures, then_arrives):
        budget = _budget.Budget(link.Profile.load("default"), limited=True)
        for has_arrived in [False] * failures + [True] * then_arrives:
            budget.note(has_arrived)
        count = 0
        while budget.allows(0):
            budget.charge_retry(10)
            count += 1
        return count

    assert retries(47, False) == retries(48, True) == retries(0, False) > 100
    assert retries(48, False) == pytest.approx(retries(0, False) / 3, abs=1)
