"""Clients on one computer see each other, so that none gets another's result or a part of one."""

import subprocess
import sys
import threading
import time

import pytest

from tests.mechmind.scripted import xs
from visionclient import ReplyTimeout, Unsafe, deadline
from visionclient.cli.main import main
from visionclient.sim import MechMindSim
from visionclient.sim.mechmind import Part, Project

OTHER_PROGRAM = """
import sys
from visionclient import MechMind
vision = MechMind.tcp("127.0.0.1", int(sys.argv[1]), version="2.2").vision(1)
vision.switch_recipe(1)
print("ready", flush=True)
print({target.pose.x for _ in range(40) for target in vision.locate()})
"""


@pytest.fixture
def sim():
    with MechMindSim() as sim:
        yield sim


def send(sim, command):
    return main(["send", f"mechmind://{sim.host}:{sim.port}?version=2.2", command])


def test_two_programs_each_get_the_parts_of_their_own_recipe(sim):
    sim.projects[1].recipes = {n: [Part((n, 0, 0, 0, 0, 0))] for n in (1, 2)}
    command = [sys.executable, "-c", OTHER_PROGRAM, str(sim.port)]
    with sim.client() as mm, subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as other:
        mm.vision(1).switch_recipe(2)
        assert other.stdout.readline() == "ready\n"
        assert {x for _ in range(40) for x in xs(mm.vision(1).locate())} == {2}
        assert other.stdout.read() == "{1.0}\n"


@pytest.mark.parametrize("command", ["102,1", "101,1,0,0", "103,1,2", "100,1,0,1"])
def test_a_command_sent_by_hand_ends_the_run_of_a_program(sim, command):
    with sim.client() as mm:
        run = mm.vision(1).trigger()
        assert send(sim, command) == 0
        for fetch in (run.targets, mm.vision(1).targets):
            with pytest.raises(Unsafe, match="Another program"):
                fetch()
        assert len(mm.vision(1).locate()) == 27


@pytest.fixture
def network(sim, monkeypatch):
    """Hold the first fetch up on its way, until `lets_through` is set."""

    def run(fields):
        if fields[0] == "102" and not holds.is_set():
            holds.set()
            while not lets_through.is_set():
                yield time.monotonic() + 0.001
        return (yield from usual_run(fields))

    holds, lets_through, usual_run = threading.Event(), threading.Event(), sim._device.run
    monkeypatch.setattr(sim._device, "run", run)
    return holds, lets_through


def no_trigger_gets_through(sim):
    before = len(sim.commands)
    with sim.client() as mm, pytest.raises(ReplyTimeout), deadline(0.05):
        mm.vision(1).locate()
    return len(sim.commands) == before


def test_the_fetch_of_a_closed_client_holds_up_only_its_project(sim, network):
    sim.fill(1, project=2)
    with sim.client() as first:
        run = first.vision(1).trigger()
        with pytest.raises(ReplyTimeout), deadline(0.2):
            run.targets()
    assert network[0].wait(5) and no_trigger_gets_through(sim)
    with sim.client() as second:
        assert len(second.vision(2).locate()) == 1


def test_it_is_held_up_only_until_the_timeout_of_that_fetch(sim, network):
    with sim.client(timeout=0.4) as first:
        run = first.vision(1).trigger()
        with pytest.raises(ReplyTimeout), deadline(0.2):
            run.targets()
    with sim.client() as second:
        assert len(second.vision(1).locate()) == 27


def test_the_fetch_of_a_killed_program_holds_up_its_project(sim, network):
    command = [sys.executable, "-c", OTHER_PROGRAM, str(sim.port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as other:
        is_held = network[0].wait(30)
        other.kill()
    assert is_held and no_trigger_gets_through(sim)


def test_a_cancelled_fetch_that_has_been_answered_holds_up_nobody(sim, network, caplog):
    with sim.client() as first:
        run = first.vision(1).trigger()
        with pytest.raises(ReplyTimeout), deadline(0.2):
            run.targets()
        network[1].set()
        for abandoned in first._session.link._abandoned:
            abandoned.wait(first._session.waiter)
    with sim.client() as second:
        assert len(second.vision(1).locate()) == 27
    assert "given up" not in caplog.text


def test_another_project_is_left_alone(sim):
    sim.projects[2] = Project(sim.projects[1].parts)
    with sim.client() as mm, sim.client() as other:
        run = mm.vision(1).trigger()
        other.vision(2).locate()
        assert len(run.targets()) == 27


def test_outputs_are_not_those_of_another_clients_plan(sim):
    with sim.client() as mm, sim.client() as other:
        mm.viz.plan(start="device_default")
        other.viz.plan(start="device_default")
        with pytest.raises(Unsafe, match="Another program"):
            mm.viz.outputs(4)
        assert list(mm.viz.outputs(4, external_trigger=True)) == [1, 3, 5, 6]


def test_an_external_triggers_result_is_whole_or_thrown_away(sim):
    with sim.client() as mm:
        assert send(sim, "101,1,0,0") == send(sim, "102,1") == 0
        with pytest.raises(Unsafe, match="thrown away"):
            mm.vision(1).targets(external_trigger=True)
        sim._device.trigger(1, 0, {})  # As a PLC would, of which this computer knows nothing.
        targets = mm.vision(1).targets(external_trigger=True)
        assert (len(targets), targets.project, targets.time) == (27, 1, None)


def test_a_result_that_a_setting_has_thrown_away_is_not_blamed_on_another_thread(mechmind_client):
    vision = mechmind_client.vision(1)
    vision.trigger()
    vision.switch_recipe(2)
    with pytest.raises(Unsafe, match="thrown away"):
        vision.targets()
