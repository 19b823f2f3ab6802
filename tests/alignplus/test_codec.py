"""Properties of the codec, on a link that only hands out the pieces that it was given."""

import math
import re

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.calls import within
from visionclient import ReplyTimeout, VisionError
from visionclient._core.journal import Journal
from visionclient.alignplus.requests import CommandBuilder
from visionclient.alignplus.wire import AlignPlusWire

quick = settings(max_examples=100, derandomize=True, database=None, deadline=None)

BUILD, HOME = CommandBuilder(None, "utf-8"), (0, 0, 0)
PART = BUILD.part("P")
#: Requests, each with a good reply.
EXCHANGES = [
    (BUILD.set_up("AC", 0, HOME), b"AC,2,4,5,0,6,0,0"),
    (BUILD.set_up("IC", 4, HOME), b"IC,1,P"),
    (BUILD.find(6, PART, HOME), b"9\r\nLF,1,9,P"),
    (BUILD.compute(BUILD.pose(7), PART, HOME), b"9\r\nGP,1,9,P,4,5,0,6,0,0"),
    (BUILD.compute(BUILD.poses(7, "abs", None, False), PART, HOME), b"MGP,1,9,P,1,1,4,5,6"),
    (BUILD.compute(BUILD.poses(7, "abs", [3, 1], True), PART, HOME), b"MGP,1,9,P,2,1,0"),
    (BUILD.compute(BUILD.measurement(7), PART, None), b"9\r\nMEA,1,9,P,1,2,2.5,7"),
]
ODD = [b"", b" ", b"0", b"2", b"-1", b"-61008", b"nan", b"1e999", b"1_0", b"1,1", b"\r\n", b"\r"]
FIELDS = st.sampled_from([*ODD, b"9" * 5000]) | st.binary(max_size=4)
TEXT = st.lists(st.sampled_from("aA1 ,;\t\r\n\0\x85\xa0ü特\ud800"), max_size=4).map("".join)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


def outcome(request, pieces):
    pieces = iter(pieces)

    def receive(deadline):
        if piece := next(pieces, None):
            return piece
        raise ReplyTimeout

    wire = AlignPlusWire("127.0.0.1", 1, Journal(""), None, None)
    wire.link.send, wire.link.receive = lambda data, deadline: None, receive
    try:
        return wire.exchange(request, within(math.inf))
    except VisionError as error:
        return type(error), error.message


@settings(quick, max_examples=300)
@given(st.sampled_from(EXCHANGES), st.dictionaries(st.integers(0, 9), FIELDS, max_size=2))
def test_a_damaged_reply_gives_a_finite_value_or_our_error_however_it_is_cut(exchange, damage):
    request, reply = exchange
    data = b",".join(damage.get(n, field) for n, field in enumerate(reply.split(b","))) + b"\r\n"
    whole = outcome(request, [data])
    assert whole == outcome(request, [bytes([byte]) for byte in data])
    assert isinstance(whole, tuple) or not re.search("nan|inf", repr(whole))


@quick
@given(st.tuples(NUMBERS, NUMBERS, NUMBERS))
def test_any_pose_goes_out_in_plain_decimals_and_comes_back_exactly(pose):
    request = BUILD.compute(BUILD.pose(7, "off"), PART, pose)
    number = r"(-?[0-9]+(?:\.[0-9]+)?)"
    sent = re.fullmatch(
        f"GP,2007,P,Off,{number},{number},0,{number},0,0\r\n", request.payload.decode()
    )
    assert all(abs(float(sent[n + 1]) - pose[n]) <= 1e-9 for n in range(3))
    reply = "GP,1,9,P,{!r},{!r},0,{!r},0,0\r\n".format(*pose)
    assert tuple(outcome(request, [reply.encode()]).pose) == pose


@quick
@given(TEXT, TEXT)
def test_any_text_is_refused_or_stays_one_field(part_id, user_string):
    try:
        request = BUILD.compute(
            BUILD.poses(7, "abs", None, True), BUILD.part(part_id, user_string), HOME
        )
    except ValueError as error:
        assert re.match("part_id|user_string", str(error))
    else:
        (line,) = request.payload.splitlines()
        fields = line.decode().split(",")
        assert (fields[2], fields[11:]) == (part_id, [user_string, "-1"])
        assert outcome(request, [f"MGP,1,9,{part_id},0\r\n".encode()]).part_id == part_id
