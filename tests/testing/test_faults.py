"""Every simulator takes every fault in one line, and keeps the commands that it ran."""

import pytest

from visionclient import BadRequest, LinkError, NothingFound, ProtocolError, ReplyTimeout, Retry
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

VENDORS = {
    "mechmind": (MechMindSim, lambda mm: mm.vision(1).switch_recipe(2), "103,1,2", 1012),
    "alignplus": (AlignPlusSim, lambda ap: ap.begin_hand_eye(1), "HEB,2001", -11005),
    "feedware": (FeedWareSim, lambda fw: fw.camera.set_int("T12", 1), "SIT0121", -1),
}
FAULTS = {
    "status": (lambda faults, code: faults.status(code), BadRequest, False),
    "short delay": (lambda faults, code: faults.delay(0.01), None, True),
    "long delay": (lambda faults, code: faults.delay(60), ReplyTimeout, True),
    "silence": (lambda faults, code: faults.silence(), ReplyTimeout, True),
    "restart": (lambda faults, code: faults.restart(), LinkError, False),
    "split": (lambda faults, code: faults.split(), None, True),
    "corrupt": (lambda faults, code: faults.corrupt(), ProtocolError, True),
    "drop before": (lambda faults, code: faults.drop("before"), LinkError, False),
    "drop after": (lambda faults, code: faults.drop("after"), LinkError, True),
}


@pytest.mark.parametrize(("kind", "call", "text", "code"), VENDORS.values(), ids=VENDORS)
@pytest.mark.parametrize(("order", "error", "ran"), FAULTS.values(), ids=FAULTS)
def test_a_fault_strikes_once(kind, call, text, code, order, error, ran):
    timeout = 0.3 if error is ReplyTimeout else 5
    with kind() as sim, sim.client(timeout=timeout, retry=Retry(1)) as client:
        order(sim.faults, code)
        if error:
            with pytest.raises(error):
                call(client)
        else:
            call(client)
        assert [command.text for command in sim.commands] == [text] * ran
        assert len(sim.faults) == 0
        call(client)


def test_a_fault_waits_for_its_command_and_can_be_taken_back(mechmind_sim, mechmind_client):
    mechmind_sim.faults.status(1001, on=901, skip=1)
    mechmind_client.viz.stop()
    assert [mechmind_client.status().ready for _ in range(3)] == [True, False, True]
    mechmind_sim.faults.status(1001)
    mechmind_sim.faults.clear()
    mechmind_sim.clear_commands()
    assert mechmind_client.status().ready and len(mechmind_sim.commands) == 1


def test_a_port_in_use_and_a_wait_in_vain_are_reported(mechmind_sim):
    with pytest.raises(LinkError, match="cannot listen"):
        MechMindSim(port=mechmind_sim.port).start()
    with pytest.raises(TimeoutError):
        mechmind_sim.wait_until(lambda: False, timeout=0.01)


WIRES = ["tcp", "modbus", "s7", "s7_server", "melsec", "image", "adapter"]


@pytest.mark.parametrize("wire", WIRES)
def test_a_fault_takes_a_project_and_a_number_of_times_on_every_wire(wire):
    options = {"adapter": {"request": ["trigger", "project"]}} if wire == "adapter" else {}
    with MechMindSim(wire, **options) as sim, sim.client(retry=Retry(1)) as mm:
        sim.fill(1), sim.fill(1, project=2)
        sim.faults.status(1003, on=101, project=2, times=2)
        for _ in range(2):
            assert mm.vision(1).locate()
            with pytest.raises(NothingFound):
                mm.vision(2).locate()
        assert mm.vision(2).locate()
        sim.faults.check()


def test_a_fault_persists_until_it_is_cleared(feedware_sim, feedware_client):
    feedware_sim.faults.status(0, on="GF", times=None)
    for _ in range(3):
        with pytest.raises(BadRequest):
            feedware_client.camera.job()
    feedware_sim.faults.check()
    feedware_sim.faults.clear()
    assert feedware_client.camera.job() == "washer.job"


def test_a_fault_that_struck_too_seldom_is_named():
    with MechMindSim() as sim, sim.client() as mm:
        sim.faults.delay(0, on=901, times=3)
        mm.status()
        with pytest.raises(AssertionError, match=r"delay on 901 \(2 more\)"):
            sim.faults.check()
        sim.faults.clear()


def test_a_restart_loses_the_same_on_every_vendor(alignplus_sim, feedware_sim):
    feedware_sim.job = "7bolt.job"
    feedware_sim.faults.restart(on="GF")
    with feedware_sim.camera(retry=Retry(wait=0)) as camera:
        assert camera.job() == "washer.job"
    alignplus_sim.run_time = 1000
    with alignplus_sim.client() as ap:
        ap.find_async(5, "P", (0, 0, 0))
        alignplus_sim.faults.restart()
        with pytest.raises(LinkError):
            ap.begin_hand_eye(1)
    assert alignplus_sim.running == []


def test_a_grip_where_no_part_is_breaks_a_rule(mechmind_sim):
    (part,) = mechmind_sim.fill(1)
    assert [mechmind_sim.grip(part.pose) for _ in range(2)] == [True, False]
    (rule,) = mechmind_sim.broken_rules()
    assert "where no part is" in rule
