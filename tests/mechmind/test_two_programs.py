"""Clients on one computer see each other, so that none gets another's result or a part of one."""

import subprocess
import sys

import pytest

from tests.mechmind.scripted import xs
from visionclient import Unsafe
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
