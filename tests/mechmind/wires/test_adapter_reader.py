"""An adapter's replies with no I/O: whole, byte by byte, paused and damaged."""

import math
import struct

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from visionclient import Joints, Pose, ProtocolError
from visionclient.mechmind import Adapter, Target, Waypoint
from visionclient.mechmind.wires.adapter.codec import AdapterCodec
from visionclient.mechmind.wires.adapter.ends import require_provable_end
from visionclient.mechmind.wires.adapter.reader import AsciiAdapterReader, HexAdapterReader
from visionclient.sim.mechmind.adapter_format import AdapterFormat, generator_defaults

quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)

HEX = {"format": "hex", "trigger": 1}
POSE = Pose(1, 2, 3, 4, 5, 6)
NAMES = {"labels": {"bolt": 1, "plate": 2}}


def reader(choices):
    kind = HexAdapterReader if choices.get("format") == "hex" else AsciiAdapterReader
    return kind(AdapterCodec(Adapter(**choices)), by_silence=True)


def read(choices, data, size=None):
    """Feed `data` in pieces and then fall silent. Return the reply and what was not needed."""
    one, size = reader(choices), size or len(data) or 1
    for start in range(0, len(data), size):
        if reply := one.feed(data[start : start + size]):
            return reply, data[start + size :]
    return one.feed(b"") if one.undecided else None, b""


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize(
    ("choices", "data", "points"),
    [
        ({}, b"\n0, 1.0000, 2.0000, 3.0000, 4.0000, 5.0000, 6.0000", [Target(POSE)]),
        ({"subseparator": " "}, b"0, 1  2  3  4  5  6 ", [Target(POSE)]),
        ({"separator": "\t"}, b"0\t1\t2\t3\t4\t5\t6\n", [Target(POSE)]),
        ({"separator": "::", "subseparator": ":"}, b"0::1:2:3:4:5:6", [Target(POSE)]),
        ({"poses": 3, "tail": "END"}, b"0,1,2,3,4,5,6END", [Target(POSE)]),
        ({"poses": 2} | NAMES, b"0,1,2,3,4,5,6,plate,0,0,0,0,0,0,none", [Target(POSE, 2)]),
        ({"path": "joints", "tail": ";"}, b"0,0,0,0,0,0,0;", []),
        ({"path": "pose", "tail": ";"}, b"0,0,0,0,0,0,0;", []),
        (
            {"path": "joints", "tail": ";"},
            b"0,0,0,0,0,0,0,1,2,3,4,5,6;",
            [Waypoint(Joints(*[0] * 6)), Waypoint(Joints(*POSE))],
        ),
        (
            HEX | {"count": True, "statuses": {"ok": 1100}, "tail": b"\x01\x0a"},
            bytes.fromhex("044c 01 3f800000 40000000 40400000 40800000 40a00000 40c00000 010a"),
            [Target(POSE)],
        ),
    ],
)
def test_forms_of_a_reply(choices, data, points, size):
    reply, rest = read(choices, data, size)
    assert (reply.body.points, rest) == (points, b"")


