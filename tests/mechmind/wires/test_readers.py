"""The ASCII and HEX readers, with no socket: framing, stalls, and arbitrary input."""

import contextlib
import struct

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.mechmind.scripted import bytewise, read, request
from visionclient import ProtocolError
from visionclient.mechmind.wires.base import Reply

seeded = settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

POSE = [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
PLAN = [*range(13), 0.5, 1.5, 2.5, 0, 1, 3.5, 4.5, 5.5]
WAYPOINT = [1, 1, *POSE, 2, 0, 50]
ORDERS = ["big", "little"]
FRAMINGS = [("1.6", ", ", ""), ("1.7", ",", ","), ("2.2", ",", "\r"), ("1.7", ", ", "\r\n")]

# Values that end like a command number are the ones that could be taken for a glued reply.
whole = st.sampled_from([0, 1, 64, 601, 1601, 1102, 2205, -1])
real = st.sampled_from([0.0, -1.5, 180.0, 12.601, 0.102, -1.3e-15, 644.5677779910724])
pose = st.lists(real, min_size=6, max_size=6)
point = st.builds(lambda values, a, b: [*values, a, b], pose, whole, whole)
replies = st.one_of(
    st.builds(
        lambda head, points: [*head, 1, len(points), 0, *[x for p in points for x in p]],
        st.sampled_from([(102, 1100), (105, 1103), (205, 2100), (205, 2040)]),
        st.lists(point, min_size=1, max_size=3),
    ),
    st.builds(lambda a, b: [701, 7101, 0, *a, *b], pose, pose),
    st.builds(lambda values, speed: [210, 2100, 1, 0, *values, 1, 0, speed], pose, whole),
    st.builds(lambda last: [206, 2102, *[-1] * 63, last], whole),
    st.sampled_from([[101, 1102], [501, 1108], [901, 9100, 1, 0, 1], [901, 1101]]),
    st.sampled_from([[102, 1002], [101, 1011, 1], [501, 3002], [501, 1021, 1], [205, 2040, 1]]),
)
notes = st.lists(st.sampled_from([1, 601, 1000, 1101, 2102, 5601]), max_size=2)
commands = st.sampled_from([101, 102, 110, 205, 206, 207, 210, 505, 507, 601, 701, 901])
versions = st.sampled_from(["1.6", "1.7", "2.2"])
GOOD = {101: 1102, 102: 1100, 110: 1100, 111: 1103, 205: 2040, 206: 2102, 207: 2109, 210: 2100}
GOOD |= {505: 1111, 507: 1111, 601: 5, 701: 7101, 901: 9100}


def pack(values, order="big"):
    types = "".join("f" if isinstance(value, float) else "i" for value in values)
    return struct.pack({"big": ">", "little": "<"}[order] + types, *values)


def text(values, between=", ", end=""):
    return (between.join(map(str, values)) + end).encode()


def one(command, reads, version="2.2", order=None, form=2, **options):
    """Return the reply, or None while it is not whole, and the notifications."""
    found, pushed = read([request(command, format=form)], reads, version, order, **options)
    return found[0] if found else None, pushed


def outcome(*arguments):
    try:
        return one(*arguments)
    except ProtocolError:
        return ProtocolError


@seeded
@given(replies, notes, notes, st.sampled_from(FRAMINGS))
def test_ascii_reply_among_notifications_however_it_is_cut(reply, before, after, framing):
    version, between, end = framing
    messages = [*([601, n] for n in before), reply, *([601, n] for n in after)]
    stream = b"".join(text(message, between, end) for message in messages)
    expected = one(reply[0], [text(reply, ",", "\r")], version)[0]
    assert expected.status == reply[1]
    answer = text([901, 1101], between, end)
    for reads in ([stream], bytewise(stream)):
        assert one(reply[0], reads, version, answer=answer) == (expected, before + after)


@seeded
@given(replies, notes, notes, st.sampled_from(ORDERS), st.sampled_from([0, 64, 660]))
def test_hex_reply_among_notifications_however_it_is_cut(reply, before, after, order, size):
    messages = [*([601, n] for n in before), reply, *([601, n] for n in after)]
    stream = b"".join(pack(message, order).ljust(size, b"\0") for message in messages)
    rounded = [struct.unpack("f", struct.pack("f", x))[0] if x % 1 else x for x in reply]
    expected = one(reply[0], [text(rounded, ",", "\r")])[0]
    for reads in ([stream], bytewise(stream)):
        assert one(reply[0], reads, "2.2", order) == (expected, before + after)


fields = st.sampled_from([b"0", b"1", b"2", b"601", b"-1", b"1.5", b"nan", b"1e999", b"", b"\xff"])


@seeded
@given(commands, st.lists(fields, max_size=14), versions, st.sampled_from([b"", b",", b"\r"]))
def test_ascii_junk_raises_only_protocol_errors(command, rest, version, end):
    stream = b",".join([b"%d,%d" % (command, GOOD[command]), *rest]) + end
    whole_, pieces = (outcome(command, r, version) for r in ([stream], bytewise(stream)))
    assert whole_ is ProtocolError or isinstance(whole_[0], Reply | None)
    if end == b"\r" and version == "2.2":
        assert whole_ == pieces


@seeded
@given(commands, st.lists(st.sampled_from([0, 1, 2, -1, 601, 1.5]), max_size=14), versions)
def test_hex_junk_raises_only_protocol_errors(command, rest, version):
    stream = pack([command, GOOD[command], *rest])
    results = [outcome(command, r, version, "big") for r in ([stream], bytewise(stream))]
    if GOOD[command] == 2040 and 601 in rest:
        # A notification ends a bare 2040, and junk behind it shows only where a question was asked.
        replies = [None if result is ProtocolError else result[0] for result in results]
        bodies = [reply and reply.body for reply in replies]
        assert bodies[0] == bodies[1]
    else:
        assert results[0] == results[1]


@seeded
@given(commands, st.binary(max_size=24), versions, st.sampled_from([None, *ORDERS]))
def test_arbitrary_bytes_give_no_result(command, stream, version, order):
    for reads in ([stream], bytewise(stream)):
        with contextlib.suppress(ProtocolError):
            assert one(command, reads, version, order)[0] is None


def test_last_field_with_no_mark_is_whole_only_when_the_answer_follows():
    start = text([205, 2100, 1, 1, 1, *POSE, 0, 6])
    assert one(205, [start], "1.6", answer=b"") == (None, [])
    assert one(205, [start, b"4"], "1.6")[0].body.points[0].speed == 64


def test_a_closing_comma_ends_a_reply_only_before_version_1_8():
    assert one(101, [b"101,1102,"], "1.7", answer=b"")[0] == Reply(1102)
    assert one(101, [b"101,1102,"], "1.8")[0] is None


@seeded
@given(
    st.lists(st.sampled_from([2.901, 901.0, 1101.5, 0.0]), max_size=4), st.sampled_from(FRAMINGS)
)
def test_values_with_no_count_are_whole_however_they_are_cut(custom, framing):
    version, between, end = framing
    count = [] if version == "1.6" else [len(custom)]
    stream = text([210, 2100, *WAYPOINT, *count, *custom], between, end)
    for reads in ([stream], bytewise(stream)):
        reply, _ = one(210, reads, version, answer=text([901, 1101], between, end))
        assert reply.body.points[0].custom == tuple(custom)


def test_count_that_is_too_low_is_refused_however_the_reply_is_cut():
    stream = text([102, 1100, 1, 1, 0, *[*POSE, 0, 0] * 2])
    for reads in ([stream], bytewise(stream)):
        with pytest.raises(ProtocolError, match="longer than its header"):
            one(102, reads, "1.6")


def test_uncounted_values_beside_a_notification_are_not_guessed():
    reply = [210, 2100, *WAYPOINT, 0.5601]
    assert one(210, [text([*reply, 2.5])], "1.6")[0].body.points[0].custom == (0.5601, 2.5)
    with pytest.raises(ProtocolError, match="notification may be joined"):
        one(210, [text([*reply, 7])], "1.6")


@pytest.mark.parametrize(("version", "between", "end"), FRAMINGS)
def test_a_flood_of_notifications_is_set_aside(version, between, end):
    stream = text([601, 12], between, end) * 1000 + text([101, 1102], between, end)
    assert one(101, [stream], version) == (Reply(1102), [12] * 1000)


def test_reply_that_cannot_be_ours_is_refused_before_it_ends():
    with pytest.raises(ProtocolError, match="format="):
        one(101, [pack([101, 1102])])


@pytest.mark.parametrize("end", [b"", b"\r"])
def test_line_past_the_limit(end):
    with pytest.raises(ProtocolError, match="1 MiB"):
        one(207, [b"207,2109,", b"x" * 2**20 + end])


@pytest.mark.parametrize("order", [None, *ORDERS])
def test_count_past_the_limit_is_refused_at_once(order):
    head = [102, 1100, 1, 10_001, 0]
    with pytest.raises(ProtocolError, match="10,000"):
        one(102, [pack(head, order) if order else text(head)], "1.6", order)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("reply", [[101, 1102], [501, 1108], [701, 7101], [901, 1101]])
def test_hex_in_the_other_byte_order_says_so(reply, order):
    (other,) = set(ORDERS) - {order}
    for command_order in ORDERS:
        stream = pack(reply[:1], command_order) + pack(reply[1:], other) + bytes(56)
        with pytest.raises(ProtocolError, match=f"byte_order='{other}'"):
            one(reply[0], [stream], "2.2", order)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("extra", [[], [1]])
def test_hex_refusal_joined_to_a_command_that_starts_like_its_extra_field(extra, order):
    stream = pack([101, 1011, *extra, 501, 1108], order)
    for reads in ([stream], bytewise(stream)):
        found, _ = read([request(101), request(501)], reads, "2.2", order)
        assert found == [Reply(1011), Reply(1108)]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("reply", "custom", "pushed"),
    [
        ([210, 2100, *WAYPOINT], (), []),
        ([210, 2100, *WAYPOINT, 0.0, 2.5], (0, 2.5), []),
        ([210, 2100, *WAYPOINT, 2.5, 601, 7], (2.5,), [7]),
        ([210, 2100, *WAYPOINT, 2.5, 0, 0], (2.5, 0, 0), []),
        ([110, 1100, 1, 1, *POSE, 3, 2.5, 0.0, 3.5, 601, 7], (2.5, 0, 3.5), [7]),
        ([110, 1100, 1, 1, *POSE, 3, 2.5, 0.0], (2.5, 0), []),
    ],
)
def test_hex_custom_data_that_version_1_6_does_not_count(reply, custom, pushed, order):
    stream = pack([101, 1102, *reply], order)
    for reads in ([stream], bytewise(stream)):
        found, seen = read([request(101), request(reply[0], format=2)], reads, "1.6", order)
        assert (found[1].body.points[0].custom, seen) == (custom, pushed)


