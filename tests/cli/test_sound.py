"""Rates and shifts on the sending side, and a loudspeaker and a microphone."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import room
import soundfile
import soxr
from scipy.signal import hilbert
from support import app, app_json, payload, refusal

from gnuradio.otfs import captures


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(payload(400))
    return tmp_path


@pytest.mark.parametrize(("rate", "shift"), [(8e6, 1.5e6), (2e6, -300e3), (1.3e6, 0)])
def test_the_signal_lies_where_it_was_put(here, rate, shift):
    flags = ["--sample-rate", rate, "--shift", shift]
    app_json("tx", "in", "a.cs8", *flags)
    spectrum = np.abs(np.fft.fft(np.fromfile("a.cs8", "i1").astype("f4").view("c8"))) ** 2
    outside = np.abs(np.fft.fftfreq(len(spectrum), 1 / rate) - shift) > 640e3
    assert spectrum[outside].sum() < 1e-3 * spectrum.sum()
    app_json("rx", "a.cs8", "out", *flags)
    assert (here / "out").read_bytes() == payload(400)


@pytest.mark.parametrize("seed", range(4))
def test_a_file_crosses_a_room(here, seed):
    app_json("tx", "in", "a.wav", "--profile", "audio")
    sound, rate = soundfile.read("a.wav")
    assert (sound.ndim, rate) == (1, 48000)
    recorded = room.heard(sound, rate, seed)
    soundfile.write(
        "b.wav", np.c_[recorded, 0.8 * recorded] if seed % 2 else recorded, rate, "PCM_24"
    )
    app_json("rx", "b.wav", "out", "--profile", "audio")
    assert (here / "out").read_bytes() == payload(400)


def test_any_profile_can_be_sound_and_come_down_a_pipe(here):
    (here / "p.toml").write_text("sample_rate = 8000")
    flags = ["--profile", "p.toml", "--shift", 9000]
    app_json("tx", "in", "a.wav", *flags, "--mono", "--sample-rate", 44100)
    endless = bytearray((here / "a.wav").read_bytes())
    endless[40:44] = bytes(4)
    assert app(
        "rx", "-", "-", "--format", "wav", *flags, input=endless, text=False
    ).stdout == payload(400)
    assert "--shift" in refusal("rx", "a.wav", "out", "--profile", "p.toml")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.cf32 --shift 400e3", "from -375000 to 375000"),
        ("a.cf32 --sample-rate 1e6", "must be from 1250000"),
        ("a.cf32 --mono", "for WAV"),
        ("a.wav --mono", "cannot hold"),
        ("a.wav --profile audio --shift 500", "from 1250 to 22750"),
        ("a.cf32 --shift nan", "shift=nan"),
    ],
)
def test_a_signal_that_would_not_fit_is_refused(words, message):
    assert message in refusal("tx", "in", *words.split())


@pytest.fixture(scope="module")
def tune(tmp_path_factory):
    """Half a second of silence on each side of the sound of 400 bytes, at 48 kHz."""
    folder = tmp_path_factory.mktemp("tune")
    (folder / "in").write_bytes(payload(400))
    app_json("tx", folder / "in", folder / "a.wav", "--profile", "audio")
    return 0.5 * np.pad(soundfile.read(folder / "a.wav")[0], 24000)


def heard(here, name):
    values = app_json("rx", name, "out", "--profile", "audio")
    assert (here / "out").read_bytes() == payload(400)
    assert abs(values["cfo_hz"]) < 0.5
    return values


@pytest.mark.parametrize("name", ["a.FLAC", "a.ogg", "a.opus", "a.mp3"])
def test_compressed_sound_is_read_by_its_name(here, tune, name):
    options = {"format": "OGG", "subtype": "OPUS"} if "opus" in name else {}
    soundfile.write(name, np.c_[tune, -tune] if "ogg" in name else tune, 48000, **options)
    heard(here, name)
    with pytest.raises(ValueError, match="not written"):
        captures.write(name, tune, 48000)


def test_m4a_goes_through_ffmpeg_or_names_the_command(here, tune):
    soundfile.write("a.wav", tune, 48000)
    (here / "my memo.m4a").write_text("no sound")
    line = refusal("rx", "my memo.m4a", "out", env=os.environ | {"PATH": ""})
    assert f"ffmpeg -i '{here}/my memo.m4a' '{here}/my memo.wav'" in line
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    assert "ffmpeg cannot read it" in refusal("rx", "my memo.m4a", "out")
    subprocess.run(["ffmpeg", "-loglevel", "error", "-i", "a.wav", "file:-a:b.m4a"], check=True)
    assert "header states" not in " ".join(heard(here, "./-a:b.m4a")["notes"])


def test_sound_at_8_khz_is_read_and_less_is_refused(here, tune):
    soundfile.write("a.wav", soxr.resample(tune, 48000, 8000), 8000, "PCM_U8")
    heard(here, "a.wav")
    soundfile.write("a.wav", soxr.resample(tune, 48000, 6000), 6000)
    assert "needs 8000" in app("rx", "a.wav", "out", "--profile", "audio").stderr


@pytest.mark.parametrize("right", ["a quarter period late", "the same", "silent", "loud noise"])
def test_stereo_is_two_microphones(here, tune, right):
    """As I and Q, the first of these cancels."""
    noise = np.random.default_rng(0).normal(size=(2, len(tune)))
    left = tune + 0.05 * noise[0]
    other = {
        "a quarter period late": np.roll(tune, -4) + 0.05 * noise[1],
        "the same": left,
        "silent": 0 * left,
        "loud noise": 0.2 * noise[1],
    }[right]
    soundfile.write("a.wav", np.c_[left, other], 48000)
    values = heard(here, "a.wav")
    assert values["antennas"] == [0, 1]
    assert values["snr_db"] > values["antenna_snr_db"][0] - 0.5 > 18


def test_wav_goes_to_a_pipe(here):
    flags = "-", "--profile", "audio", "--format", "wav"
    stream = app("tx", "in", *flags, text=False).stdout
    assert app("rx", "-", *flags, input=stream, text=False).stdout == payload(400)
    (here / "saved.wav").write_bytes(stream)
    app_json("tx", "in", "a.wav", "--profile", "audio")
    np.testing.assert_array_equal(*(soundfile.read(name)[0] for name in ("saved.wav", "a.wav")))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("name", ["vbr.mp3", "streamed.flac", "cut.flac"])
def test_sound_of_unknown_length_is_read_to_its_end(here, tune, name, monkeypatch):
    """The noise gives the MP3 file's first frame a higher bit rate than the rest."""
    noise = np.random.default_rng(0).normal(0, 0.2, 24000)
    soundfile.write("a.wav", np.r_[noise, tune, noise], 48000)
    if name == "cut.flac":
        soundfile.write(name, soundfile.read("a.wav")[0], 48000)
        data = (here / name).read_bytes()[:-10000]
    else:  # a pipe keeps ffmpeg from going back to state the length
        words = f"ffmpeg -loglevel error -i a.wav -q:a 2 -f {name.partition('.')[2]} -".split()
        data = subprocess.run(words, check=True, capture_output=True).stdout
    (here / name).write_bytes(data)
    heard(here, name)
    monkeypatch.setenv("PATH", "")
    with captures.read(name) as recording:
        assert "install ffmpeg" in " ".join(recording.notes)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
