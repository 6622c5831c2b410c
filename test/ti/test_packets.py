"""The parser, on real captures and on damaged streams."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creve_ros.ti.packets import HEADER, MAGIC, TLV, PacketParser
from simulated_board import packet
from support import recording

RNG = np.random.default_rng(0)
PACKETS = [
    packet(k + 1, k * 20_000_000, RNG.uniform(1, 5, (size, 3)), RNG.normal(size=size), 0.002 if k % 4 else None)
    for k, size in enumerate([5, 0, 12, 1, 30, 0, 7, 3])
]


def parsed(data, piece=4096):
    parser = PacketParser()
    return [frame for at in range(0, len(data), piece) for frame in parser.feed(data[at : at + piece])], parser


@pytest.mark.parametrize(
    ("name", "numbers", "counts", "first", "point", "snr"),
    [
        ("aop_points", (866, 884), (65, 5, 0, 1), 866, (0.152669, 0.190683, 0), 154),
        ("aop_quiet", (9871, 10770), (7, 1, 893, 0), 10292, (0.213736, 0.921593, -0.244270), 163),
        ("iwr6843_moving", (209, 309), (825, 23, 4, 387), 209, (0.019078, 0.085100, 0), 181),
    ],
)
def test_real_captures_decode_to_their_known_facts(name, numbers, counts, first, point, snr):
    frames, parser = parsed((recording("ti_uart") / name / "capture.dat").read_bytes(), piece=61)
    sizes, points = [len(frame.points) for frame in frames], np.vstack([frame.points for frame in frames])
    assert [frame.number for frame in frames] == list(range(numbers[0], numbers[1] + 1))
    assert (sum(sizes), max(sizes), sizes.count(0), np.count_nonzero(points[:, 3])) == counts
    assert (parser.damaged, parser.foreign(1)) == (0, None)
    frame = next(frame for frame in frames if len(frame.points))
    right, ahead, up = point
    assert frame.number == first
    assert frame.cloud()[0] == pytest.approx([ahead, -right, up, 0, snr / 10, 0, 0, 0], abs=1e-6)


def test_a_frame_comes_out_with_its_last_byte_and_has_the_time_of_its_first():
    parser, data = PacketParser(), b"noise" + PACKETS[0]
    found = [parser.feed(data[k : k + 1], float(k)) for k in range(len(data))]
    assert not any(found[:-1])
    assert found[-1][0].arrival == len(b"noise")


def spoil(data, kind, at, size, noise):
    if kind == "flip":
        return data[:at] + bytes([data[at] ^ size % 255 + 1]) + data[at + 1 :]
    return {"drop": data[:at] + data[at + size :], "cut": data[:at], "insert": data[:at] + noise + data[at:]}[kind]


DAMAGE = st.tuples(
    st.sampled_from(["flip", "drop", "cut", "insert"]),
    st.floats(0, 1, exclude_max=True) | st.sampled_from([0.0, 0.999]),
    st.integers(1, 300),
    st.binary(min_size=1, max_size=60) | st.sampled_from([MAGIC, MAGIC[:5], PACKETS[4][: HEADER.size]]),
)


@settings(max_examples=400)
@given(st.dictionaries(st.integers(0, len(PACKETS) - 1), DAMAGE, max_size=4), st.integers(1, 700))
def test_damage_costs_only_the_frames_that_it_touches(damage, piece):
    stream = list(PACKETS)
    for index, (kind, share, size, noise) in damage.items():
        stream[index] = spoil(stream[index], kind, int(share * len(stream[index])), size, noise)
    found = {(frame.number, frame.cycles, frame.points.tobytes()) for frame in parsed(b"".join(stream), piece)[0]}
    for index, frame in enumerate(parsed(b"".join(PACKETS))[0]):
        assert index in damage or (frame.number, frame.cycles, frame.points.tobytes()) in found


@pytest.mark.parametrize("length", [0, 39, 100_000, 2**32 - 1])
def test_a_wrong_length_holds_up_no_later_frame(length):
    parser = PacketParser()
    assert parser.feed(PACKETS[0][:12] + struct.pack("<I", length) + PACKETS[0][16:]) == []
    assert [frame.number for frame in parser.feed(PACKETS[1])] == [2]


def test_endless_noise_is_not_kept():
    parser = PacketParser()
    parser.feed(PACKETS[0][:12] + struct.pack("<I", 200_000) + PACKETS[0][16:])
    for _ in range(100):
        assert parser.feed(RNG.bytes(10_000)) == []
    assert len(parser._buffer) < len(MAGIC)


def test_points_that_are_not_finite_are_left_out():
    (frame,), _ = parsed(packet(1, 0, np.array([[1, 2, 3], [np.nan, 0, 0]]), np.array([0.5, 0]), None))
    assert frame.cloud().tolist() == [[1, 2, 3, 0, 20, 0.5, 0, 0]]


def test_other_firmware_is_named_but_one_damaged_packet_is_not():
    tracking = HEADER.pack(MAGIC, 0x03050004, 84, 0xA6843, 1, 0, 2, 1, 0) + TLV.pack(1020, 36) + bytes(36)
    assert "SDK 3.5.0.4 on an xWR6843, and sends TLVs of type 1020" in parsed(tracking * 3)[1].foreign()
    assert parsed((tracking + PACKETS[0]) * 3 + tracking)[1].foreign() is None