@pytest.mark.parametrize(
    ("choices", "start", "rest", "status"),
    [
        ({}, b"0,1,2,3,4,5,", b"6", 0),
        ({}, b"0,1,2,3,4,5,-", b"6", 0),
        ({}, b"0,1,2,3,4,5,6.", b"5", 0),
        ({}, b"0,1,2,3,4,5,6e-", b"5", 0),
        ({}, b"0,1.00,2.00,3.00,4.00,5.00,17", b"9.75", 0),
        ({"path": "joints"}, b"0,1.00,2.00,3.00,4.00,5.00,179.7", b"5", 0),
        ({}, b"3,0,0", b",0,0,0,0", 3),
        ({"poses": 2}, b"0,1,2,3,4,5,6", b",1,2,3,4,5,6", 0),
        ({"count": True}, b"0", b",0", 0),
        (NAMES, b"0,1,2,3,4,5,6,bo", b"lt", 0),
        (NAMES, b"0,1,2,3,4,5,6,pl", b"ate", 0),
        ({"statuses": {"ok": 1100}}, b"11", b"00,1,2,3,4,5,6", 1100),
        ({"error_body": "NG,0"}, b"3,NG", b",0", 3),
    ],
)
def test_a_pause_in_a_reply_that_is_plainly_unfinished_does_not_end_it(
    choices, start, rest, status
):
    one = reader(choices)
    assert (one.feed(start), one.undecided) == (None, False)
    assert (one.feed(rest) or one.feed(b"")).status == status


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize(
    ("choices", "data", "why"),
    [
        ({}, b"0,1,2,3,4,5\r", "too few"),
        ({}, b"0,1,1,2,3,4,5,6", "8 and not 7"),
        ({}, b"0,1,2,,4,5,6", "number belongs"),
        ({}, b"0,1,2,nan,4,5,6", "number belongs"),
        ({}, b"OK", "number belongs"),
        ({"length_unit": "m"}, b"0,1e308,2,3,4,5,6", "not finite"),
        ({"count": True}, b"0,-1", "count belongs"),
        ({"count": True}, b"0,10001", "limit"),
        ({"count": True}, b"0,2,1,2,3,4,5,6\r", "too few"),
        ({"labels": True}, b"0,1,2,3,4,5,6,1.5", "whole number"),
        (NAMES, b"0,1,2,3,4,5,6,0", "labels= lacks"),
        ({"rotation": "quaternion", "convention": "ZYX"}, b"0,1,2,3,4,5,6,7", "length 1"),
        ({"path": "pose", "tail": ";"}, b"0,1,2,3,4,5,6,1,2;", "too few"),
        ({"path": "pose", "count": True, "motions": (1, 2)}, b"0,1,1,2,3,4,5,6,3", "motions="),
        (HEX, struct.pack(">h6f", 0, math.inf, 2, 3, 4, 5, 6), "not finite"),
        (HEX, struct.pack("<h6f", 1100, *POSE), "byte_order="),
        (HEX | {"tail": b"\n"}, struct.pack(">h6d", 0, *POSE), "types="),
    ],
)
def test_a_malformed_reply_names_the_cause(choices, data, why, size):
    with pytest.raises(ProtocolError, match=why):
        read(choices, data, size)


def test_two_replies_in_one_read_and_an_endless_one():
    with pytest.raises(ProtocolError, match="More follows"):
        read({}, b"3\r0,1,2,3,4,5,6\r")
    with pytest.raises(ProtocolError, match="1 MiB"):
        read({"tail": "#"}, b"0" * (2**20 + 1), 2**16)


@pytest.mark.parametrize("choices", [{"tail": "\r\n"}, HEX | {"types": {"count": "short"}}])
def test_ten_thousand_poses_in_small_pieces_are_parsed_once(choices, monkeypatch):
    choices, calls = choices | {"count": True}, []
    form = AdapterFormat(**choices)
    data = form.encode(0, form.counts(0, 10_000) + form.record(POSE, 0, 1) * 10_000)
    total = HexAdapterReader._total
    for kind in (AsciiAdapterReader, HexAdapterReader):
        monkeypatch.setattr(kind, "_total", lambda *args: calls.append(1) or total(*args))
    assert read(choices, data, 7)[0].body.points == [Target(POSE)] * 10_000
    assert len(calls) <= 2


FORMS = st.tuples(
    st.sampled_from(
        [
            {"tail": "\r"},
            {"tail": "END", "separator": ";", "subseparator": " "},
            HEX,
            HEX | {"byte_order": "little", "tail": b"\0\0", "types": {"number": "double"}},
        ]
    ),
    st.sampled_from([{"poses": 3}, {"count": True}, {"path": "joints", "pick_and_place": True}]),
    st.fixed_dictionaries({"labels": st.booleans()}),
).map(lambda parts: parts[0] | parts[1] | parts[2])
QUARTERS = st.integers(-40_000, 40_000).map(lambda n: n / 4)
POSES = st.lists(st.tuples(*[QUARTERS] * 6).filter(any), min_size=1, max_size=3)


