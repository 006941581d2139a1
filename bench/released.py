"""Times the LDPC decoder and the search for reflectors against gr-otfs 0.2, built from git."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import blas  # noqa: F401
import numpy as np
import scenes

from gnuradio.otfs import link, phy

COMMIT, ROUNDS = "52a2f26", 5
ROOT = Path(__file__).parents[1]
_WORDS, _BURSTS = 2000, 60
_WATERFALL_DB = (0.7, 0.8, 0.9, 1.0)


def _decoded(eb_n0_db: float) -> tuple[float, float]:
    """Return the seconds for a word of 3840 bits at rate 1/2, and the share of words lost."""
    code, rng = phy.LdpcCode(3840, 7680), np.random.default_rng(0)
    data, variance = rng.integers(0, 2, (_WORDS, 3840), np.uint8), 10 ** (-eb_n0_db / 10)
    signs = 2 * code.encode(data).astype(np.float32) - 1
    llr = (signs + variance**0.5 * rng.standard_normal(signs.shape, np.float32)) * (2 / variance)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        found = code.decode(llr)
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)) / _WORDS, float((found.bits != data).any(axis=1).mean())


def _waterfall_db() -> float:
    """The Eb/N0 at which one word in 20 is lost."""
    lost = np.maximum([_decoded(db)[1] for db in _WATERFALL_DB], 1e-4)
    return float(np.interp(-np.log(0.05), -np.log(lost), _WATERFALL_DB))


def _sounded() -> tuple[float, float, float]:
    """Return the seconds for six reflectors, the share of right counts, and the RMS error."""
    profile, seconds, errors = link.Profile(), [], []
    sender, receiver = link.Transmitter(profile), link.Receiver(profile)
    for seed in range(_BURSTS):
        truth = scenes.scene(6, rng := np.random.default_rng(seed))
        samples, _ = scenes.through(profile, sender(rng.bytes(sender.packet_bytes)), truth, 20, rng)
        burst, start = (receiver(samples) + receiver.flush())[0], time.process_time()
        found = burst.reflectors
        seconds.append(time.process_time() - start)
        errors += [each] if (each := scenes.errors(profile, found, truth)) is not None else []
    return (
        float(np.median(seconds)),
        len(errors) / _BURSTS,
        float(np.mean(np.square(errors)) ** 0.5),
    )


def _built() -> str | None:
    """Build the release once. Return its folder for PYTHONPATH, or None if git does not have it."""
    folder = ROOT / ".venv" / f"release-{COMMIT}"
    if not (folder / "done").exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
        if archive.returncode:
            return None
        print(f"building {COMMIT}, which takes a few minutes", file=sys.stderr)
        (source := folder / "source").mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-xC", source], input=archive.stdout, check=True)
        for words in (
            [
                "-S",
                source,
                "-B",
                folder / "build",
                "-GNinja",
                f"-DPython_EXECUTABLE={sys.executable}",
            ],
            ["--build", folder / "build"],
            ["--install", folder / "build", "--prefix", folder],
        ):
            subprocess.run(["cmake", *words], check=True, stdout=subprocess.DEVNULL)
        (folder / "done").touch()
    return str(next(folder.glob("lib/python3*/*-packages")))


def rows() -> None:
    from common import print_row

    if not (old := _built()):
        return print_row([f"against {COMMIT}", "left out: this checkout lacks that commit", ""])

    def both(part: str) -> np.ndarray:
        words = [sys.executable, __file__, part]
        outputs = (
            subprocess.check_output(words, env=os.environ | {"PYTHONPATH": path})
            for path in ("", old)
        )
        return np.array([json.loads(each) for each in outputs])

    results = np.array([both("speed") for _ in range(ROUNDS)])
    faster, (new, then) = (
        np.median(results[:, 1, ::2][:, :2] / results[:, 0, ::2][:, :2], axis=0),
        np.median(results, axis=0),
    )
    now_db, then_db = both("waterfall")
    print_row([
        "the LDPC decoder, 3840 bits at rate 1/2 and 1.5 dB, against gr-otfs 0.2",
        f"{faster[0]:.2f} times: {new[0] * 1e6:.0f} µs against {then[0] * 1e6:.0f}",
        f"5% of words are lost at {now_db:.2f} dB against {then_db:.2f}",
    ])  # fmt: skip
    print_row([
        "six reflectors at 20 dB, against gr-otfs 0.2",
        f"{faster[1]:.2f} times: {new[2] * 1e3:.1f} ms against {then[2] * 1e3:.1f}",
        f"right count {new[3]:.0%} against {then[3]:.0%}; "
        f"error {new[4]:.4f} cells against {then[4]:.4f}",
    ])  # fmt: skip


if __name__ == "__main__":
    if not sys.argv[1:]:
        print("\n| measure | measured | outcome |\n|---|---|---|")
        rows()
    else:
        print(
            json.dumps([*_decoded(1.5), *_sounded()] if sys.argv[1] == "speed" else _waterfall_db())
        )
