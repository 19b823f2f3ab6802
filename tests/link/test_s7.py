"""The S7 client link, against literal frames."""

import contextlib
import logging
from functools import partial

import pytest
from hypothesis import given

from tests.calls import within
from tests.link.garbling import garbled, script, seeded
from tests.link.relay import Relay
from tests.peers import CLOSE, Peer, trickle
from visionclient import LinkError, MechMind, ProtocolError, ReplyTimeout, Retry, connect
from visionclient._core.journal import Journal
from visionclient.link.library_logs import quietly
from visionclient.link.memory import Refused
from visionclient.link.s7 import S7Link
from visionclient.mechmind import ProfinetIO
from visionclient.sim import MechMindSim
from visionclient.testing import ReplayDevice

h = bytes.fromhex
CONNECT = h("03000016 11e0 0000 0001 00 c1020100 c2020122 c0010a")  # Rack 1, slot 2.
CONFIRM = h("03000016 11d0 0001 0001 00 c0010a c1020100 c2020122")
SET_UP = h("03000019 02f080 3201 0000 0001 0008 0000 f000 0001 0001 01e0")
AGREED = h("0300001b 02f080 3203 0000 0001 0008 0000 0000 f000 0001 0001 00f0")  # 240 bytes.
READ = h("0300001f 02f080 3201 0000 0002 000e 0000 0401 120a10 02 0002 000a 84 000640")
DATA = h("0300001b 02f080 3203 0000 0002 0002 0006 0000 0401 ff04 0010 044e")
WRITE = h(
    "03000025 02f080 3201 0000 0002 000e 0006 0501 120a10 02 0002 000a 84 000000 00040010 0101"
)
WRITTEN = h("03000016 02f080 3203 0000 0002 0002 0001 0000 0501 ff")
NO_PUT_GET = h("03000013 02f080 3202 0000 0002 0000 0000 8104")


def link_to(port=102, place=10):
    return S7Link("127.0.0.1", port, 1, 2, place, Journal("", binary=True))


@contextlib.contextmanager
def session(*steps, place=10):
    with Peer((CONNECT, CONFIRM), (SET_UP, AGREED), *steps) as peer:
        with contextlib.closing(link_to(peer.port, place)) as link:
            link.connect(within())
            yield link
            peer.wait(2 + len(steps))


def test_a_read_byte_by_byte():
    with session((READ, *trickle(DATA))) as link:
        assert link.read(200, 2, within()) == b"\x04\x4e"
        assert (link.chunk, link.in_step()) == (204, True)


def test_a_write():
    with session((WRITE, WRITTEN)) as link:
        assert link.write(0, b"\x01\x01", within()) is None


def test_a_refused_write():
    with session((WRITE, WRITTEN[:-1] + b"\x03")) as link, pytest.raises(Refused, match="0x03"):
        link.write(0, b"\x01\x01", within())


def test_a_write_that_times_out_does_so_by_our_deadline_and_is_sent_once():
    with session((WRITE, WRITTEN[:-1])) as link, pytest.raises(ReplyTimeout, match="in time"):
        link.write(0, b"\x01\x01", within(0.05))


def test_a_link_that_breaks():
    with session((READ, DATA[:9], CLOSE)) as link, pytest.raises(LinkError, match="was lost"):
        link.read(200, 2, within())


def test_bytes_after_a_reply_put_the_link_out_of_step():
    with session((READ, DATA + b"\x03")) as link:
        link.read(200, 2, within())
        assert not link.in_step()


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (NO_PUT_GET, Refused),
        (h("03000019 02f080 3203 0000 0002 0002 0004 0000 0401 0500 0000"), Refused),
        (h("0300001a 02f080 3203 0000 0002 0002 0005 0000 0401 ff04 0008 04"), ProtocolError),
        # The C library gives a refusal a length.
        (h("03000019 02f080 3203 0000 0002 0002 0004 0000 0401 0a00 0004"), Refused),
        (WRITTEN, ProtocolError),
        (b"101,1102\r", ProtocolError),
    ],
)
def test_bad_replies(reply, kind):
    with session((READ, reply)) as link, pytest.raises(ProtocolError) as error:
        link.read(200, 2, within())
    assert type(error.value) is kind


