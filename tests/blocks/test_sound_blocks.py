"""The transmitter and the receiver with real samples."""

import numpy as np
import pmt
import pytest
import soundfile
from flow import collect, post, run, running, stored
from gnuradio import blocks, gr, otfs
from scipy.signal import hilbert
from support import app_json, payload, wait_for

from gnuradio.otfs import link


def played(profile, rate, messages, **options):
    top, sender = gr.top_block(), otfs.transmitter(profile, audio_rate=rate, **options)
    sink = collect(top, sender, "f")
    for message in messages:
        post(sender, message)
    own = link.Transmitter(profile)
    length = round(own.burst_samples * rate / own.profile.sample_rate)
    with running(top):
        wait_for(lambda: sink.nitems_read(0) > len(messages) * length)
    assert [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags()] == [
        (n * length, length) for n in range(len(messages))
    ]
    return np.array(sink.data())


def heard(profile, rate, *microphones):
    top, debug = gr.top_block(), blocks.message_debug()
    receiver = otfs.receiver(profile, audio_rate=rate, antennas=len(microphones))
    for port, sound in enumerate(microphones):
        top.connect(blocks.vector_source_f(sound), (receiver, port))
    top.msg_connect(receiver, "pdus", debug, "store")
    run(top)
    return stored(debug)


@pytest.mark.parametrize(("profile", "rate"), [("room", 11025), ("hall", 8000), ("audio", 44100)])
def test_the_blocks_sound_is_the_apps(tmp_path, profile, rate):
    sound = played(profile, rate, [b"one", b"two"])
    assert 0.85 < np.abs(sound).max() <= 1
    soundfile.write(tmp_path / "a.wav", sound, rate)
    assert app_json("rx", tmp_path / "a.wav", tmp_path / "out")["profile"] == profile
    assert (tmp_path / "out").read_bytes() == b"onetwo"
    found = heard(profile, rate, np.pad(sound, (rate, 0)), np.pad(-sound, (rate + 5, 0)))
    assert [data for _, data in found] == [b"one", b"two"]
    assert found[0][0]["sample_position"] == pytest.approx(rate, abs=30)


def test_either_sideband_is_received():
    upper = played("hf", 8000, [payload(700)])
    lower = (hilbert(upper).conj() * np.exp(2j * np.pi * 3 / 8 * np.arange(len(upper)))).real
    assert [data for _, data in heard("hf", 8000, np.r_[lower, upper, lower])] == [payload(700)] * 3


@pytest.mark.parametrize("profile", ["hall", "hf"])
def test_a_lone_message_arrives_with_no_other_to_push_it(profile):
    top, shown = gr.top_block(), otfs.text_sink()
    sender, receiver = (
        make(profile, audio_rate=48000) for make in (otfs.transmitter, otfs.receiver)
    )
    top.connect(sender, receiver)
    top.msg_connect(receiver, "pdus", shown, "pdus")
    with running(top):
        post(sender, "<b>grüße</b>\n".encode() + b"\xff")
        wait_for(shown.lines)
    assert shown.lines() == ["<b>grüße</b>\n\ufffd"]
    assert (receiver.packets_ok(), receiver.packets_lost()) == (1, 0)


@pytest.mark.parametrize("make", [otfs.transmitter, otfs.receiver])
@pytest.mark.parametrize(
    ("profile", "rate", "message"),
    [("default", 48000, "sound_carrier"), ("room", 6000, "needs 7000"), ("room", -1, "audio_rate")],
)
def test_sound_that_cannot_be_is_refused(make, profile, rate, message):
    with pytest.raises(ValueError, match=message):
        make(profile, audio_rate=rate)
