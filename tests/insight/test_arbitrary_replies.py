"""Whatever the camera sends, and however reads cut it."""

import itertools
from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.calls import within
from visionclient import VisionError
from visionclient._core.journal import Journal
from visionclient.feedware.wire import StreamingWire
from visionclient.insight.codec import Telnet
from visionclient.insight.wire import NativeWire
from visionclient.link.base import Stream

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def soup(*pieces):
    return st.lists(st.sampled_from(pieces) | st.binary(max_size=2), max_size=12).map(b"".join)


def bytewise(data):
    return [bytes([byte]) for byte in data]


class Recording(Stream):
    """Gives its pieces, and then is lost."""

    def __init__(self, pieces):
        super().__init__("recording", Journal(""))
        self.pieces = deque(pieces)

    def poll(self, wait=0.0):
        if not self.pieces:
            raise self.lost("no more")
        return self.pieces.popleft()

    connect = drop = send = lambda *_: None


def outcome(kind, command, pieces):
    wire = kind(Recording(pieces), (b"", b""), b"\r\n", "latin-1")
    if kind is StreamingWire:
        wire.stream_has_begun()
    try:
        return wire.exchange(wire.request(*command), within(30))
    except VisionError as error:
        return type(error), error.message


@quick
@given(soup(b"\xff", b"\xfa", b"\xf0", b"\xfb", b"\xff\xff", b"1\r\n"))
def test_the_telnet_filter_does_not_depend_on_the_reads(data):
    assert b"".join(map(Telnet().feed, bytewise(data))) == Telnet().feed(data)


@quick
@given(
    st.lists(st.binary(max_size=5), max_size=5),
    st.sampled_from([b"\xff\xfd\xff", b"\xff\xf1", b"\xff\xfa\x18\xff\xff\xf0\xff\xf0"]),
)
def test_the_telnet_filter_leaves_exactly_the_text(texts, negotiation):
    sent = negotiation.join(text.replace(b"\xff", b"\xff\xff") for text in texts)
    assert Telnet().feed(sent) == b"".join(texts)


@quick
@given(soup(b"1\r\n", b"0\r", b"-2\n", b"1", b"-", b"\r\n", b"NoPart\r\n", b"Pick;", b"\xff"))
def test_any_reply_gives_lines_or_our_error_however_it_is_cut(data):
    commands = [("GO", 0), ("SE8", 0), ("GVA000", 1), ("GVL000", 1), ("GI", 5)]
    for kind, command in itertools.product([NativeWire, StreamingWire], commands):
        assert outcome(kind, command, [data]) == outcome(kind, command, bytewise(data))


@quick
@given(*[st.lists(st.sampled_from([b"NoPart", b"STOP", b"ERROR", b"Pick;X"]), max_size=3)] * 2)
def test_streamed_lines_never_change_an_answer(before, between):
    data = b"\r\n".join([*before, b"1", *between, b"-1.000", b""])
    assert outcome(StreamingWire, ("GVM016", 1), [data]) == [b"-1.000"]