def test_a_malformed_greeting_is_not_blamed_on_the_slot():
    script(link := link_to(), [CONFIRM, AGREED[:14] + b"\x09" + AGREED[15:]])
    with pytest.raises(ProtocolError, match="malformed") as error:
        link.connect(within())
    assert "slot" not in str(error.value)


def test_a_wrong_slot_is_suggested():
    with Peer((CONNECT, CLOSE)) as peer, contextlib.closing(link_to(peer.port)) as link:
        with pytest.raises(LinkError, match="Check rack= and slot="):
            link.connect(within())
        peer.wait(1)


@pytest.mark.parametrize(
    ("options", "tsaps", "advice"),
    [
        ({}, "c1020100 c2020100", "rack="),
        ({"connection_type": "op", "slot": 2}, "c1020100 c2020202", "rack="),
        ({"connection_type": "basic", "rack": 1, "slot": 1}, "c1020100 c2020321", "rack="),
        ({"local_tsap": 0x1000, "remote_tsap": 0x4D57}, "c1021000 c2024d57", "remote_tsap="),
    ],
)
@pytest.mark.parametrize(
    "client",
    [
        partial(MechMind.s7, version="2.2", retry=Retry(attempts=1)),
        partial(ProfinetIO, input_address=0, input_size=4, output_address=0),
    ],
    ids=["s7", "profinet"],
)
def test_the_tsaps_can_be_chosen(client, options, tsaps, advice):
    with Peer((h(f"03000016 11e0 0000 0001 00 {tsaps} c0010a"), CLOSE)) as peer:
        with pytest.raises(LinkError, match=advice):
            client("127.0.0.1", peer.port, **options).open()
        peer.wait(1)


