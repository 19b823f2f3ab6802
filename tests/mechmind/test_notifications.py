"""The device keeps a message for 3 s, and does not say from which run it is."""

import pytest

import visionclient as vc
from tests.mechmind.scripted import START, TRIGGER, page, scripted
from tests.peers import CLOSE, Peer
from visionclient.sim import MechMindSim
from visionclient.sim.mechmind import Project
from visionclient.testing import ReplayDevice

FETCH = (b"102,1\r", page(b"102,1100", [1]))
NONE = (b"601\r", b"601,0\r")


def message(number):
    return b"601\r", b"601,%d\r" % number


def test_messages_from_the_start_of_the_first_locate_are_kept(tmp_path):
    def program(mm):
        mm.vision(1).locate()
        return [mm.notification() for _ in range(3)]

    trace = tmp_path / "trace"
    with Peer(NONE, TRIGGER, message(1001), message(1002), NONE, FETCH, NONE) as peer:
        url = f"mechmind://{peer.host}:{peer.port}?notifications=true&version=2.2"
        with vc.connect(url, record=trace) as mm:
            assert program(mm) == [1001, 1002, None]
    with ReplayDevice(trace) as device, device.client() as mm:
        assert program(mm) == [1001, 1002, None]


def test_a_client_that_does_not_watch_for_them_gives_none():
    with scripted(TRIGGER, FETCH) as mm:
        mm.vision(1).locate()
        with pytest.raises(vc.Unsafe, match="notifications=True"):
            mm.notification()


def test_no_message_of_the_last_run_is_given_for_this_one():
    first = NONE, TRIGGER, message(7), NONE, FETCH
    with scripted(*first, message(8), NONE, TRIGGER, NONE, NONE, notifications=True) as mm:
        mm.vision(1).locate()
        mm.vision(1).trigger()
        assert mm.notification() is None


@pytest.mark.parametrize(("wire", "version"), [("tcp", "1.6"), ("modbus", "2.2"), ("image", "2.2")])
def test_the_same_where_messages_come_unasked(wire, version):
    with MechMindSim(wire, version=version) as sim, sim.client(notifications=True) as mm:
        sim.fill(1)
        for number in (7, 8):
            sim.projects[1].notifications = [number]
            mm.vision(1).locate()
        assert [mm.notification(10), mm.notification()] == [8, None]


def test_two_projects_that_are_triggered_together_both_give_their_message():
    with MechMindSim() as sim, sim.client(notifications=True) as mm:
        sim.projects = {n: Project(sim.fill(1), notifications=[n]) for n in (1, 2)}
        for _ in range(2):
            runs = [mm.vision(project).trigger() for project in (1, 2)]
            assert [mm.notification() for _ in range(3)] == [1, 2, None]
            assert all(run.targets() for run in runs)


def test_a_plan_asks_again_behind_its_branches():
    steps = NONE, START, NONE, (b"203,5,1\r", b"203,2105\r"), message(7), NONE
    with scripted(*steps, (b"205,2\r", page(b"205,2100", [1])), notifications=True) as mm:
        mm.viz.plan(start="device_default", branches={5: 1})
        assert mm.notification() == 7


def test_version_1_6_is_never_asked():
    with scripted(TRIGGER, FETCH, version="1.6", notifications=True) as mm:
        assert len(mm.vision(1).locate()) == 1


def test_endless_messages_do_not_hold_up_the_fetch():
    endless = [message(7)] * 16
    with scripted(*endless, TRIGGER, *endless, FETCH, notifications=True) as mm:
        assert len(mm.vision(1).locate()) == 1


def test_a_link_that_breaks_at_the_question_does_not_hide_that_the_trigger_ran():
    with scripted(NONE, (*TRIGGER, CLOSE), notifications=True) as mm:
        with pytest.raises(vc.LinkError) as caught:
            mm.vision(1).trigger()
    assert caught.value.outcome_unknown
