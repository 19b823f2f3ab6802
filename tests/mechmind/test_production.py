"""A production looks ahead, passes over bad parts, and says why there is nothing to pick."""

import asyncio
import dataclasses
import datetime
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.aio.support import twin
from tests.mechmind.scripted import ONCE, QUICK
from visionclient import Limits, LinkError, PlanningFailed, Stopped, Unreachable, Unsafe, aio
from visionclient._core.session import Session
from visionclient.mechmind import BinEmpty, NothingPickable, NothingRecognised
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.mechmind import Part, Project
from visionclient.testing import ReplayDevice

TAUGHT = (1, 2, 3, 4, 5, 6)


def parts(*xs):
    return [Part((x, 0, 100, 0, 0, 180)) for x in xs]


def names(sim):
    return [command.name for command in sim.commands]


def starts(sim):
    return sum(name in ("101", "201", "trigger") for name in names(sim))


def picked(bin, **options):
    with bin.pick(**options) as pick:
        return pick.target.pose.x


@pytest.fixture
def sim():
    with MechMindSim() as sim:
        sim.projects[1].parts = parts(100, 200, 300)
        yield sim


@pytest.fixture
def mm(sim):
    with sim.client(retry=QUICK) as mm:
        yield mm


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "s7_server", "melsec", "image", "adapter"])
def test_the_next_image_is_taken_when_the_block_ends_on_every_wire(wire):
    with MechMindSim(wire) as sim, sim.client() as mm:
        sim.projects[1].parts = parts(100, 200)
        with mm.vision(1, recipe=2).production() as bin:
            for image, x in enumerate([100, 200], 1):
                with bin.pick() as pick:
                    assert (starts(sim), pick.target.pose.x) == (image, x)
                    sim.remove(pick.target.pose)
                sim.wait_until(lambda: starts(sim) == image + 1)  # noqa: B023
            with pytest.raises(NothingRecognised):
                picked(bin)
        assert starts(sim) == 4


def test_two_bins_work_at_once_each_with_its_own_recipe_and_limits(sim, mm):
    sim.projects[2] = Project(recipes={1: [], 3: parts(100, 700)})
    right = mm.vision(2, recipe=3, limits=Limits(x=(500, 900)))
    before = datetime.datetime.now().astimezone()
    with mm.vision(1).production() as left_bin, right.production() as right_bin:
        assert [picked(left_bin), picked(right_bin)] == [100, 700]
        assert names(sim) == ["101", "102", "101", "103", "101", "102", "103", "101"]
        assert picked(left_bin) == 100
        with right_bin.pick() as pick:
            assert names(sim)[8:] == ["102", "101", "102"]
    assert (pick.targets.project, pick.targets.recipe) == (2, 3)
    assert before <= pick.targets.time <= datetime.datetime.now().astimezone()


@pytest.mark.parametrize(
    "event", ["age", "recipe", "restart", "other client", "calibration", "refill", "link"]
)
def test_an_image_that_no_longer_holds_is_taken_again(sim, mm, event):
    vision = mm.vision(1, recipe=1)
    with vision.production(max_age=0.01 if event == "age" else 60) as bin:
        picked(bin)
        sim.projects[1].parts = parts(555)
        if event == "age":
            time.sleep(0.03)
        elif event == "recipe":
            vision.switch_recipe(2)
        elif event == "restart":
            sim.restart()
        elif event == "other client":
            with sim.client() as other:
                other.vision(1).trigger(count=1)
        elif event == "calibration":
            with sim.client() as other:
                other.calibrate(SimRobot(), settle=0)
        elif event == "refill":
            bin.refilled()
        else:
            sim.faults.drop("after", on=102)
        assert picked(bin) == 555


def test_an_adapters_image_is_taken_again_after_another_use_of_the_project():
    with MechMindSim("adapter") as sim, sim.client() as mm:
        sim.projects[1].parts = parts(100, 200)
        vision = mm.vision(1, recipe=1)
        with vision.production() as bin:
            picked(bin)
            sim.wait_until(lambda: starts(sim) == 2)
            sim.remove(vision.locate()[0].pose)
            assert picked(bin) == 200


def test_an_adapters_first_failed_pick_is_remembered():
    with MechMindSim("adapter", adapter={"poses": 2}) as sim, sim.client() as mm:
        sim.projects[1].parts = parts(100, 200)
        with mm.vision(1, recipe=2).production() as bin:
            with bin.pick() as pick:
                pick.failed()
            assert picked(bin) == 200


