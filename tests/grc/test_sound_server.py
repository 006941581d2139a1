"""Live sound through a PulseAudio server of our own, whose only device is a null sink."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from companion import compile_into, run_window
from support import PATIENCE, ROOT, command, payload, wait_for

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("pulseaudio", "aplay"))), reason="PulseAudio is not installed"
)


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """ALSA's default device leads to it. Its folder has a short name, as a socket's must."""
    with tempfile.TemporaryDirectory() as folder:
        socket, alsa = Path(folder, "socket"), Path(folder, "alsa.conf")
        alsa.write_text("pcm.default { type pulse }\nctl.default { type pulse }\n")
        for name in ("PULSE_RUNTIME_PATH", "PULSE_STATE_PATH", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, folder)
        monkeypatch.setenv("PULSE_SERVER", f"unix:{socket}")
        monkeypatch.setenv("ALSA_CONFIG_PATH", str(alsa))
        monkeypatch.setenv("OTFS_TEST_SOUND_SERVER", "1")
        words = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"]
        words += ["--realtime=no", "--high-priority=no"]
        words += ["-L", "module-null-sink rate=48000 channels=1 norewinds=1"]
        words += ["-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1"]
        with subprocess.Popen(words) as daemon:
            try:
                wait_for(lambda: socket.exists() or daemon.poll() is not None)
                assert socket.exists()
                yield
            finally:
                daemon.terminate()


def test_a_typed_line_arrives_in_the_example(tmp_path):
    """A busy machine can leave a gap in the sound, so the line is typed until it arrives."""
    steps = """
from PyQt5.QtTest import QTest
line, shown = top.findChildren(Qt.QLineEdit), top.findChild(Qt.QPlainTextEdit)
line = next(each for each in line if not isinstance(each.parent(), Qt.QAbstractSpinBox))
while not shown.toPlainText():
    line.clear()
    QTest.keyClicks(line, "across the room")
    QTest.keyClick(line, Qt.Qt.Key_Return)
    patience = time.monotonic() + 10
    until(lambda: shown.toPlainText() or time.monotonic() > patience)
assert shown.toPlainText().splitlines()[0] == "across the room"
"""
    run_window(compile_into(tmp_path, [ROOT / "examples/otfs_sound.grc"]), "sound", steps)


def test_the_manuals_aplay_and_arecord_lines(tmp_path):
    (tmp_path / "in").write_bytes(payload(300))
    out, pipe = tmp_path / "out", subprocess.PIPE
    with (
        subprocess.Popen(["arecord", "-f", "S16_LE", "-r", "48000"], stdout=pipe) as recorder,
        subprocess.Popen(command("rx", "-", out, "--format", "wav"), stdin=recorder.stdout),
    ):
        try:
            send = command("tx", tmp_path / "in", "-", "--profile", "hf", "--format", "wav")
            sound = subprocess.run(send, stdout=pipe, check=True).stdout

            def arrives():
                subprocess.run(["aplay"], input=sound, check=True, timeout=PATIENCE)
                return out.exists()

            wait_for(arrives)
        finally:
            recorder.terminate()
    assert out.read_bytes() == payload(300)