def test_m4a_can_be_redirected_to_standard_input(here, tune):
    soundfile.write("a.wav", tune, 48000)
    subprocess.run(["ffmpeg", "-loglevel", "error", "-i", "a.wav", "a.m4a"], check=True)
    with open("a.m4a", "rb") as file:
        app("rx", "-", "out", "--profile", "audio", "--format", "m4a", stdin=file)
    assert (here / "out").read_bytes() == payload(400)


def test_stereo_at_8_khz_is_sound_with_two_channels(here, tune):
    soundfile.write("a.wav", soxr.resample(np.c_[tune, tune], 48000, 8000), 8000)
    app_json("rx", "a.wav", "out", "--profile", "audio", "--channels", "2")
    assert (here / "out").read_bytes() == payload(400)


def sound_of(name, rate=8000, size=60):
    """The profile's sound of a short file, with a second of faint noise on each side."""
    Path("in").write_bytes(payload(size))
    app_json("tx", "in", "sent.wav", "--profile", name, "--sample-rate", 48000)
    sound = np.pad(soxr.resample(soundfile.read("sent.wav")[0], 48000, rate), rate)
    return 0.5 * sound + np.random.default_rng(0).normal(0, 0.003, len(sound))


def mirrored(sound, rate, about_hz):
    turns = 2 * about_hz / rate * np.arange(len(sound))
    return (hilbert(sound).conj() * np.exp(2j * np.pi * turns)).real


