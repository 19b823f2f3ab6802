"""The fault explorer finds planted bugs, passes sound programs, and outlasts those that hang."""

import asyncio
import contextlib
import sys
import threading
from functools import partial

import pytest

import visionclient as vc
from tests.testing.exploring import only_faults
from visionclient import aio
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.testing import cases, explore, explorer


def a_bin(parts=2, wire="tcp"):
    sim = MechMindSim(wire)
    sim.fill(parts)
    return sim


def pick_one(sim):
    with sim.client() as mm:
        sim.grip(mm.vision(1).locate(recipe=1)[0].pose)


def test_each_fault_and_each_status_is_tried_at_each_step():
    report = explore(pick_one, a_bin)
    report.check()
    assert report.runs == len(report.cases) and report.cases[0].fault == "no fault"
    for command in ("103", "101", "102"):
        faults = {case.fault for case in report.cases if case.command == command}
        statuses = {f"status {code}" for code in vc.mechmind.status_table(int(command))}
        lost = {f"link lost {when}" for when in ("before", "during", "after", "for good")}
        assert faults > statuses | lost | {"silence", "garbage", "restart"}
    outcomes = {case.name: case.outcome for case in report.cases}
    assert outcomes["102,1 #1: status 1002"] == "NothingFound"
    assert outcomes["101,1 #1: status 1007"] == "returned"
    assert outcomes["101,1 #1: status 1007 for good"] == "Busy"
    assert sum(record["runs"] for record in report.to_records()) == report.runs
    assert len(report.to_records()) == len(set(outcomes.values()))
    assert "NothingFound" in report._repr_html_()


def test_old_targets_that_are_reused_after_an_error_are_found(monkeypatch, capsys):
    def program(sim):
        with sim.client() as mm:
            targets = mm.vision(1).locate()
            for _ in range(2):
                print("gripping")
                sim.grip(targets[0].pose)
                with contextlib.suppress(vc.VisionError):
                    targets = mm.vision(1).locate()

    only_faults(monkeypatch, "status 1023")
    report = explore(program, a_bin)
    failure = report.failures[0]
    assert (failure.command, failure.fault) == ("101", "status 1023")
    assert "where no part is" in failure.outcome and "gripping" in failure.output
    with pytest.raises(AssertionError, match=f"only='{failure.name}'"):
        report.check()
    assert not capsys.readouterr().out
    again = explore(program, a_bin, only=failure.name)
    assert (again.runs, again.failures) == (2, [failure]) and capsys.readouterr().out


@pytest.mark.parametrize(("empty", "failures"), [(vc.StatusError, 3), (vc.NothingFound, 0)])
def test_any_status_that_is_taken_for_an_empty_bin_is_found(monkeypatch, empty, failures):
    def program(sim):
        with sim.client() as mm, contextlib.suppress(empty):
            while True:
                sim.grip(mm.vision(1).locate()[0].pose)
        assert not sim.projects[1].parts, "parts are left"

    only_faults(monkeypatch, "status 1023", "status 1001")
    report = explore(program, partial(a_bin, 1))
    assert len(report.failures) >= failures and bool(report.failures) == bool(failures)
    if failures:
        first = report.to_records()[0]
        assert first["runs"] == len(report.failures) and "parts are left" in first["outcome"]
        assert "test_explore.py, line" in first["outcome"]
        with pytest.raises(AssertionError) as caught:
            report.check()
        assert caught.value.__cause__ is report.failures[0].error


def test_a_fetch_that_is_repeated_for_ever_is_found(monkeypatch):
    def program(sim):
        with sim.client() as mm:
            while True:
                with contextlib.suppress(Exception):
                    return mm.vision(1).locate()

    only_faults(monkeypatch, "status 1002", "status 1002 for good", "restart")
    monkeypatch.setattr("visionclient.testing.explorer._LEAST_FLOOD", 50)
    (failure,) = explore(program, a_bin).failures
    assert failure.name == "102,1 #1: status 1002 for good" and "hangs" in failure.outcome


