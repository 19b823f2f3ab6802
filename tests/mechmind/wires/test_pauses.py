"""A pause in a reply that has no end mark must not cut it short, with default arguments."""

import contextlib
from functools import partial
from types import SimpleNamespace

import pytest

from tests.mechmind.scripted import TRIGGER, scripted
from tests.peers import Peer
from visionclient import MechMind, StatusError
from visionclient._core.call import Call, Token
from visionclient.link.base import Stream
from visionclient.mechmind import Adapter
from visionclient.mechmind.wires import silence

FIVE = b"100.0000,200.5000,300.0000,0.0000,-90.2500,"
SIX = FIVE + b"179.7500"
POINT = b"1, 1, 0, 1, 2, 3, 4, 5, 6, 0, "
AT_ONCE, SHORT, LONG = 0, 0.1, 1.2


@pytest.fixture
def waited(monkeypatch):
    """Let each silence pass at once, and return a function that gives the longest so far."""
    waits = [0]
    monkeypatch.setattr(silence, "monotonic", lambda: 0.0)
    monkeypatch.setattr(Stream, "gather", lambda link, until, call: waits.append(until) or b"")
    return lambda: max(waits)


def test_an_adapter_that_pauses_in_its_last_number():
    step = (b"P,1", b"0," + FIVE + b"17", 0.25, b"9.7500")
    with Peer(step) as peer, MechMind.adapter(peer.host, peer.port, protocol=Adapter()) as mm:
        assert mm.vision(1).locate()[0].pose.c == 179.75


def test_version_1_6_that_pauses_in_its_last_number():
    steps = TRIGGER[0], b"101, 1102"
    fetch = b"102,1\r", b"102, 1100, " + POINT + b"6", 0.25, b"4"
    with Peer(steps, fetch) as peer, MechMind.tcp(peer.host, peer.port, version="1.6") as mm:
        assert mm.vision(1).locate()[0].speed == 64


@pytest.mark.parametrize(
    ("choices", "reply", "wait"),
    [
        ({}, b"0," + SIX, AT_ONCE),
        ({}, b"0,1994.9217,-192.198,506.4646,-23.5336,-0.2311,173.6517", AT_ONCE),
        ({}, b"0," + FIVE + b"179.7,", AT_ONCE),
        ({}, b"0,1.00,2.50,3.25,4.00,5.00,179.75", AT_ONCE),
        ({"decimals": 1}, b"0,1.0,2.5,3.0,4.0,5.0,179.7", AT_ONCE),
        ({"count": True}, b"0,2," + SIX + b"," + SIX, AT_ONCE),
        ({"labels": True}, b"0," + SIX + b",0", AT_ONCE),
        ({"labels": {"bolt": 1, "bolt2": 2}}, b"0," + SIX + b",bolt2", AT_ONCE),
        ({"labels": {"bolt": 1, "bolt2": 2}}, b"0," + SIX + b",bolt", LONG),
        ({"labels": True}, b"0," + SIX + b",1", LONG),
        ({}, b"0,1994.9217,-192.198,506.4646,-23.5336,-0.2311,17", LONG),
        ({}, b"0,1.0,2.5,3.0,4.0,5.0,179.7", LONG),
        ({}, b"0,1.25,2.25,3.25,4.25,5.25,179.75", LONG),
        ({}, b"0,1.123456,2.0,3.0,4.0,5.0,179.7512", LONG),
        ({}, b"0,1," + FIVE, LONG),
        ({"decimals": 0}, b"0,1,2,3,4,5,17", LONG),
        ({"path": "pose"}, b"0," + SIX + b",", LONG),
        ({"path": "pose", "count": True, "motions": (1, 2)}, b"0,1," + SIX + b",1", AT_ONCE),
        ({"path": "pose", "count": True, "motions": (1, 12)}, b"0,1," + SIX + b",1", LONG),
    ],
)
@pytest.mark.filterwarnings("ignore:This adapter's path has neither")
def test_an_adapters_reply_waits_only_if_it_may_go_on(choices, reply, wait, waited):
    with (
        Peer((b"P,1", reply)) as peer,
        MechMind.adapter(peer.host, peer.port, protocol=Adapter(**choices)) as mm,
    ):
        assert mm.viz.plan() if "path" in choices else mm.vision(1).locate()
    assert waited() == wait


@pytest.mark.parametrize(
    ("reply", "wait"), [(b"3", SHORT), (b"1,0,0,0,0,0,0", SHORT), (b"1", LONG)]
)
def test_a_refusal_waits_long_only_if_it_may_be_another_status(reply, wait, waited):
    protocol = Adapter(statuses={"ok": 1100})
    with (
        Peer((b"P,1", reply)) as peer,
        MechMind.adapter(peer.host, peer.port, protocol=protocol) as mm,
        pytest.raises(StatusError),
    ):
        mm.vision(1).locate()
    assert waited() == wait


@pytest.mark.parametrize(
    ("asked", "reply", "wait"),
    [
        (b"202", b"202, 2104", SHORT),
        (b"102,1", b"102, 1002", SHORT),
        (b"102,1", b"102, 1011, 1", SHORT),
        (b"102,1", b"102, 1100, " + POINT + b"0", SHORT),
        (b"102,1", b"102, 1100, " + POINT + b"64", SHORT),
        (b"102,1", b"102, 1100, " + POINT + b"10", LONG),
        (b"206", b"206, 2102" + b", -1" * 64, SHORT),
        (b"206", b"206, 2102" + b", 1" * 64, LONG),
        (b"207,1", b"207, 2109, 17", LONG),
        (b"110,1", b"110,1100,1,1,1,2,3,4,5,6,0,2.5,", LONG),
        (b"601", b"601, 0", SHORT),
        (b"601", b"601, 10", LONG),
    ],
)
def test_an_unmarked_reply_waits_long_only_if_it_may_go_on(asked, reply, wait, waited):
    with scripted((asked + b"\r", reply), version="1.7", quiet=None) as mm:
        calls = {
            b"102": mm.vision(1).targets,
            b"110": mm.vision(1).custom_targets,
            b"202": mm.viz.stop,
            b"206": lambda: mm.viz.outputs(4),
            b"207": lambda: mm.viz.read_parameter(1),
            b"601": mm.notification,
        }
        with contextlib.suppress(StatusError):
            calls[asked[:3]]()
    assert waited() == wait


def test_the_users_own_quiet_time_counts_for_every_reply(waited):
    with (
        Peer((b"P,1", b"0,1,2,3,4,5,6")) as peer,
        MechMind.adapter(peer.host, peer.port, quiet=0.3, protocol=Adapter()) as mm,
    ):
        assert mm.vision(1).locate()[0].pose.c == 6
    assert waited() == 0.3


def test_the_long_wait_may_pass_the_deadline_of_a_reply_that_came_in_time(waited):
    link = SimpleNamespace(gather=partial(Stream.gather, None))
    assert silence.read_until_silent(link, None, Call(0.5, Token("device")), lambda: True) == b""
    assert waited() == LONG