def written(choices, poses):
    form = AdapterFormat(**choices)
    records = [field for pose in poses for field in form.record(pose, -7, 1)]
    return form.encode(0, form.counts(1, len(poses)) + records + form.filling(len(poses)))


@quick
@given(FORMS, POSES, st.integers(1, 40))
def test_what_the_simulator_writes_is_read_in_any_pieces(choices, poses, size):
    data = written(choices, poses)
    reply, rest = read(choices, data, size)
    assert ([tuple(point.pose) for point in reply.body.points], rest) == (poses, b"")
    assert {point.label for point in reply.body.points} == {-7 if choices["labels"] else None}
    assert read(choices, data[:-size], size)[0] is None


@quick
@given(FORMS, POSES, st.integers(0, 200), st.integers(0, 3), st.binary(max_size=3))
def test_damage_gives_one_outcome_however_it_is_split(choices, poses, at, cut, noise):
    def outcome(data, size):
        try:
            return read(choices, data, size)
        except ProtocolError:
            return ProtocolError, b""

    data = written(choices, poses)
    data = data[: at % len(data)] + noise + data[at % len(data) + cut :]
    reply, rest = outcome(data, 1)
    assert outcome(data[: len(data) - len(rest)], None)[0] == reply
    if getattr(reply, "body", None):
        assert all(math.isfinite(value) for point in reply.body.points for value in point.pose)


UNMARKED = st.tuples(
    st.sampled_from([{}, {"separator": ";", "subseparator": " "}, {"error_body": "NG"}, HEX]),
    st.sampled_from(
        [
            {"poses": 3},
            {"count": True},
            {"path": "pose"},
            {"path": "joints", "motions": (1, 12)},
            {"path": "pose", "pick_and_place": True, "motions": (1, 12)},
        ]
    ),
    st.sampled_from([{}, {"labels": True}, {"labels": {"a": -7, "a1": 2}}]),
).map(lambda parts: parts[0] | parts[1] | parts[2])
LIKE_A_REFUSAL = st.sampled_from([0, 1, 0.1, 11, 3001, 3001.5, 0.3001, 17.0001, -2.5])


@settings(quick, max_examples=150)
@given(
    UNMARKED,
    st.booleans(),
    st.lists(st.tuples(*[LIKE_A_REFUSAL] * 6).filter(any), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from([1, 2, 7, 1000]),
)
def test_no_stall_changes_a_reply_whose_end_is_called_provable(
    choices, generated, poses, has_closing_mark, size
):
    codec = AdapterCodec(Adapter.generated(**choices) if generated else Adapter(**choices))
    try:
        require_provable_end(codec)
    except ValueError:
        assume(False)
    form = AdapterFormat(
        **generator_defaults(choices) if generated else choices, fixed_decimals=generated
    )
    records = [field for pose in poses for field in form.record(pose, -7, 1)]
    filling = [] if form.path else form.filling(len(poses))
    unsent = form.encode(form.statuses["ok"], form.counts(1, len(poses)) + records + filling)
    is_hex = form.format == "hex"
    if has_closing_mark and not is_hex:
        unsent += form.separator.encode()
    one, reply = (HexAdapterReader if is_hex else AsciiAdapterReader)(codec), None
    while reply is None:
        assert unsent, "the reader waits for bytes that will never come"
        reply, unsent = one.feed(unsent[:size]), unsent[size:]
        if one.undecided:
            one.note_question()
            unsent += form.error(form.statuses["illegal"])
    assert not unsent.strip(codec.filler)
    found = [value for point in reply.body.points for value in point.pose]
    assert found == pytest.approx([value for pose in poses for value in pose], abs=1e-5)
