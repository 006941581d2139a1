"""The modem's blocks under GNU Radio's scheduler."""

import numpy as np
import pmt
import pytest
from air import Air
from flow import collect, post, run, running, source, stored
from gnuradio import blocks, channels, filter, gr, otfs
from support import ROOT, bursts, payload, simulate, wait_for

from gnuradio.otfs import link, phy
from gnuradio.otfs.blocks.modem._metadata import pdu_of
from gnuradio.otfs.sim.studies._impairments import Impairments, resampled


def receive(samples, tags=(), profile="default", **settings):
    top, debug = gr.top_block(), blocks.message_debug()
    receiver = otfs.receiver(profile, **settings)
    top.connect(source(samples, tags), receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    return stored(debug)


def test_messages_come_back_whole_and_a_lone_burst_does_not_wait(capfd):
    top = gr.top_block()
    sender = otfs.transmitter(qam=16)
    receiver = otfs.receiver()
    debug = blocks.message_debug()
    top.connect(sender, receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    sink, messages = collect(top, sender), [b"hello", b"", payload(769), payload(9000)]
    top.start()
    try:
        sender.to_basic_block()._post(pmt.intern("pdus"), pmt.from_long(3))
        for count, message in enumerate(messages, 1):
            post(sender, message)
            wait_for(lambda count=count: debug.num_messages() == count)
    finally:
        top.stop()
        top.wait()
    assert [data for _, data in stored(debug)] == messages
    assert (sender.packets_sent(), receiver.packets_ok(), receiver.packets_bad()) == (15, 15, 0)
    assert [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags()] == [
        (8882 * i, 8882) for i in range(15)
    ]
    assert "not a PDU" in capfd.readouterr().err


def test_pdus_tell_snr_offset_position_and_time():
    sender = link.Transmitter()
    samples = Air(15, -31e3, 0, start=10000).ours(
        np.concatenate([sender(payload(99, i)) for i in range(30)])
    )
    times = [(0, 100, 0.999), (150000, 500, 0.25)]
    pdus = receive(
        samples,
        [
            (n, "rx_time", pmt.make_tuple(pmt.from_uint64(s), pmt.from_double(f)))
            for n, s, f in times
        ],
    )
    assert [data for _, data in pdus] == [payload(99, i) for i in range(30)]
    assert np.mean([meta["snr_db"] for meta, _ in pdus]) == pytest.approx(15, abs=1.5)
    for i, (meta, _) in enumerate(pdus):
        position = meta["sample_position"]
        offset, seconds, fraction = times[position >= 150000]
        assert position == pytest.approx(10007 + 8882 * i, abs=8)
        assert meta["cfo_hz"] == pytest.approx(-31e3, abs=1000)
        assert sum(meta["rx_time"]) == pytest.approx(
            seconds + fraction + (position - offset) / 2e6, abs=1e-9
        )
        assert 0 <= meta["rx_time"][1] < 1


@pytest.mark.parametrize("effort", ["live", "full"])
def test_the_receivers_pdus_do_not_depend_on_its_threads(effort):
    sender = link.Transmitter()
    bursts = np.concatenate([sender(payload(300, i)) for i in range(80)])
    samples = Air(5, 12e3, 0, start=3000).ours(bursts)
    alone, *shared = (receive(samples, effort=effort, threads=count) for count in (1, 2, 5))
    assert 40 < len(alone) < 80  # a link on which retries count
    assert shared == [alone, alone]


def test_a_message_that_lost_a_packet_is_dropped_whole():
    sender = link.Transmitter()
    samples = np.concatenate([sender(payload(1000)), sender(b"next")])
    samples[10000:17000] = 0
    assert [data for _, data in receive(samples)] == [b"next"]


def test_the_end_of_the_stream_gives_up_the_last_burst():
    assert [data for _, data in receive(link.Transmitter()(b"last")[:-45])] == [b"last"]


@pytest.mark.parametrize("name", ["default", ROOT / "examples/foreign.toml"])
def test_stages_make_a_link(name):
    profile = link.Profile.load(name)
    frame, top = profile.frame, gr.top_block()
    data = simulate(1500).x.ravel()[: 12 * len(profile.data_cells)]
    synchronizer, estimator = otfs.synchronizer(profile), otfs.channel_estimator(profile, 1)
    detector, extractor = otfs.detector(frame, pilots=profile.pilots), otfs.data_extractor(profile)
    sending = (
        otfs.pilot_inserter(profile),
        otfs.modulator(frame),
        otfs.burst_shaper(profile),
        blocks.rotator_cc(2 * np.pi * 5e3 / profile.sample_rate),
    )
    top.connect(source(data), *sending, synchronizer, otfs.demodulator(frame), detector, extractor)
    top.connect(synchronizer, estimator, (detector, 1))
    sink = collect(top, extractor)
    run(top)
    np.testing.assert_array_equal(phy.qam_slice(sink.data()), phy.qam_slice(data))
    offsets = [pmt.to_double(tag.value) for tag in sink.tags() if str(tag.key) == "cfo_hz"]
    assert offsets == pytest.approx([5e3] * 12, abs=500)


class Replacement(gr.sync_block):
    """A user's own stage: a demodulator from the equation."""

    def __init__(self, frame):
        super().__init__("mine", [(np.complex64, frame.samples)], [(np.complex64, frame.symbols)])
        self.frame = frame

    def work(self, inputs, outputs):
        slots = inputs[0][:, self.frame.cp_len :].reshape(len(inputs[0]), -1, self.frame.delay_bins)
        outputs[0][:] = np.fft.fft(slots, axis=1, norm="ortho").reshape(outputs[0].shape)
        return len(outputs[0])


def sending_stages(top, profile):
    encoder, shaper = otfs.packet_encoder(profile), otfs.burst_shaper(profile)
    stages = (
        otfs.qam_mapper(profile.qam),
        otfs.pilot_inserter(profile),
        otfs.modulator(profile.frame),
    )
    top.connect(encoder, *stages, shaper)
    return encoder, shaper


def receiving_stages(top, profile, *demodulator):
    frame = profile.frame
    synchronizer = otfs.synchronizer(profile)
    decoder = otfs.packet_decoder(profile)
    detector = otfs.detector(frame, qam=profile.qam, pilots=profile.pilots)
    top.connect(synchronizer, *(demodulator or [otfs.demodulator(frame)]), detector)
    top.connect(synchronizer, otfs.channel_estimator(profile), (detector, 1))
    top.connect((detector, 2), decoder)
    return synchronizer, decoder


@pytest.mark.parametrize(
    ("whole", "changes"),
    [("", {}), ("", {"qam": 64, "fec": "none"}), ("transmitter", {"qam": 16}), ("receiver", {})],
)
def test_stages_go_from_pdu_to_pdu_and_meet_the_whole_modem(whole, changes):
    profile = link.Profile.load("narrow", **changes)
    top = gr.top_block()
    debug = blocks.message_debug()
    frame, messages = profile.frame, [b"hello", b"", payload(4000)]
    mine = [
        blocks.stream_to_vector(8, frame.samples),
        Replacement(frame),
        blocks.vector_to_stream(8, frame.symbols),
    ]
    first, sent = (
        [otfs.transmitter(profile)] * 2 if whole == "transmitter" else sending_stages(top, profile)
    )
    heard, last = (
        [otfs.receiver(profile)] * 2
        if whole == "receiver"
        else receiving_stages(top, profile, *mine)
    )
    top.connect(sent, heard)
    top.msg_connect(last, "pdus", debug, "store")
    with running(top):
        for message in messages:
            post(first, message)
        wait_for(lambda: debug.num_messages() == 3)
    assert [data for _, data in stored(debug)] == messages
    assert {"sequence", "offset", "snr_db", "cfo_hz", "sample_position"} <= set(stored(debug)[2][0])
    assert (last.packets_ok(), last.packets_bad()) == (first.packets_sent(), 0)


def test_the_packet_decoder_names_a_wrong_order(capfd):
    top = gr.top_block()
    synchronizer, decoder = receiving_stages(top, link.Profile.load())
    top.connect(source(link.Transmitter(link.Profile.load(qam=16))(b"x")), synchronizer)
    run(top)
    assert (decoder.packets_ok(), decoder.packets_bad()) == (0, 1)
    assert "16-QAM" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("gap", "between"),
    [
        (0, lambda: [blocks.tagged_stream_mux(gr.sizeof_gr_complex, "packet_len")]),
        (256, lambda: [blocks.tagged_stream_mux(gr.sizeof_gr_complex, "packet_len")]),
        (256, lambda: [otfs.fading_channel(speed_kmh=100), channels.channel_model(0.01)]),
        (256, lambda: [filter.rational_resampler_ccc(*ratio) for ratio in ((4, 1), (1, 4))]),
    ],
)
def test_a_lone_text_passes_stock_blocks(gap, between):
    top, debug = gr.top_block(), blocks.message_debug()
    sender, receiver = otfs.transmitter(gap=gap), otfs.receiver()
    top.connect(sender, *between(), receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    with running(top):
        for count in range(1, 4):
            sender.to_basic_block()._post(pmt.intern("pdus"), pmt.intern("Grüße"))
            wait_for(lambda count=count: debug.num_messages() == count)
    assert [data for _, data in stored(debug)] == ["Grüße".encode()] * 3
    assert receiver.packets_lost() == 0


def test_a_gap_is_silence_within_the_tagged_length():
    top, sender = gr.top_block(), otfs.transmitter(gap=100)
    sink, burst = collect(top, sender), link.Transmitter()(b"x")
    with running(top):
        post(sender, b"x")
        wait_for(lambda: len(sink.data()) >= len(burst) + 100)
    np.testing.assert_array_equal(sink.data(), np.pad(burst, (0, 100)))
    assert [pmt.to_long(tag.value) for tag in sink.tags()] == [len(burst) + 100]


def test_other_length_tags_count_as_no_packets_and_any_symbol_is_sent():
    top, sender, receiver = gr.top_block(), otfs.transmitter(gap=99999), otfs.receiver()
    top.connect(sender, blocks.stream_to_tagged_stream(8, 1, 16384, "packet_len"), receiver)
    with running(top):
        for _ in range(2):
            sender.to_basic_block()._post(pmt.intern("pdus"), pmt.intern(b"\xff\xfe"))
        wait_for(lambda: receiver.packets_ok() == 2)
    assert receiver.packets_lost() == 0


@pytest.mark.parametrize(("rate", "extra"), [(2e6, 0), (2e6, 70_000), (3e6, 1)])
def test_the_receiver_joins_its_inputs_and_ends_with_the_shortest(rate, extra):
    samples, messages = bursts(10)
    air = Impairments(None, 2, 0.003, 0, 700, 0)  # 0 dB, at which one antenna gets nothing
    first, second = (resampled(row, 2e6, rate) for row in air.on_antennas(2, samples))
    top, receiver, debug = gr.top_block(), otfs.receiver(antennas=2), blocks.message_debug()
    top.connect(source(np.pad(first, (0, extra)), [(0, "rx_rate", pmt.to_pmt(rate))]), receiver)
    top.connect(source(0.03j * second), (receiver, 1))
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    assert [data for _, data in stored(debug)] == messages
    snrs = np.median([metadata["antenna_snr_db"] for metadata, _ in stored(debug)], axis=0)
    np.testing.assert_allclose(snrs, [0, 0], atol=0.7)


def test_an_endless_silent_antenna_does_not_keep_the_receiver_from_ending():
    message = payload(2000)
    top, receiver, debug = gr.top_block(), otfs.receiver(antennas=2), blocks.message_debug()
    top.connect(blocks.null_source(gr.sizeof_gr_complex), receiver)
    top.connect(source(link.Transmitter()(message)), (receiver, 1))
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    ((metadata, data),) = stored(debug)
    assert data == message
    np.testing.assert_allclose(metadata["antenna_snr_db"], [-30, metadata["snr_db"]], atol=0.01)


@pytest.mark.parametrize("size", [0, 1, 373, 70000])
@pytest.mark.parametrize("more", [{}, {"rx_time": pmt.make_tuple(pmt.from_uint64(3))}])
def test_a_pdu_is_what_pmt_itself_would_build(size, more):
    data, numbers = payload(size), {"snr_db": -1.25, "cfo": 1e300, "n": -7, "offset": 2**40}
    pdu = pdu_of(data, numbers | more)
    assert pmt.is_pdu(pdu)
    assert bytes(pmt.u8vector_elements(pmt.cdr(pdu))) == data
    assert pmt.length(pmt.dict_keys(pmt.car(pdu))) == len(numbers | more)
    for key, value in ({k: pmt.to_pmt(v) for k, v in numbers.items()} | more).items():
        assert pmt.equal(pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL), value)
