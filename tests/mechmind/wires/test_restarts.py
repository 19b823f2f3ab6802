"""A vision system that restarts behind a link that stays up. Only its heartbeat shows that."""

import pytest

from tests.mechmind.scripted import ONCE
from visionclient import LinkError, Retry
from visionclient.mechmind.wires import heartbeat
from visionclient.sim.mechmind import MechMindSim, Part

AWAY = 0.4


@pytest.fixture
def away(monkeypatch):
    """Let the heartbeat be overdue soon, but only while the simulator is restarting."""

    def watch(sim):
        def note(self, level):
            is_away = any(fault_is_due) and not any(
                command.name == fault_is_due[0] for command in sim.commands[fault_is_due[1] :]
            )
            monkeypatch.setattr(heartbeat, "_OVERDUE", AWAY / 2 if is_away else 60)
            return usual(self, level)

        def restart(on):
            fault_is_due[:] = str(on), len(sim.commands)
            sim.faults.restart(AWAY, on=on)

        fault_is_due, usual = [], heartbeat.Heartbeat.note
        monkeypatch.setattr(heartbeat.Heartbeat, "note", note)
        return restart

    return watch


def two_recipes(sim):
    second = sim.fill(5)[3:]
    sim.fill(3)
    sim.projects[1].recipes = {1: None, 2: second}
    return [part.pose for part in second]


@pytest.mark.parametrize("wire", ["s7", "melsec", "image"])
def test_locate_starts_over_with_its_recipe(wire, away):
    with MechMindSim(wire) as sim, sim.client(retry=Retry(wait=0)) as mm:
        expected = two_recipes(sim)
        away(sim)(on=101)
        assert [target.pose for target in mm.vision(1).locate(recipe=2)] == expected


def test_an_earlier_recipe_is_sent_again(away):
    with MechMindSim("melsec") as sim, sim.client(retry=Retry(wait=0)) as mm:
        expected, project = two_recipes(sim), mm.vision(1)
        project.switch_recipe(2)
        away(sim)(on=101)
        assert [target.pose for target in project.locate()] == expected


def test_nothing_left_after_a_restart_is_not_the_end(away):
    with MechMindSim("image") as sim, sim.client(retry=ONCE) as mm:
        run = mm.vision(1)
        run.trigger()
        away(sim)(on=102)
        with pytest.raises(LinkError, match="does not show that the result is at its end"):
            run.targets()


@pytest.mark.parametrize("wire", ["modbus", "s7", "image"])
def test_a_hold_up_counts_as_a_restart_only_within_a_command(wire, monkeypatch):
    now, held_up = [0], []

    def note(self, level):
        if held_up and sim.commands[-1].name == "101":
            now[0] += held_up.pop()
        return usual(self, level)

    usual = heartbeat.Heartbeat.note
    monkeypatch.setattr(heartbeat.Heartbeat, "note", note)
    monkeypatch.setattr(heartbeat, "monotonic", lambda: now[0])
    with MechMindSim(wire) as sim, sim.client(retry=ONCE) as mm:
        expected, project = two_recipes(sim), mm.vision(1)
        project.switch_recipe(2)
        now[0] += 60
        assert [target.pose for target in project.locate()] == expected
        held_up.append(60)
        with pytest.raises(LinkError, match=r"this program was held up.*103"):
            project.locate()


@pytest.mark.parametrize(
    ("polls", "stands"),
    [
        ([(0, 0), (0.6, 0), (1.2, 0)], False),
        ([(0, 0), (0.7, 0), (1.3, 0)], True),
        ([(0, 0), (0.7, 1), (1.3, 1)], False),
        ([(0, 0), (2.0, 0), (2.1, 0)], False),  # It may have flipped twice between two polls.
        ([(0, 0), (0.9, 0), (3.5, 1)], False),
        ([(0, 0), (1.0, 0), (3.1, 0), (4.0, 1)], True),  # The program was held up in a restart.
        ([(0, 0), (0.1, 0), (30, 1)], True),  # It was held up all through one.
        ([(0, 0), (2.0, 1), (3.0, 1), (4.0, 0)], True),  # The first flip may be an early one.
        ([(0, 0), (3.0, 0), (3.1, 1), (4.0, 0)], True),  # So it may if a poll's answer was late.
        ([(n / 5, n // 5 % 2) for n in range(100)], False),
    ],
)
def test_when_the_heartbeat_stands_still(polls, stands, monkeypatch):
    monkeypatch.setattr(heartbeat, "monotonic", lambda: 0)
    beat = heartbeat.Heartbeat()
    for now, level in polls:
        monkeypatch.setattr(heartbeat, "monotonic", lambda now=now: now)
        verdict = beat.note(level)
    assert verdict is stands


@pytest.mark.parametrize("in_production", [False, True])
def test_our_server_sees_a_quick_restart_between_the_recipe_and_the_trigger(
    monkeypatch, in_production
):
    with MechMindSim("s7_server") as sim, sim.client() as mm:
        sim.projects[1].recipes = {1: None, 2: [Part((222, 0, 100, 0, 0, 180))]}
        wire, restarts = mm._driver.wire, []
        run = wire.run

        def restart_first(request, call):
            if request.command == 101 and restarts:
                restarts.pop()()
            return run(request, call)

        monkeypatch.setattr(wire, "run", restart_first)
        vision = mm.vision(1, recipe=2)
        if in_production:
            with vision.production() as bin:
                with bin.pick():
                    restarts.append(sim.restart)
                with bin.pick() as pick:
                    assert pick.target.pose.x == 222
        else:
            restarts.append(sim.restart)
            with pytest.raises(LinkError, match="left during"):
                vision.trigger()
        assert not restarts