@pytest.mark.parametrize("order", ORDERS)
def test_hex_custom_data_are_refused_if_zeros_may_be_filling(order):
    replies = [101, 1102], [110, 1100, 1, 1, *POSE, 3, 2.5]
    stream = b"".join(pack(reply, order).ljust(64, b"\0") for reply in replies)
    for reads in ([stream], bytewise(stream)):
        with pytest.raises(ProtocolError, match="format='ascii'"):
            read([request(101), request(110)], reads, "1.6", order)


@pytest.mark.parametrize("speed", [50, 12.5])
def test_the_speed_in_hex_may_be_an_integer_or_a_float(speed):
    reply, _ = one(210, [pack([210, 2100, 1, 0, *POSE, 2, 0, speed])], "2.2", "big")
    assert reply.body.points[0].speed == speed


def test_hex_reply_with_no_count_has_a_limit():
    with pytest.raises(ProtocolError, match="1 MiB"):
        one(210, [pack([210, 2100, *WAYPOINT]), bytes(2**20)], "1.6", "big")


def test_hex_vision_move():
    reply = [210, 2100, *WAYPOINT, *PLAN, 1, 9.5]
    assert one(210, [pack(reply)], "2.2", "big", 4) == one(210, [text(reply, end="\r")], form=4)


@pytest.mark.parametrize("value", [0, 7, -3, 0.5, -2.5e10, -0.0])
def test_hex_value_of_unknown_type(value):
    found = one(207, [pack([207, 2109, value])], "2.2", "big")[0].body
    assert (found, type(found)) == (pytest.approx(value), type(value))


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ([207, 2109, float("inf")], "not finite"),
        ([102, 1100, 1, 1, 0, *[float("nan")] * 6, 0, 0], "not finite"),
        ([102, 1100, 1, 1, 0, *[*POSE, 0, 0] * 2], "longer than its header"),
        ([102, 1100, 1, -1, 0], "count"),
    ],
)
def test_bad_hex_reply(reply, message):
    with pytest.raises(ProtocolError, match=message):
        one(reply[0], [pack(reply)], "2.2", "big")


@pytest.mark.parametrize("cut", [lambda data: [data], bytewise])
@pytest.mark.parametrize(("order", "prefix"), [("big", ">"), ("little", "<")])
def test_a_notification_after_a_filled_2040_is_not_its_plans(cut, order, prefix):
    data = struct.pack(prefix + "8i", 205, 2040, 0, 0, 0, 0, 601, 5)
    assert read([request(205)], cut(data), order=order) == ([Reply(2040)], [5])


@pytest.mark.parametrize("cut", [lambda data: [data], bytewise])
def test_any_white_space_may_stand_before_a_reply(cut):
    assert read([request(101)], cut(b"\t\x0c101,1102\r")) == ([Reply(1102)], [])
