"""Repair packets as otfs_rx.py's outputs see them. The packets are lost by choice, not by noise."""

import io
import json
import sys
import zlib
from argparse import Namespace
from contextlib import ExitStack, closing
from itertools import chain, zip_longest
from types import SimpleNamespace

import numpy as np
import pytest

from gnuradio.otfs import link
from gnuradio.otfs.cli._rx._output import Payload, open_output
from gnuradio.otfs.link.format import STREAM_MODULUS, BurstShape, Flags
from gnuradio.otfs.link.format.headers import Header
from gnuradio.otfs.link.transmitter import Framer

pytest.importorskip("raptorq")

PROFILE = link.Profile.load()
WIDTH, BURST = Framer(PROFILE).packet_bytes, BurstShape(PROFILE).length


def data_of(packets, seed=0):
    return np.random.default_rng(seed).bytes(packets * WIDTH - 7)


def file_packets(data, percent):
    name = zlib.crc32(data) % STREAM_MODULUS
    return list(Framer(PROFILE, percent).packets([data], Flags.FILE, name, len(data)))


def stream_packets(parts, percent, name=1):
    """The pipe pauses between the parts."""
    chunks = [chunk for part in parts for chunk in (b"", part)][1:]
    return list(filter(None, Framer(PROFILE, percent).packets(chunks, Flags.FILE, name, 0)))


def without(packets, *lost):
    gone = set(chain(*lost))
    return [None if index in gone else packet for index, packet in enumerate(packets)]


def receive(packets, path="-", merge=False, live=False):
    """Return the JSON values, and what went to stdout. None stands for a lost packet."""
    pipe = io.BytesIO()
    args = Namespace(payload=str(path), merge=merge, json=False)
    with ExitStack() as stack:
        output = open_output(args, SimpleNamespace(for_data=lambda _: pipe), live, stack)
        payload = Payload(stack.enter_context(closing(output)), PROFILE)
        for time, packet in enumerate(packets):
            if packet:
                verdict = SimpleNamespace(
                    verdict=SimpleNamespace(packet=packet, header=Header(2, 4, "1/2", 0))
                )
                burst = SimpleNamespace(position=time * BURST)
                payload.add(SimpleNamespace(attempt=verdict, burst=burst))
            if live:
                payload.pause(time * BURST)
        payload.finish()
        return payload.values(), pipe.getvalue()


def test_a_sender_that_waits_for_repair_keeps_the_pipe():
    first, second = data_of(60), data_of(60, 1)
    pairs = zip_longest(without(file_packets(first, 10), [3]), file_packets(second, 10))
    values, written = receive(chain(*pairs))
    assert written == first + second and not values["gaps"]


@pytest.mark.parametrize("later_packets", [2, 50])
def test_a_file_beyond_repair_is_not_split_by_the_next(later_packets):
    first, second = data_of(60), data_of(later_packets, 1)
    packets = without(file_packets(first, 2), range(3, 9)) + file_packets(second, 2) + [None] * 50
    _, written = receive(packets, live=True)
    assert written == first[: 3 * WIDTH] + bytes(6 * WIDTH) + first[9 * WIDTH :] + second


def test_an_outage_after_a_short_group_is_waited_out():
    parts = [b"hello", data_of(150)]
    _, written = receive(without(stream_packets(parts, 50), [5], range(20, 80)), live=True)
    assert written == b"".join(parts)


def test_a_merge_into_a_folder_outlives_the_partial_copy(tmp_path):
    parts = [data_of(10, seed) for seed in range(3)]
    packets = stream_packets(parts, 10)
    receive(without(packets, [2, 3]), tmp_path, merge=True)
    values, _ = receive(without(packets, [14, 25, 26]), tmp_path, merge=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"".join(parts)]
    assert not values["gaps"] and not values["warnings"]


def test_packets_from_the_earlier_copy_do_not_count_as_repaired(tmp_path):
    data, path = data_of(30), tmp_path / "out"
    packets = file_packets(data, 20)
    receive(without(packets, range(4), range(32, 36)), path)
    values, _ = receive(packets[32:], path, merge=True)
    assert path.read_bytes() == data and values["packets_repaired"] == 4


def test_repair_packets_are_kept_until_raptorq_is_installed(tmp_path, monkeypatch):
    data, path = data_of(30), tmp_path / "out"
    packets = file_packets(data, 20)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "raptorq", None)
        values, _ = receive(without(packets, [3]) + packets, tmp_path / "twice")
        assert not values["gaps"] and not values["warnings"]
        values, _ = receive(without(packets, [3, 4]), path)
        assert "raptorq" in values["warnings"][0]
    receive(packets[:1], path, merge=True)
    assert path.read_bytes() == data


def test_too_few_repair_packets_alone_put_no_zeros_into_a_pipe():
    data = data_of(3, 1)
    values, written = receive(file_packets(data_of(30), 20)[30:] + file_packets(data, 20))
    assert written == data and [gap["packets"] for gap in values["gaps"]] == [30]


def test_too_few_repair_packets_alone_are_kept_for_a_merge(tmp_path):
    data, path = data_of(30), tmp_path / "out"
    packets = file_packets(data, 20)
    values, _ = receive(packets[30:], path)
    assert values["gaps"] == [{"start": 0, "end": len(data), "packets": 30}]
    receive(packets[4:30], path, merge=True)
    assert path.read_bytes() == data


def test_a_record_may_write_its_gaps_as_floats(tmp_path):
    data, path, record = data_of(10), tmp_path / "out", tmp_path / "out.gaps"
    packets = file_packets(data, 10)
    receive(without(packets, [3, 4]), path)
    record.write_text(json.dumps(json.loads(record.read_text(), parse_int=float)))
    receive(packets[3:4], path, merge=True)
    assert path.read_bytes() == data


def test_damaged_repair_packets_in_a_streams_record_are_refused(tmp_path):
    path, record = tmp_path / "out", tmp_path / "out.gaps"
    packets = stream_packets([data_of(10)], 10)
    receive(without(packets, [3, 4]), path, merge=True)
    fields = json.loads(record.read_text())
    fields["repair"][0][4] = "AAAA" + fields["repair"][0][4][4:]
    record.write_text(json.dumps(fields))
    with pytest.raises(ValueError, match="repair packets are damaged"):
        receive(packets[3:4], path, merge=True)


def test_too_few_repair_packets_of_a_stream_are_reported():
    values, written = receive(stream_packets([data_of(30)], 20)[30:])
    assert not written and values["gaps"] == [{"start": 0, "end": None, "packets": 1}]


def test_a_stream_that_is_cut_off_gets_no_advice():
    assert receive(stream_packets([data_of(30)], 0)[:20])[0]["repair_needed"] is None


def test_each_transfer_is_advised_by_its_own_groups(tmp_path):
    stream = without(stream_packets([data_of(60)], 0), range(10, 15))
    alone, _ = receive(stream)
    values, _ = receive(file_packets(data_of(2), 0) + stream, tmp_path)
    assert values["repair_needed"] == alone["repair_needed"] > 0
