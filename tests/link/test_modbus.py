"""The Modbus link, against literal frames."""

import pytest
from hypothesis import given

from tests.calls import within
from tests.link.garbling import garbled, script, seeded
from tests.peers import CLOSE, RESET, Peer, trickle
from visionclient import LinkError, ProtocolError, ReplyTimeout, VisionError
from visionclient._core.journal import Journal
from visionclient.link.memory import Refused
from visionclient.link.modbus import ModbusLink

READ = bytes.fromhex("0001 0000 0006 07 03 0064 0002")
DATA = bytes.fromhex("0001 0000 0007 07 03 04 044e ffff")
WRITE = bytes.fromhex("0001 0000 0009 07 10 0001 0001 02 0065")
WRITTEN = bytes.fromhex("0001 0000 0006 07 10 0001 0001")


def link_to(port=502):
    return ModbusLink("127.0.0.1", port, 7, Journal("", binary=True))


def run(request, *actions, timeout=10):
    with Peer((request, *actions)) as peer:
        link = link_to(peer.port)
        try:
            link.connect(within(10))
            if request == READ:
                return link.read(200, 4, within(timeout))
            return link.write(2, b"\x00\x65", within(timeout))
        finally:
            peer.wait(1)
            link.close()


def test_a_read_and_a_write_byte_by_byte():
    assert run(READ, *trickle(DATA)) == b"\x04\x4e\xff\xff"
    assert run(WRITE, *trickle(WRITTEN)) is None


def test_a_write_that_times_out_is_sent_once():
    with pytest.raises(ReplyTimeout):  # The peer fails on any request after the first.
        run(WRITE, WRITTEN[:-1], timeout=0.05)


@pytest.mark.parametrize("end", [CLOSE, RESET])
def test_a_link_that_breaks(end):
    with pytest.raises(LinkError, match="was lost"):
        run(READ, DATA[:8], end)


@pytest.mark.parametrize(
    ("request_", "reply", "words"),
    [
        (READ, "0001 0000 0005 07 03 02 044e", "2 registers were read, and 1 came"),
        (READ, "0001 0000 0009 07 03 06 044e ffff 0000", "and 3 came"),
        (READ, "0001 0000 0007 07 04 04 044e ffff", "function 4 answered 3"),
        (READ, "0002 0000 0007 07 03 04 044e ffff", "another request"),
        (READ, "0001 0000 0007 08 03 04 044e ffff", "unit 8, and not from unit 7"),
        (READ, "0001 0000 0100 07 03", "longer"),
        (READ, "0001 0000 0007 07 03 04 044e ffff 00", "longer"),
        (READ, "0001 0000 0007 07 03 06 044e ffff", "malformed"),
        (READ, "0001 0000 0008 07 03 04 044e ffff 00", "malformed"),
        (READ, "0001 0000 0008 07 03 05 044e ffff 00", "malformed"),
        (READ, "0001 0000 0002 07 83", "malformed"),
        (WRITE, "0001 0000 0004 07 10 0001", "malformed"),
        (READ, "0001 0000 0001 07", "malformed"),
        (READ, b"101,1102\r".hex(), "not Modbus TCP"),
        (WRITE, "0001 0000 0006 07 10 0002 0001", "another write"),
        (WRITE, "0001 0000 0006 07 10 0001 0002", "another write"),
    ],
)
def test_bad_replies(request_, reply, words, caplog):
    with pytest.raises(ProtocolError, match=words):
        run(request_, bytes.fromhex(reply))
    assert caplog.records == []


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (2, "no such register"),
        (5, "more time"),
        (10, "no path"),
        (11, "not answer"),
        (99, "unknown"),
    ],
)
def test_exceptions_are_raised_and_the_request_is_sent_once(code, words):
    with pytest.raises(VisionError, match=f"read register 100 .*{words}") as raised:
        run(READ, bytes.fromhex("0001 0000 0003 07 83") + bytes([code]))
    assert isinstance(raised.value, Refused) == (code == 2)
    assert isinstance(raised.value, LinkError) == (code in (5, 10, 11))
    assert isinstance(raised.value, ProtocolError) == (code in (2, 99))


@pytest.mark.parametrize(
    ("pieces", "words"), [([], "unit=7"), ([DATA[:5] + b"\x09" + DATA[6:]], "13 bytes.*malformed")]
)
def test_only_a_device_that_sends_nothing_is_suspected_of_another_unit(pieces, words):
    script(link := link_to(), pieces)
    with pytest.raises(ReplyTimeout, match=words):
        link.read(200, 4, within())


def test_a_request_is_sent_again_while_the_device_is_busy():
    def numbered(number, frame):
        return bytes([0, number]) + frame[2:]

    busy = bytes.fromhex("0001 0000 0003 07 90 06")
    steps = [(numbered(n, WRITE), numbered(n, r)) for n, r in enumerate([busy, busy, WRITTEN], 1)]
    with Peer(*steps) as peer:
        link = link_to(peer.port)
        link.connect(within(10))
        link.write(2, b"\x00\x65", within(10))
        link.close()


@seeded
@given(pieces=garbled(DATA))
def test_a_garbled_read_gives_what_was_sent_or_an_error_of_ours(pieces, caplog):
    sent = script(link := link_to(), pieces)
    try:
        data = link.read(200, 4, within())
    except (ProtocolError, LinkError):
        assert b"".join(pieces) != DATA
    else:
        assert b"".join(pieces).startswith(DATA[:9] + data)
    assert (sent, caplog.records) == ([READ], [])


@seeded
@given(pieces=garbled(WRITTEN))
def test_a_garbled_confirmation_is_none(pieces, caplog):
    sent = script(link := link_to(), pieces)
    try:
        link.write(2, b"\x00\x65", within())
    except (ProtocolError, LinkError):
        assert b"".join(pieces) != WRITTEN
    else:
        assert b"".join(pieces).startswith(WRITTEN)
    assert (sent, caplog.records) == ([WRITE], [])
