"""The device keeps a message for 3 s, so the client asks before a fetch that may take longer."""

import pytest

import visionclient as vc
from tests.mechmind.scripted import START, TRIGGER, page, scripted
from tests.peers import CLOSE, Peer
from visionclient.testing import ReplayDevice

FETCH = (b"102,1\r", page(b"102,1100", [1]))
NONE = (b"601\r", b"601,0\r")


def message(number):
    return b"601\r", b"601,%d\r" % number


def test_messages_from_the_start_of_a_locate_are_kept(tmp_path):
    def program(mm):
        mm.vision(1).locate()
        return [mm.notification() for _ in range(3)]

    steps, trace = (TRIGGER, message(1001), message(1002), NONE, FETCH, NONE), tmp_path / "trace"
    with Peer(*steps) as peer:
        url = f"mechmind://{peer.host}:{peer.port}?notifications=true&version=2.2"
        with vc.connect(url, record=trace) as mm:
            assert program(mm) == [1001, 1002, None]
    with ReplayDevice(trace) as device, device.client() as mm:
        assert program(mm) == [1001, 1002, None]


def test_the_client_asks_only_once_the_program_has_asked():
    with scripted(TRIGGER, FETCH, NONE, TRIGGER, message(7), NONE, FETCH) as mm:
        for expected in (None, 7):
            mm.vision(1).locate()
            assert mm.notification() == expected


def test_a_plan_asks_again_behind_its_branches():
    steps = START, NONE, (b"203,5,1\r", b"203,2105\r"), message(7), NONE
    with scripted(*steps, (b"205,2\r", page(b"205,2100", [1])), notifications=True) as mm:
        mm.viz.plan(branches={5: 1})
        assert mm.notification() == 7


def test_it_does_not_ask_when_told_so():
    with scripted(NONE, TRIGGER, FETCH, notifications=False) as mm:
        mm.notification()
        assert len(mm.vision(1).locate()) == 1


def test_version_1_6_is_never_asked():
    with scripted(TRIGGER, FETCH, version="1.6", notifications=True) as mm:
        assert len(mm.vision(1).locate()) == 1


def test_endless_messages_do_not_hold_up_the_fetch():
    with scripted(TRIGGER, *[message(7)] * 16, FETCH, notifications=True) as mm:
        assert len(mm.vision(1).locate()) == 1


def test_a_link_that_breaks_at_the_question_does_not_hide_that_the_trigger_ran():
    with scripted((*TRIGGER, CLOSE), notifications=True) as mm, pytest.raises(vc.LinkError) as info:
        mm.vision(1).trigger()
    assert info.value.outcome_unknown
