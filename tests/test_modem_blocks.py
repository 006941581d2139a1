"""The modem's blocks under GNU Radio's scheduler."""

import numpy as np
import pmt
import pytest
from air import Air
from flow import collect, run, source
from gnuradio import blocks, gr, otfs
from support import ROOT, payload, simulate, wait_for

from gnuradio.otfs import link, phy


def pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def stored(debug):
    messages = [debug.get_message(i) for i in range(debug.num_messages())]
    return [(pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in messages]


def receive(samples, tags=(), profile="default"):
    top, receiver, debug = gr.top_block(), otfs.receiver(profile), blocks.message_debug()
    top.connect(source(samples, tags), receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    return stored(debug)


def test_messages_come_back_whole_and_a_lone_burst_does_not_wait(capfd):
    top, sender, receiver, debug = (
        gr.top_block(),
        otfs.transmitter(qam=16),
        otfs.receiver(),
        blocks.message_debug(),
    )
    top.connect(sender, receiver)
    top.msg_connect(receiver, "pdus", debug, "store")
    sink, messages = collect(top, sender), [b"hello", b"", payload(773), payload(9000)]
    top.start()
    try:
        sender.to_basic_block()._post(pmt.intern("pdus"), pmt.intern("not bytes"))
        for count, message in enumerate(messages, 1):
            sender.to_basic_block()._post(pmt.intern("pdus"), pdu(message))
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