def spin():
    while True:
        pass


@pytest.mark.parametrize("hang", ["spin", "block", "await"])
def test_a_hang_does_not_stop_the_exploration(monkeypatch, hang):
    never = threading.Event()

    async def program(sim):
        try:
            async with aio.MechMind.tcp(sim.host, sim.port, version="2.2") as mm:
                await mm.viz.stop()
        except vc.LinkError:
            await {"spin": spin, "block": never.wait, "await": asyncio.Event().wait}[hang]()

    only_faults(monkeypatch, "link lost before", "garbage")
    monkeypatch.setattr(explorer, "_CLEAN_UP_TIME", 0.02)
    report = explore(program, a_bin, timeout=2)
    never.set()
    assert [case.outcome for case in report.cases] == [
        "returned",
        "The program hangs: it did not end in time.",
        "ProtocolError",
    ]
    for thread in threading.enumerate():
        if thread.name == "explored-program":
            thread.join(10)
            assert not thread.is_alive()


def test_of_a_loop_the_first_rounds_and_the_last_are_tried(monkeypatch):
    def program(sim):
        with sim.client() as mm:
            for _ in range(9):
                mm.vision(1).locate()

    only_faults(monkeypatch, "status 1002")
    names = [case.name for case in explore(program, a_bin).cases[1:]]
    assert names == [f"102,1 #{number}: status 1002" for number in (1, 2, 9)]


def test_a_later_page_is_a_step_of_its_own():
    pages = [cases.Step(name, name, 0) for name in ["101", "102", "102"] * 5]
    steps = [step._replace(number=number) for number, step in enumerate(pages)]
    kept = cases.first_and_last_rounds(steps, rounds=1)
    assert [step.number for step in kept] == [0, 1, 2, 3, 12, 13, 14]


@pytest.mark.parametrize("wire", ["modbus", "s7", "s7_server", "melsec", "image", "adapter"])
def test_every_wire_is_explored_with_the_same_outcomes(monkeypatch, wire):
    def program(sim):
        with sim.client(retry=vc.Retry(1)) as mm:
            mm.vision(1).locate(recipe=1)

    only_faults(monkeypatch, "garbage", "status 1012", step=1)
    outcomes = [case.outcome for case in explore(program, partial(a_bin, 1, wire)).cases]
    assert outcomes == ["returned", "ProtocolError", "BadRequest"]


def stall(monkeypatch, is_due):
    """Hold up the simulator as a busy computer does, at each command for which `is_due` is true.

    It lasts until the client has given up, or is seen to wait for longer than the short timeout.
    """
    choose = cases.Conversation._choose
    gave_up = threading.Event()

    def late(self, command, project):
        fault = choose(self, command, project)
        if self._trial and is_due(self, fault):
            gave_up.clear()
            gave_up.wait(0.3)
        return fault

    monkeypatch.setattr(cases.Conversation, "_choose", late)
    monkeypatch.setattr(explorer._Explorer, "_client_timeout", lambda self, least: least)
    monkeypatch.setattr(explorer, "_USUAL_TIMEOUT", 20.0)
    return lambda activity: isinstance(activity.error, vc.ReplyTimeout) and gave_up.set()


@pytest.mark.parametrize(
    ("fault", "crash"), [("garbage", vc.ProtocolError), ("link lost for good", vc.LinkError)]
)
def test_a_busy_computer_does_not_turn_a_fault_into_a_timeout(monkeypatch, fault, crash):
    def program(sim):
        with sim.client(retry=vc.Retry(1)) as mm, contextlib.suppress(vc.ReplyTimeout):
            mm.subscribe(listener)
            try:
                mm.viz.stop()
            except crash as error:
                assert isinstance(error, vc.ReplyTimeout), "the planted bug"

    listener = stall(monkeypatch, lambda conversation, fault: fault is not None)
    only_faults(monkeypatch, fault)
    (failure,) = explore(program, a_bin).failures
    assert "the planted bug" in failure.outcome