@pytest.mark.parametrize(
    "options",
    [
        {"connection_type": "hmi"},
        {"local_tsap": -1},
        {"remote_tsap": 0x10000},
        {"remote_tsap": 0x0301, "slot": 2},
        {"remote_tsap": 0x0301, "connection_type": "op"},
    ],
    ids=str,
)
def test_a_bad_choice_of_connection(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MechMind.s7("127.0.0.1", **{"version": "2.2"} | options)


@pytest.mark.parametrize(
    ("query", "tsaps"),
    [
        ("connection_type=op&slot=2", "c1020100 c2020202"),
        ("local_tsap=0x1000&remote_tsap=0x0301", "c1021000 c2020301"),
    ],
)
def test_a_run_with_chosen_tsaps_and_fragments_replays(query, tsaps, tmp_path):
    trace = tmp_path / "trace.jsonl"
    with MechMindSim("s7", run_time=0.05) as sim, Relay(sim.port) as relay:
        relay.on_reply = lambda reply: EMPTY * (reply[5] == 0xF0) + reply
        poses = [part.pose for part in sim.fill(2)]
        with connect(
            f"mechmind+s7://127.0.0.1:{relay.port}?version=2.2&{query}", record=trace
        ) as mm:
            assert [target.pose for target in mm.vision(1).locate()] == poses
        assert h(tsaps) in relay.requests[0]
    with ReplayDevice(trace) as device, device.client() as mm:
        assert [target.pose for target in mm.vision(1).locate()] == poses


def test_the_inputs_are_probed_like_a_block():
    read = h("0300001f 02f080 3201 0000 0002 000e 0000 0401 120a10 02 0001 0000 81 000020")
    with session((read, NO_PUT_GET), place="inputs") as link:
        with pytest.raises(Refused, match=r"refuses to read the inputs.*PUT/GET"):
            link.probe(4, 100, within())


def test_snap7s_complaints_go_to_our_log_and_those_of_other_users_stay(caplog):
    with caplog.at_level(logging.DEBUG, "visionclient"), quietly():
        logging.getLogger("snap7.client").warning("ours")
    logging.getLogger("snap7.client").warning("not ours")
    assert "snap7: ours" in caplog.text
    assert [r.message for r in caplog.records if r.levelno > logging.DEBUG] == ["not ours"]


def test_the_late_reply_to_an_earlier_request_is_skipped():
    stale = DATA[:12] + b"\x01" + DATA[13:-2] + b"\xde\xad"
    with session((READ, stale, DATA)) as link:
        assert link.read(200, 2, within()) == b"\x04\x4e"


def test_a_reply_that_a_timeout_cut_in_two_does_not_spoil_the_next():
    write, written = (frame[:12] + b"\x03" + frame[13:] for frame in (WRITE, WRITTEN))
    with session((READ, DATA[:9]), (write, DATA[9:] + written)) as link:
        with pytest.raises(ReplyTimeout):
            link.read(200, 2, within(0.05))
        link.write(0, b"\x01\x01", within())
        assert link.in_step()


EMPTY = h("03000007 02f000")
FRAGMENTS = h("03000011 02f000 3203 0000 0002 0002 0006  03000011 02f080 0000 0401 ff04 0010 044e")


@pytest.mark.parametrize(
    "reply",
    [
        EMPTY + DATA,
        FRAGMENTS,
        EMPTY * 2 + FRAGMENTS,
        DATA[:6] + b"\0" + DATA[7:] + h("0300000702f080"),
    ],
)
@pytest.mark.parametrize("size", [1, 100])
def test_a_reply_in_fragments(reply, size):
    pieces = [reply[start : start + size] for start in range(0, len(reply), size)]
    script(link := link_to(), [CONFIRM, EMPTY, AGREED, *pieces])
    link.connect(within())
    assert link.read(200, 2, within()) == b"\x04\x4e"


@pytest.mark.parametrize(
    ("reply", "kind", "text"),
    [
        (FRAGMENTS[:17], ReplyTimeout, "No whole reply"),
        ((h("03000407 02f000") + bytes(1024)) * 9, ProtocolError, "longer than 8192"),
        (h("0300ffff"), ProtocolError, "65535 bytes"),
        (h("0300000b 0680 0001 0001 00"), LinkError, "asked to end"),
        (DATA[:12] + b"\x03" + DATA[13:], ProtocolError, "was not sent"),
    ],
    ids=["unfinished", "endless", "huge", "disconnect", "early"],
)
def test_packets_that_make_no_reply(reply, kind, text):
    script(link := link_to(), [CONFIRM, AGREED, reply])
    link.connect(within())
    with pytest.raises(kind, match=text):
        link.read(200, 2, within())


@seeded
@given(pieces=garbled(WRITTEN))
def test_a_garbled_answer_to_a_write_counts_only_with_its_return_code(pieces):
    script(link := link_to(), [CONFIRM, AGREED, *pieces])
    link.connect(within())
    try:
        link.write(0, b"\x01\x01", within())
    except (ProtocolError, LinkError):
        assert b"".join(pieces) != WRITTEN
    else:
        assert b"".join(pieces)[19:22] == h("0501ff")


@seeded
@given(pieces=garbled(DATA))
def test_a_garbled_read_gives_what_was_sent_or_an_error_of_ours(pieces, caplog):
    sent = script(link := link_to(), [CONFIRM, AGREED, *pieces])
    link.connect(within())
    try:
        data = link.read(200, 2, within())
    except (ProtocolError, LinkError):
        assert b"".join(pieces) != DATA
    else:
        assert (len(data), data) == (2, b"".join(pieces)[25:27])
    assert (sent, caplog.records) == ([CONNECT, SET_UP, READ], [])


@seeded
@given(pieces=garbled(CONFIRM + AGREED))
def test_a_garbled_greeting_gives_a_usable_link_or_an_error_of_ours(pieces, caplog):
    script(link := link_to(), pieces)
    with contextlib.suppress(ProtocolError, LinkError):
        link.connect(within())
    assert link.connected or b"".join(pieces) != CONFIRM + AGREED
    assert link.chunk >= 24
    assert caplog.records == []