@pytest.mark.parametrize(
    ("profile", "name"),
    [("audio", "a.wav"), ("room", "stereo.wav"), ("hall", "a.flac"), ("hf", "a.ogg")],
)
def test_the_profile_of_a_sound_is_found(here, profile, name):
    sound = sound_of(profile)
    soundfile.write(name, np.c_[sound, -sound] if "stereo" in name else sound, 8000)
    values = app_json("rx", name, "out")
    assert (here / "out").read_bytes() == payload(60)
    assert (values["profile"], round(values["cfo_hz"])) == (profile, 0)


def test_a_pipe_is_identified_after_a_long_wait_and_keeps_its_positions(here):
    sound = np.r_[np.random.default_rng(1).normal(0, 0.003, 100 * 8000), sound_of("hf")]
    soundfile.write("a.wav", sound, 8000)
    flags = "-", "out", "--format", "wav", "--report", "r.jsonl"
    assert app("rx", *flags, input=(here / "a.wav").read_bytes(), text=False).returncode == 0
    assert (here / "out").read_bytes() == payload(60)
    assert json.loads((here / "r.jsonl").read_text())["time_s"] == pytest.approx(101, abs=0.01)


def test_noise_names_the_profiles_that_were_tried():
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, 80000), 8000)
    done = app("rx", "a.wav", "out")
    assert (done.returncode, "room, audio, hall, hf" in done.stderr) == (1, True)


@pytest.mark.parametrize("flags", [[], ["--profile", "hf"]])
def test_the_wrong_sideband_is_read_and_named(here, flags):
    soundfile.write("a.wav", mirrored(sound_of("hf"), 8000, 1520), 8000)
    values = app_json("rx", "a.wav", "out", *flags)
    assert (here / "out").read_bytes() == payload(60)
    assert "opposite sidebands" in " ".join(values["notes"])
    assert abs(values["cfo_hz"]) == pytest.approx(40, abs=1)


def test_other_mirrored_sound_gets_the_flag_that_reads_it():
    soundfile.write("a.wav", mirrored(sound_of("audio", 16000), 16000, 3000), 16000)
    assert "--shift -3000 (its spectrum" in app("rx", "a.wav", "out", "--profile", "audio").stderr


def test_stereo_with_a_shift_is_iq_unless_it_is_two_channels(here, tune):
    soundfile.write("a.wav", np.c_[tune, np.roll(tune, -4)], 48000)
    flags = "--profile", "audio", "--shift", 3000
    assert app_json("rx", "a.wav", "out", *flags, "--channels", 2)["antennas"] == [0, 1]
    assert "antennas" not in app_json("rx", "a.wav", "out", *flags)


def test_a_second_recording_is_not_taken_for_the_output(here, tune):
    soundfile.write("left.wav", tune, 48000)
    soundfile.write(
        "right.flac",
        tune[:-9000] + np.random.default_rng(0).normal(0, 0.01, len(tune) - 9000),
        48000,
    )
    assert "--also" in refusal("rx", "left.wav", "right.flac")
    assert len(soundfile.read("right.flac")[0]) == len(tune) - 9000


def test_the_first_profile_is_read_and_a_later_one_is_named(here):
    soundfile.write("a.wav", np.r_[sound_of("room"), sound_of("hf", size=1600)], 8000)
    values = app_json("rx", "a.wav", "out")
    assert (values["profile"], (here / "out").read_bytes()) == ("room", payload(60))
    assert "--profile hf" in values["notes"][-1]


@pytest.mark.parametrize(
    ("name", "rt60_s", "better"), [("audio", 0.5, "room"), ("room", 1.6, "hall")]
)
def test_a_room_that_rings_too_long_gets_the_next_profile(name, rt60_s, better):
    response = room.decaying_noise(rt60_s, -10, 12000, 7)
    soundfile.write("a.wav", room.recorded(sound_of(name, 12000, 600), 12000, response, 7), 12000)
    values = app_json("rx", "a.wav", "out", status=1)
    assert (values["profile"], values["packets_bad"] > 0) == (name, True)
    assert f"--profile {better}" in values["error"]


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("name", ["a.flac", "a.mp3", "a.oga"])
def test_damage_before_the_signal_costs_nothing(here, tune, name):
    soundfile.write("a.wav", np.r_[np.random.default_rng(0).normal(0, 0.2, 200000), tune], 48000)
    subprocess.run(["ffmpeg", "-loglevel", "error", "-i", "a.wav", name], check=True)
    data = bytearray((here / name).read_bytes())
    data[len(data) // 4 : len(data) // 4 + 3000] = bytes(3000)
    (here / name).write_bytes(data)
    heard(here, name)