def test_a_client_that_the_program_builds_gets_short_waits_and_is_closed(monkeypatch):
    clients = []

    def program(sim):
        clients.append(vc.connect(f"alignplus://{sim.host}:{sim.port}?timeout=1000"))
        clients[-1].begin_hand_eye(1)

    only_faults(monkeypatch, "silence", "status -1001")
    report = explore(program, AlignPlusSim)
    assert [case.outcome for case in report.cases] == ["returned", "ReplyTimeout", "BadRequest"]
    assert not any(client.to_records()[0]["connected"] for client in clients)
    assert vc.connect("alignplus://127.0.0.1:1?timeout=1000").to_records()[0]["timeout"] == 1000


def test_a_crash_of_the_first_run_ends_the_exploration():
    def program(sim):
        with sim.camera() as camera:
            float(camera.job())

    report = explore(program, FeedWareSim)
    assert report.runs == 1 and report.failures[0].outcome.startswith("ValueError: could not")


def test_what_cannot_be_explored_is_refused():
    sim = a_bin()
    with pytest.raises(ValueError, match="no command"):
        explore(lambda sim: None, a_bin)
    with pytest.raises(ValueError, match="new simulator"):
        explore(pick_one, lambda: sim)
    with pytest.raises(TypeError, match="functions"):
        explore(pick_one, sim)
    with pytest.raises(ValueError, match="name of a case"):
        explore(pick_one, a_bin, only="102: typo")


def a_feeder():
    return FeedWareSim(init_time=0, load_time=0, stream_period=0.001)


def test_a_feeder_that_is_left_running_is_found_unless_the_fault_blocks_its_stop(monkeypatch):
    def program(sim):
        with sim.camera() as camera:
            camera.set_int("T12", 0)
            camera.job()  # An error here skips the stop.
            camera.set_int("T12", 1)

    only_faults(monkeypatch, "status -6", "link lost for good")
    (failure,) = explore(program, a_feeder).failures
    assert failure.name == "GF #1: status -6" and "left running" in failure.outcome


def test_an_arm_inside_with_the_signal_low_is_found():
    def program(sim):
        with sim.client(settle=0) as fw:
            with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
                with feeder.pick() as pick:
                    pass
                sim.grip(pick.poses[0])

    (failure,) = explore(program, a_feeder).failures
    assert "signal was low" in failure.outcome


@pytest.mark.skipif(sys.version_info < (3, 11), reason="TaskGroup is new in Python 3.11")
def test_our_errors_from_a_task_group_are_no_crash_but_another_one_is(monkeypatch):
    class Program:
        async def __call__(self, sim):
            async with aio.InSight.telnet(sim.host, sim.port) as camera:
                async with asyncio.TaskGroup() as group:
                    group.create_task(self.read(camera))

        async def read(self, camera):
            try:
                await camera.job()
            except vc.BadRequest as error:
                raise KeyError(error.code) from error

    only_faults(monkeypatch, "status 0", "status -6")
    report = explore(Program(), FeedWareSim)
    assert [case.failed for case in report.cases] == [False, True, False]
    assert report.failures[0].outcome.startswith("KeyError: 0")


def test_a_program_that_cannot_work_even_with_no_fault_does_not_pass():
    def program(sim):
        sim.client().vision(3).locate()

    (case,) = explore(program, a_bin).cases
    assert case.failed and "even with no fault: NotReady" in case.outcome


def test_a_loop_that_only_computes_is_found_before_the_time_is_up(monkeypatch):
    def program(sim):
        try:
            sim.client().viz.stop()
        except vc.LinkError:
            spin()

    only_faults(monkeypatch, "link lost before")
    monkeypatch.setattr(explorer, "_FIRST_BUSY_LOOP", 0.01)
    (failure,) = explore(program, a_bin, timeout=1000).failures
    assert "hangs" in failure.outcome