@pytest.mark.parametrize("robot", [None, SimRobot()])
@pytest.mark.parametrize("rival", ["nobody", "thread", "client"])
def test_a_pick_leaves_a_shared_device_free_while_its_camera_works(
    sim, mm, monkeypatch, rival, robot
):
    def locate():
        assert pool.submit((other if rival == "client" else mm).vision(2).locate).result(5)

    def pause(session, seconds):  # Another robot is served before this pause ends.
        pauses.append(names(sim)[-1])
        locate()

    sim.fill(1, project=2)
    sim.projects[1].run_time, pauses = 0.05, []
    monkeypatch.setattr(Session, "pause", pause)
    with ThreadPoolExecutor(1) as pool, sim.client() as other:
        with mm.vision(1, robot=robot).production() as bin:
            for _ in range(3 if rival == "nobody" else 20):  # The first picks time the camera.
                with bin.pick():
                    if rival != "nobody":
                        locate()
                if pauses:
                    break
    assert set(pauses) == (set() if rival == "nobody" else {"101"})


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "s7_server", "melsec", "image", "adapter"])
def test_a_bin_and_mech_viz_look_ahead_with_asyncio_on_every_wire(wire):
    async def pick_twice(sim, production, pose_of):
        sim.projects[1].parts, before, xs = parts(100, 200, 300), starts(sim), []
        async with production as source:
            for image, look_ahead in enumerate([True, False], before + 1):
                async with source.pick(look_ahead=look_ahead) as pick:
                    assert starts(sim) == image
                    xs.append(sim.remove(pose_of(pick)).pose.x)
                await asyncio.to_thread(sim.wait_until, lambda: starts(sim) == before + 2)
        assert xs == [100, 200]

    async def program(sim):
        async with twin(sim) as mm:
            await pick_twice(sim, mm.vision(1, recipe=2).production(), lambda p: p.target.pose)
            if wire != "adapter":  # It takes no taught start.
                await pick_twice(sim, mm.viz.production(start=TAUGHT), lambda p: p.path[1].pose)

    with MechMindSim(wire) as sim:
        asyncio.run(program(sim))


def test_a_production_replays_from_its_trace(sim, tmp_path):
    def program(mm):
        with mm.vision(1, recipe=2).production() as bin:
            return [picked(bin) for _ in range(3)]

    with sim.client(record=tmp_path / "trace") as mm:
        recorded = program(mm)
    with ReplayDevice(tmp_path / "trace") as device, device.client() as mm:
        assert program(mm) == recorded == [100] * 3


def test_no_image_is_taken_while_a_pick_is_open(sim, mm):
    with mm.vision(1).production() as bin:
        with bin.pick(), pytest.raises(Unsafe, match="still open"):
            picked(bin)
        assert names(sim) == ["101", "102", "101"]
    with pytest.raises(Stopped):
        picked(bin)


def test_a_block_that_raises_takes_no_image_and_its_exception_is_unchanged(sim, mm):
    @dataclasses.dataclass(frozen=True)
    class Crash(Exception):
        pass

    with pytest.raises(Crash), mm.vision(1).production() as bin, bin.pick():
        raise Crash
    assert starts(sim) == 1


def test_a_failure_to_look_ahead_leaves_the_robot_to_put_its_part_down(sim, mm):
    with mm.vision(1).production() as bin:
        with bin.pick():
            sim.faults.drop("before", on=101)
        assert picked(bin) == 100


def test_a_camera_on_the_arm_and_a_last_pick_get_no_look_ahead(sim, mm):
    with mm.vision(1, robot=SimRobot()).production() as bin:
        picked(bin)
    with mm.vision(1).production() as bin:
        picked(bin, look_ahead=False)
    assert names(sim) == ["101", "102"] * 2


def test_failed_places_are_passed_over_until_a_refill(sim, mm):
    sim.projects[1].parts = parts(100, 109, 200, 900)
    with mm.vision(1, limits=Limits(x=(0, 500))).production(skip_radius=10) as bin:
        with bin.pick() as pick:
            pick.failed()
        with pytest.raises(Unreachable), bin.pick() as pick:
            raise Unreachable
        assert pick.target.pose.x == 200
        for _ in range(2):
            with pytest.raises(NothingPickable, match="outside the limits or near a pick"):
                picked(bin)
        sim.projects[1].parts = parts(100, 300)
        assert [picked(bin), picked(bin)] == [300, 100]


def test_a_count_does_not_hide_a_part_that_may_be_picked(mm):
    with mm.vision(1, limits=Limits(x=(250, 500))).production(count=2) as bin:
        assert picked(bin) == 300


def test_an_empty_bin_is_confirmed_and_forgets_the_failed_picks(sim, mm):
    with mm.vision(1).production() as bin:
        with bin.pick(look_ahead=False) as pick:
            pick.failed()
        sim.projects[1].point_cloud = False
        with pytest.raises(BinEmpty) as caught:
            picked(bin)
        assert (caught.value.code, starts(sim)) == (1003, 3)
        sim.projects[1].point_cloud = True
        assert picked(bin) == 100


def test_one_empty_image_is_no_empty_bin(sim, mm):
    with mm.vision(1).production() as bin:
        sim.faults.status(1003, on=102)
        assert picked(bin, look_ahead=False) == 100
        sim.projects[1].parts = []
        sim.faults.status(1003, on=102, skip=1)
        with pytest.raises(NothingRecognised):
            picked(bin)


