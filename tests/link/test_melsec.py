"""The MC protocol's link, against literal 3E frames."""

import contextlib

import pytest
from hypothesis import given

from tests.calls import within
from tests.link.garbling import garbled, script, seeded
from tests.peers import CLOSE, Peer, trickle
from visionclient import LinkError, ProtocolError, ReplyTimeout
from visionclient._core.journal import Journal
from visionclient.link.melsec import MelsecLink
from visionclient.link.memory import Refused

# D10100 is 0x002774, and D10001 is 0x002711.
READ = bytes.fromhex("5000 00ff ff03 00 0c00 1000 0104 0000 742700 a8 0200")
DATA = bytes.fromhex("d000 00ff ff03 00 0600 0000 4e04 feff")
WRITE = bytes.fromhex("5000 00ff ff03 00 1000 1000 0114 0000 112700 a8 0200 6500 feff")
WRITTEN = bytes.fromhex("d000 00ff ff03 00 0200 0000")
WORDS = b"\x04\x4e\xff\xfe"


def link_to(port=5000):
    return MelsecLink("127.0.0.1", port, 10000, Journal("", binary=True))


def run(request, *actions, timeout=10):
    with Peer((request, *actions)) as peer, contextlib.closing(link_to(peer.port)) as link:
        link.connect(within(10))
        try:
            if request == READ:
                return link.read(200, 4, within(timeout))
            return link.write(2, b"\x00\x65\xff\xfe", within(timeout))
        finally:
            peer.wait(1)


def test_a_read_and_a_write_byte_by_byte():
    assert run(READ, *trickle(DATA)) == WORDS
    assert run(WRITE, *trickle(WRITTEN)) is None


@pytest.mark.parametrize("cut", range(1, len(DATA)))
def test_a_split_reply_is_read_whole_and_half_of_one_is_no_answer(cut):
    script(link := link_to(), [DATA[:cut], DATA[cut:], DATA[:cut]])
    assert link.read(200, 4, within()) == WORDS
    with pytest.raises(ReplyTimeout):
        link.read(200, 4, within())


def test_a_write_that_times_out_is_sent_once():
    with pytest.raises(ReplyTimeout):  # The peer fails on any request after the first.
        run(WRITE, WRITTEN[:-1], timeout=0.05)


def test_a_link_that_breaks():
    with pytest.raises(LinkError, match="was lost"):
        run(READ, DATA[:12], CLOSE)


@pytest.mark.parametrize(
    ("request_", "reply", "words"),
    [
        (READ, "d000 00ff ff03 00 0400 0000 4e04", "2 bytes of data, not 4"),
        (READ, WRITTEN.hex(), "0 bytes of data, not 4"),
        (WRITE, DATA.hex(), "4 bytes of data, not 0"),
        (READ, DATA.hex() + "00", "length"),
        (READ, "d000 00ff ff03 00 0100 00", "length"),
        (READ, "d000 00ff ff03 00 ffff", "length"),
        (READ, "d000 0102 ff03 00 0600 0000 4e04 feff", "malformed: it names another station"),
        (READ, b"D00000FF03FF00".hex(), "binary code"),
    ],
)
def test_bad_replies(request_, reply, words):
    with pytest.raises(ProtocolError, match=words):
        run(request_, bytes.fromhex(reply))


@pytest.mark.parametrize(
    ("code", "words"),
    [("5500", "0x0055.*online change"), ("56c0", "0xC056.*base="), ("59c0", "0xC059.*manual")],
)
def test_an_end_code_is_explained(code, words):
    with pytest.raises(Refused, match=f"write D10001 to D10002.*{words}"):
        run(WRITE, bytes.fromhex(f"d000 00ff ff03 00 0b00 {code} 00ff ff03 00 0114 0000"))


def test_a_port_that_stays_silent_may_be_set_to_ascii():
    script(link := link_to(), [])
    with pytest.raises(ReplyTimeout, match="binary code"):
        link.probe(0, 1456, within())


@seeded
@given(pieces=garbled(DATA))
def test_a_garbled_read_gives_what_was_sent_or_an_error_of_ours(pieces):
    sent = script(link := link_to(), pieces)
    try:
        data = link.read(200, 4, within())
    except (ProtocolError, ReplyTimeout):
        assert b"".join(pieces) != DATA
    else:
        assert b"".join(pieces).startswith(DATA[:11] + bytes(data[n ^ 1] for n in range(4)))
    assert sent == [READ]
