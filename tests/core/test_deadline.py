"""One deadline for all calls in a block."""

import itertools
import math
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from visionclient import MechMind, ReplyTimeout, Retry, deadline
from visionclient._core import scope
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.server import free_port

PATIENT = {"timeout": 1000, "retry": Retry(1000, 1000, 1000)}


@pytest.fixture
def expire(monkeypatch):
    """Stop the deadline's clock, and return a function that lets a day pass on it."""
    now = [0.0]
    monkeypatch.setattr(scope, "monotonic", lambda: now[0])
    return lambda *_: now.append(now.pop() + 86_400)


def names(sim):
    return [command.name for command in sim.commands]


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "s7_server", "melsec", "image"])
def test_it_ends_a_wait_for_a_reply_and_the_late_reply_answers_nothing(wire, expire):
    with MechMindSim(wire) as sim, sim.client(**PATIENT) as mm, ThreadPoolExecutor() as pool:
        sim.fill(2)
        gate = sim.faults.hold(on=102)
        pool.submit(lambda: expire(sim.wait_until(lambda: "102" in names(sim), 30)))
        with deadline(1), pytest.raises(ReplyTimeout, match="deadline") as caught:
            mm.vision(1).locate()
        assert caught.value.outcome_unknown and names(sim).count("101") == 1
        (part,) = sim.fill(1)
        gate.set()
        assert [target.pose for target in mm.vision(1).locate()] == [part.pose]


def test_it_covers_the_pauses_between_attempts():
    mm = MechMind.tcp("127.0.0.1", free_port("127.0.0.1"), **{"version": "2.2"} | PATIENT)
    with deadline(0.02), pytest.raises(ReplyTimeout, match="deadline") as caught:
        mm.viz.stop()
    assert not caught.value.outcome_unknown


def test_it_covers_all_pages(mechmind_sim, mechmind_client, expire):
    mechmind_sim.on_traffic = lambda way, data: data.startswith(b"102,1100") and expire()
    with deadline(1), pytest.raises(ReplyTimeout) as caught:
        mechmind_client.vision(1).locate()
    assert caught.value.outcome_unknown and names(mechmind_sim) == ["101", "102"]


def test_after_it_nothing_is_sent_and_the_connection_stays(mechmind_sim, mechmind_client):
    mechmind_client.open()
    with deadline(0), deadline(1000):  # The inner one does not lengthen it.
        for _ in range(2):
            with pytest.raises(ReplyTimeout) as caught:
                mechmind_client.viz.stop()
    assert not caught.value.outcome_unknown and mechmind_sim.commands == []
    assert "not connected" not in repr(mechmind_client) and mechmind_client.status().ready


def test_no_callback_is_called_after_it(mechmind_client, expire):
    robot = SimRobot()
    with deadline(1), pytest.raises(ReplyTimeout, match="deadline"):
        mechmind_client.calibrate(robot, settle=0, progress=expire)
    assert len(robot.moves) == 1


@pytest.mark.parametrize(
    ("call", "command", "named"),
    [
        (lambda mm: mm.viz.plan(start="device_default"), "205", r"viz\.plan\(\)"),
        (lambda mm: mm.vision(1).locate(), "102", r"locate\(\)"),
        (lambda mm: mm.vision(1).trigger().targets(), "102", r"targets\(\)"),
        (lambda mm: mm.status(), "901", "command 901"),
    ],
)
def test_a_call_that_gives_up_its_turn_names_the_holder(
    mechmind_sim, mechmind_client, call, command, named
):
    gate = mechmind_sim.faults.hold(on=int(command))
    with ThreadPoolExecutor() as pool:
        holder = pool.submit(call, mechmind_client)
        mechmind_sim.wait_until(lambda: command in names(mechmind_sim))
        with deadline(0.01), pytest.raises(ReplyTimeout, match=rf"held by {named}\.") as caught:
            mechmind_client.status()
        gate.set()
        assert not (caught.value.outcome_unknown or holder.exception())  # Its link was kept.


def test_the_feeder_is_stopped_after_it(feedware_sim, feedware_client, expire):
    sim = feedware_sim
    with deadline(1), pytest.raises(ReplyTimeout, match="deadline"):
        with feedware_client.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            expire()
            feeder.pick_all(print)
    assert not (sim.automatic or sim.streaming or sim.picked)


def test_a_read_that_passes_it_does_not_end_production(feedware_sim, feedware_client):
    sim, fw = feedware_sim, feedware_client
    sim.cells["A1"], sim.cells["A2"] = 1, 2
    with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
        gate = sim.faults.hold(on="GV")
        with deadline(0.05), pytest.raises(ReplyTimeout, match="deadline"):
            fw.camera.get_float("A1")
        gate.set()
        assert fw.camera.get_float("A2") == 2
        assert feeder.pick_all(lambda pick: None, count=1) == 1
    assert "visionclient-exchange" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("seconds", [-1, float("nan"), "2", None])
def test_bad_seconds(seconds):
    with pytest.raises((TypeError, ValueError), match="seconds"):
        deadline(seconds)


def test_any_wait_within_a_sequence_says_that_its_commands_have_run(mechmind_client):
    session = mechmind_client._session
    waits = [
        lambda: session.waiter.check(),
        lambda: session.waiter.pause(1),
        lambda: list(session.waiter.polling(math.inf, 1)),
        lambda: session.waiter.wait(math.inf, bool),
    ]
    for has_run, wait in itertools.product((False, True), waits):
        with session.sequence("work"):
            if has_run:
                mechmind_client.viz.stop()
            with deadline(0), pytest.raises(ReplyTimeout) as caught:
                wait()
        assert caught.value.outcome_unknown is has_run
        mechmind_client.close()  # The second round has the waiter that this makes.


def test_a_feeders_calibration_that_it_ends_between_two_polls_has_run(feedware_sim, expire):
    with feedware_sim.client(settle=0) as fw:
        give_way = fw._station.give_way
        fw._station.give_way = lambda work: expire() if "calibration" in work else give_way(work)
        fw._station.camera.get_value = lambda cell, lines: "NoPart"
        with deadline(1), pytest.raises(ReplyTimeout, match="deadline") as caught:
            fw.calibrate(SimRobot())
    assert caught.value.outcome_unknown and "SE1" in [c.text for c in feedware_sim.commands]


def test_a_restart_that_it_ends_has_been_sent(feedware_client, expire):
    camera = feedware_client.camera
    camera.online = lambda: expire() or camera.get_value("A0")
    with deadline(1), pytest.raises(ReplyTimeout, match="deadline") as caught:
        camera.restart()
    assert caught.value.outcome_unknown