def test_each_workflow_is_one_event(mm):
    events = []
    mm.subscribe(events.append)
    targets = mm.vision(1).locate()
    with mm.vision(1).production() as bin, bin.pick() as pick:
        pass
    path = mm.viz.plan(start=TAUGHT)
    assert [(e.command, e.project, e.result) for e in events if e.kind == "workflow"] == [
        ("locate", 1, targets),
        ("pick", 1, pick.targets),
        ("viz.plan", None, path),
    ]


@pytest.mark.parametrize(
    ("position", "ahead"),
    [({"start": TAUGHT}, 1), ({"robot": SimRobot()}, 0), ({"start": "device_default"}, 0)],
)
def test_mech_viz_plans_ahead_only_from_a_taught_start(sim, mm, position, ahead):
    with mm.viz.production(outputs=4, **position) as planner:
        for done, x in enumerate([100, 200], 1):
            with planner.pick() as pick:
                grip = pick.path[pick.path.pick_index]
                assert (grip.pose.x, grip.outputs) == (x, (1, 3, 5, 6))
                sim.remove(grip.pose)
            assert starts(sim) == done + ahead


@pytest.mark.parametrize(
    ("event", "kind"),
    [
        ("age", Unsafe),
        ("recipe", Unsafe),
        ("calibration", Unsafe),
        ("restart", LinkError),
        ("plan", PlanningFailed),
    ],
)
def test_a_plan_that_has_gone_stale_raises_and_is_not_made_again(sim, mm, event, kind):
    with mm.viz.production(start=TAUGHT, max_age=0.01 if event == "age" else 60) as planner:
        with planner.pick():
            if event == "plan":
                sim.faults.status(2007, on=205)
        if event == "age":
            time.sleep(0.03)
        elif event == "recipe":
            mm.vision(1).switch_recipe(2)
        elif event == "calibration":
            mm.calibrate(SimRobot(), settle=0)
        elif event == "restart":
            sim.restart()
        before = starts(sim)
        with pytest.raises(kind), planner.pick():
            pytest.fail("the block must not run")
        assert starts(sim) == before
        with planner.pick() as pick:
            assert len(pick.path) == 4


def test_a_start_of_mech_viz_that_was_lost_is_raised_by_the_next_pick(sim):
    with sim.client(retry=ONCE) as mm, mm.viz.production(start=TAUGHT) as planner:
        with planner.pick():
            sim.faults.drop("after", on=201)
        with pytest.raises(LinkError), planner.pick():
            pytest.fail("the block must not run")
    assert starts(sim) == 2


def test_it_works_with_asyncio_and_an_async_robot(sim):
    class Robot:
        async def flange(self):
            return 7, 200, 300, 180, 0, 0

        async def joints(self):
            return TAUGHT

    async def program():
        async with aio.MechMind.tcp(sim.host, sim.port, version="2.2") as mm:
            assert mm.supports("viz.production")
            async with mm.vision(1, robot=Robot()).production() as bin:
                async with bin.pick() as first:
                    first.failed()
                async with bin.pick() as second:
                    assert sim.projects[1].flange.x == 7
            async with mm.viz.production(start=TAUGHT) as planner, planner.pick() as planned:
                return first.target.pose.x, second.target.pose.x, len(planned.path)

    assert asyncio.run(program()) == (100, 200, 4)


def test_a_task_that_is_cancelled_inside_a_pick_takes_no_image(sim):
    async def picking(mm, is_inside):
        async with mm.vision(1).production() as bin, bin.pick():
            is_inside.set()
            await asyncio.Event().wait()

    async def program():
        async with aio.MechMind.tcp(sim.host, sim.port, version="2.2") as mm:
            task = asyncio.create_task(picking(mm, is_inside := asyncio.Event()))
            await is_inside.wait()
            task.cancel()
            with pytest.raises(asyncio.CancelledError):
                await task

    asyncio.run(program())
    assert names(sim) == ["101", "102"]


def test_a_plan_between_two_picks_makes_the_image_stale(sim, mm):
    with mm.vision(1).production() as bin:
        assert picked(bin) == 100
        path = mm.viz.plan(start=TAUGHT)
        sim.remove(path[path.pick_index].pose)
        assert picked(bin) == 200


def test_the_image_that_was_taken_ahead_is_only_for_the_production(mm):
    with mm.vision(1).production() as bin:
        picked(bin)
        with pytest.raises(Unsafe, match="made by a production"):
            mm.vision(1).targets()
    with pytest.raises(Unsafe, match="made by a production"):
        mm.vision(1).targets()
    mm.vision(1).trigger()
    assert len(mm.vision(1).targets()) == 3


def test_a_plan_that_mech_viz_has_lost_names_the_pallets_index(sim, mm):
    with mm.viz.production(start=TAUGHT) as planner:
        with planner.pick():
            sim.faults.status(2022, on=205)
        with pytest.raises(Unsafe, match=r"no longer has it.*index"), planner.pick():
            pytest.fail("there is no path to drive")


def test_a_failed_pick_is_a_target_and_not_its_pose(mm):
    with mm.vision(1).production() as bin, bin.pick() as pick:
        with pytest.raises(TypeError, match=r"one of pick\.targets"):
            pick.failed(pick.target.pose)
