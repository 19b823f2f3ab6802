"""The workflows over TCP against the simulator, which reads the manuals on its own."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.mechmind.scripted import ONCE, QUICK
from visionclient import (
    BadRequest,
    Busy,
    LinkError,
    NothingFound,
    NotReady,
    OutOfOrder,
)
from visionclient.sim.mechmind import MechMindSim, Move, Part

VERSIONS = ["1.6", "1.7", "1.8", "2.0", "2.1.2", "2.2"]
FORMATS = {
    "ascii": {},
    "big": {"format": "hex"},
    "little-filled": {"format": "hex", "byte_order": "little", "hex_fill": 64},
}
J, F = (1, 2, 3, 4, 5, 6), (7, 8, 9, 10, 11, 12)


def poses(points):
    return [point.pose for point in points]


def names(sim):
    return [int(command.name) for command in sim.commands]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("count", [0, 1, 20, 21, 40, 1000])
def test_locate_returns_every_target(count, form):
    with MechMindSim(**FORMATS[form]) as sim, sim.client() as mm:
        parts = sim.fill(count)
        if count:
            found = mm.vision(1).locate()
            assert [(t.pose, t.label) for t in found] == [(p.pose, p.label) for p in parts]
        else:
            with pytest.raises(NothingFound):
                mm.vision(1).locate()
        assert names(sim) == [101] + [102] * max(1, -(-count // 20))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_and_format(version, form):
    with MechMindSim(version=version, **FORMATS[form]) as sim, sim.client(notifications=True) as mm:
        project, vision = sim.projects[1], mm.vision(1)
        assert poses(vision.locate(joints=J, flange=F)) == poses(project.parts)
        assert tuple(project.joints) == J
        project.recipes[2] = [Part(F, label=4, custom=(0.5, 2))]
        has_custom = not (form == "little-filled" and version < "1.8")  # Zeros hide their end.
        (target,) = vision.locate(recipe=2, dimensions=(3, 2, 1), custom=has_custom)
        assert (tuple(target.pose), target.label) == (F, 4)
        assert target.custom == ((0.5, 2) if has_custom else None)
        if mm.supports("vision.waypoints"):
            assert vision.plan(start=J, details=True)[1].vision_move.group_dimensions == (3, 2, 1)
        if mm.supports("vision.outputs"):
            assert vision.plan(start=J, outputs=4)[1].outputs == (1, 3, 5, 6)

        sim.viz.path = [Move([n] * 6, [-n] * 6, is_pick=n == 22) for n in range(25)]
        sim.viz.branches, sim.viz.indexes, sim.viz.parameters = {5: 2}, {6: 1}, {7: 0.5}
        path = mm.viz.plan(start=J, parameters=[7], indexes={6: 3}, branches={5: 2}, kind="joints")
        assert (poses(path), path.pick_index) == ([move.joints for move in sim.viz.path], 22)
        assert (sim.viz.exits, sim.viz.indexes, sim.viz.written) == ({5: 2}, {6: 3}, [7])
        assert mm.viz.read_parameter(7) == 0.5
        assert mm.status().ready

        sim.viz.path, sim.viz.notifications = None, [1000]
        has_details = has_custom or version != "1.6"
        path = mm.viz.plan(start="device_default", branches={5: 1}, details=has_details)
        assert not has_details or path[path.pick_index].vision_move.labels[0] == 4
        assert mm.notification(timeout=10) == 1000


@pytest.mark.parametrize("when", ["before", "during", "after"])
@pytest.mark.parametrize("step", range(5))
def test_locate_skips_no_page_when_the_link_is_lost(step, when):
    with MechMindSim() as sim, sim.client(retry=QUICK) as mm:
        parts = sim.fill(45)
        sim.faults.drop(when, skip=step)
        assert poses(mm.vision(1).locate(recipe=2)) == poses(parts)
        assert len(sim.faults) == 0


@pytest.mark.parametrize("when", ["before", "during", "after"])
@pytest.mark.parametrize("step", range(4))
def test_plan_starts_mech_viz_at_most_once_when_the_link_is_lost(step, when):
    with MechMindSim(page_size=2) as sim, sim.client(retry=QUICK) as mm:
        sim.viz.branches = {1: 2}
        sim.faults.drop(when, skip=step)
        with pytest.raises(LinkError):
            mm.viz.plan(start="device_default", branches={1: 1})
        assert names(sim) == [201, 203, 205, 205][: step + (when != "before")]


def test_device_that_is_off_has_run_nothing():
    with MechMindSim() as sim:
        mm = sim.client(retry=ONCE)
    with pytest.raises(LinkError, match="Cannot connect") as caught:
        mm.viz.plan(start="device_default")
    assert not caught.value.outcome_unknown
    with pytest.raises(LinkError), mm:
        pytest.fail("the block must not run")


def test_order_rules_raise_their_classes():
    with MechMindSim() as sim, sim.client(retry=ONCE) as mm:
        sim.viz.branches = {1: 2}
        run = mm.viz.start(start="device_default")
        for call, kind, code in [
            (mm.vision(3).locate, NotReady, 1011),
            (lambda: mm.vision(1).targets(external_trigger=True), OutOfOrder, 1020),
            (lambda: mm.vision(1).switch_recipe(9), BadRequest, 1012),
            (lambda: mm.viz.plan(start=J), Busy, 2002),
            (lambda: (mm.viz.stop(), run.path()), OutOfOrder, 2022),
            (
                lambda: (mm.vision(1).locate(), mm.vision(1).targets(external_trigger=True)),
                NothingFound,
                1002,
            ),
        ]:
            with pytest.raises(kind) as caught:
                call()
            assert caught.value.code == code


def test_busy_ends_with_the_timeout():
    with MechMindSim(run_time=1000) as sim, sim.client(retry=QUICK) as mm:
        mm.vision(1).trigger()
        mm._session.timeout = 0.2
        with pytest.raises(Busy):
            mm.vision(1).locate()


def test_eight_threads_each_get_their_own_result():
    together = threading.Barrier(8)

    def work(recipe):
        together.wait()
        return [poses(mm.vision(1).locate(recipe=recipe)) for _ in range(10)]

    with MechMindSim(page_size=2) as sim, sim.client() as mm, ThreadPoolExecutor(8) as pool:
        recipes = {n: [Part([n, k, 0, 0, 0, 0]) for k in range(5)] for n in range(1, 9)}
        sim.projects[1].recipes = recipes
        assert list(pool.map(work, recipes)) == [[poses(p)] * 10 for p in recipes.values()]
        assert names(sim) == [103, 101, 102, 102, 102] * 80
