"""Whose result a fetch gives: handles, other threads, other programs and restarts."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

from tests.mechmind.scripted import READY, START, TRIGGER, page, scripted, xs
from tests.mechmind.test_retries_and_late_replies import in_lockstep
from tests.peers import CLOSE
from visionclient import LinkError, NotReady, StatusError, Unsafe, Unsupported
from visionclient.sim import MechMindSim

TARGETS = (b"102,1\r", page(b"102,1100", [1, 2]))
PATH = (b"205,2\r", page(b"205,2100", [1, 2]))
LIST = b",3,5" + b",-1" * 62 + b"\r"
SOURCES = pytest.mark.parametrize(
    ("trigger", "fetch", "start", "get", "project"),
    [
        (TRIGGER, TARGETS, "trigger", "targets", lambda mm: mm.vision(1)),
        (START, PATH, "start", "path", lambda mm: mm.viz),
    ],
    ids=["vision", "viz"],
)


def begin(project, start):
    return getattr(project, start)(start="device_default")


def elsewhere(action):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(action).result()


@SOURCES
def test_a_run_gives_its_own_result_once(trigger, fetch, start, get, project):
    with scripted(trigger, trigger, fetch) as mm:
        older = begin(project(mm), start)
        newer = elsewhere(lambda: begin(project(mm), start))
        for method in (getattr(older, get), older.waypoints, lambda: older.outputs(4)):
            with pytest.raises(Unsafe, match="again since this run"):
                method()
        assert xs(getattr(newer, get)()) == [1, 2]
        with pytest.raises(Unsafe, match="fetched already"):
            getattr(newer, get)()


@SOURCES
def test_a_lost_trigger_ends_the_run_before_it(trigger, fetch, start, get, project):
    with scripted(trigger, (trigger[0], CLOSE)) as mm:
        run = begin(project(mm), start)
        with pytest.raises(LinkError):
            begin(project(mm), start)
        with pytest.raises(Unsafe):
            getattr(run, get)()


def test_a_refused_trigger_and_another_project_leave_a_run_alone():
    other = (b"101,2,0,0,0,0,0,0,0,0\r", b"101,1102\r")
    with scripted(TRIGGER, (TRIGGER[0], b"101,1001\r"), other, TARGETS) as mm:
        run = mm.vision(1).trigger()
        with pytest.raises(NotReady):
            mm.vision(1).trigger()
        mm.vision(2).trigger()
        assert xs(run.targets()) == [1, 2]


def test_each_fetch_of_a_run_gives_what_the_workflow_gives():
    with MechMindSim() as sim, sim.client() as mm:
        project = mm.vision(1)
        assert project.trigger().custom_targets() == project.locate(custom=True)
        assert project.trigger(custom=True).targets() == project.locate(custom=True)
        assert project.trigger(start="device_default").waypoints() == project.plan(
            start="device_default", details=True
        )
        assert mm.viz.start(start="device_default").waypoints("joints") == mm.viz.plan(
            start="device_default", kind="joints", details=True
        )
        for workflow, start in (project.plan, project.trigger), (mm.viz.plan, mm.viz.start):
            planned, run = workflow(start=range(6), kind="joints", outputs=4), start(start=range(6))
            assert list(run.path("joints")) == [attrs.evolve(at, outputs=None) for at in planned]
            assert run.outputs(4) == planned.outputs


@SOURCES
def test_a_fetch_needs_the_callers_own_trigger(trigger, fetch, start, get, project):
    def refused():
        for method in (end, lambda: project(mm).outputs(4)):
            with pytest.raises(Unsafe, match="external_trigger=True"):
                method()

    with scripted(fetch, trigger, trigger, trigger, trigger, fetch) as mm:
        end = getattr(project(mm), get)
        refused()
        assert xs(end(external_trigger=True)) == [1, 2]
        begin(project(mm), start)
        elsewhere(refused)
        elsewhere(lambda: begin(project(mm), start))
        refused()
        begin(project(mm), start), begin(project(mm), start)  # One thread may trigger twice.
        assert xs(end()) == [1, 2]
        with pytest.raises(Unsafe, match="fetched already"):
            end()


@pytest.mark.parametrize("by_run", [False, True])
def test_the_pages_of_a_path_do_not_go_on_across_a_restart(by_run):
    head = (b"205,2\r", page(b"205,2100", [1, 2], done=0), CLOSE)
    with scripted(START, head, READY) as mm:
        in_lockstep(mm)
        run = mm.viz.start(start="device_default")
        with pytest.raises(LinkError, match="between two commands"):
            run.path() if by_run else mm.viz.path()
        assert mm.status().ready


class MovingArm:
    """Is somewhere else each time that it is asked."""

    at = 0

    def flange(self):
        self.at += 1
        return self.at, 0, 500, 180, 0, 0

    def joints(self):
        return 0, 0, 0, 0, 0, self.at


def position(at):
    return b"1,0,0,0,0,0,%d,%d,0,500,180,0,0\r" % (at, at)


def test_plan_reads_the_robot_for_each_attempt_and_fetches_the_outputs():
    with scripted(
        (b"201," + position(1), b"201,2002\r"),
        (b"201," + position(2), b"201,2103\r"),
        (b"205,2\r", page(b"205,2100", [1, 2], pick=1)),
        (b"206,4\r", b"206,2102" + LIST),
        (b"101,1,0," + position(3), b"101,1007\r"),
        (b"101,1,0," + position(4), b"101,1102\r"),
        (b"105,1,2\r", page(b"105,1103", [1, 2], pick=1)),
        (b"106,1,4\r", b"106,1106" + LIST),
    ) as mm:
        arm = MovingArm()
        for plan in (mm.viz.plan, mm.vision(1).plan):
            path = plan(robot=arm, outputs=4)
            assert (xs(path), path.outputs.rounds) == ([1, 2], ((3, 5),))
    assert pickle.loads(pickle.dumps(path)).outputs == path.outputs


@pytest.mark.parametrize("busy", [[], [(b"201," + position(1), b"201,2002\r")]])
def test_the_robots_own_error_reaches_the_caller_unchanged(busy):
    failure = LinkError("the robot's link")

    class FailingArm(MovingArm):
        def joints(self):
            if self.at > len(busy):
                raise failure
            return super().joints()

    with scripted(*busy, READY) as mm:
        with pytest.raises(LinkError) as caught:
            mm.viz.plan(robot=(arm := FailingArm()))
        assert mm.status().ready and mm.peer.connections == 1
    assert (caught.value, failure.frames, arm.at) == (failure, (), len(busy) + 1)


def test_a_refusal_counts_as_an_error_but_the_end_of_the_pages_does_not():
    with MechMindSim("modbus", version="2.1") as sim, sim.client() as mm:
        events = []
        mm.subscribe(events.append)
        mm.viz.plan(start="device_default")
        assert not [event for event in events if event.error]
        with pytest.raises(NotReady):
            mm.vision(99).trigger()
        assert isinstance(events[-1].error, NotReady)


def test_plan_checks_robot_and_outputs_before_it_sends():
    with scripted() as mm:
        for plan in (mm.viz.plan, mm.vision(1).plan):
            with pytest.raises(ValueError, match="robot="):
                plan(robot=MovingArm(), start=range(6))
            with pytest.raises(TypeError, match="flange"):
                plan(robot=object())
            with pytest.raises(ValueError, match="outputs"):
                plan(start=range(6), outputs=65)
        assert mm.peer.connections == 0
    with MechMindSim("modbus") as sim, sim.client() as mm:
        with pytest.raises(Unsupported, match="106"):
            mm.vision(1).plan(start="device_default", outputs=4)


@pytest.mark.parametrize(("command", "status"), [(101, 1023), (103, 1012)])
def test_after_a_refused_trigger_the_older_result_is_not_this_ones(
    mechmind_sim, mechmind_client, command, status
):
    vision = mechmind_client.vision(1)
    vision.trigger()
    mechmind_sim.faults.status(status, on=command)
    with pytest.raises(StatusError):
        vision.trigger(recipe=1 if command == 103 else None)
    with pytest.raises(Unsafe):
        vision.targets()


def test_after_a_refused_start_the_older_path_and_outputs_are_not_this_ones(
    mechmind_sim, mechmind_client
):
    viz = mechmind_client.viz
    run = viz.start(start="device_default")
    mechmind_sim.faults.status(2036, on=201)
    with pytest.raises(NotReady):
        viz.start(start="device_default")
    for fetch in (viz.path, lambda: viz.outputs(4)):
        with pytest.raises(Unsafe, match="has failed"):
            fetch()
    assert run.path().pick_index == 1  # A run names its own start.
