"""The device forgets its settings in a restart, so the client sends them again."""

import pytest

from tests.mechmind.scripted import QUICK, START, TRIGGER, page, scripted, xs
from visionclient import BadRequest, DeviceTimeout, Pose, Unsafe
from visionclient.sim import MechMindSim
from visionclient.sim.mechmind import Part, Project

RECIPE = (b"103,1,2\r", b"103,1107\r")
SIZE = (b"501,1,3,2,1\r", b"501,1108\r")
FETCH = (b"102,1\r", page(b"102,1100", [1]))
PATH = (b"205,2\r", page(b"205,2100", [1]))
POSE = (1, 2, 3, 4, 5, 6)
HOME = "device_default"


def names(sim, since=0):
    return [int(command.name) for command in sim.commands[since:]]


def with_recipes(sim):
    """Let recipe n see one part, whose x is n."""
    sim.projects[1].recipes = {n: [Part((n, 0, 0, 0, 0, 0))] for n in (1, 2, 3)}


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "melsec", "image"])
def test_recipe_and_dimensions_outlive_a_restart(wire):
    with MechMindSim(wire) as sim, sim.client(retry=QUICK) as mm:
        with_recipes(sim)
        mm.vision(1).switch_recipe(2)
        mm.vision(1).set_dimensions(3, 2, 1)
        sim.restart()
        assert sim.projects[1].dimensions is None
        assert xs(mm.vision(1).locate()) == [2]
        assert sim.projects[1].dimensions == (3, 2, 1)


def test_they_go_out_before_each_start_of_either_kind():
    steps = [RECIPE, SIZE, TRIGGER, FETCH] * 2 + [RECIPE, SIZE, START, PATH]
    with scripted(*steps) as mm:
        mm.vision(1).locate(recipe=2, dimensions=(3, 2, 1))
        assert mm.vision(1).locate().recipe == 2
        assert xs(mm.viz.plan(start=HOME)) == [1]


def test_mech_viz_gets_the_values_that_were_given_last_in_any_way():
    with MechMindSim() as sim, sim.client() as mm:
        with_recipes(sim)
        mm.vision(1, recipe=2, dimensions=(3, 2, 1))
        assert (mm.viz.plan(start=HOME)[1].pose.x, sim.projects[1].dimensions) == (2, (3, 2, 1))
        mm.vision(1, recipe=3)
        assert mm.viz.plan(start=HOME)[1].pose.x == 3
        mm.vision(1, recipe=2).switch_recipe(1)
        assert mm.viz.plan(start=HOME)[1].pose.x == 1


def test_command_100_names_the_remembered_recipe():
    one_step = (b"100,1,2,1" + b",0" * 12 + b"\r", page(b"100,1100", [1]))
    with scripted(SIZE, SIZE, one_step, SIZE, one_step, RECIPE, SIZE, TRIGGER) as mm:
        mm.vision(1).set_dimensions(3, 2, 1)
        assert mm.vision(1).trigger_targets(recipe=2) == mm.vision(1).trigger_targets()
        mm.vision(1).trigger()


def test_a_refused_recipe_is_not_remembered():
    with scripted(RECIPE, (b"103,1,9\r", b"103,1012\r"), RECIPE, TRIGGER, FETCH) as mm:
        mm.vision(1).switch_recipe(2)
        with pytest.raises(BadRequest):
            mm.vision(1).switch_recipe(9)
        assert mm.vision(1).locate().recipe == 2


def test_the_call_comes_before_the_project_and_that_before_the_last_setting():
    with MechMindSim() as sim, sim.client() as mm:
        with_recipes(sim)
        left = mm.vision(1, recipe=2)
        assert not sim.commands
        assert xs(left.locate(recipe=3)) == xs(mm.vision(1).locate()) == [3]
        assert xs(left.locate()) == xs(left.trigger().targets()) == [2]
        left.switch_recipe(1)
        assert xs(left.locate()) == [1]


def test_a_project_whose_run_is_pending_is_sent_no_setting():
    with scripted(RECIPE, TRIGGER, START, PATH, FETCH) as mm:
        run = mm.vision(1).trigger(recipe=2)
        mm.viz.plan(start=HOME)
        assert xs(run.targets()) == [1]


@pytest.mark.parametrize("end", [FETCH[1], b"102,1002\r"])
def test_a_second_trigger_waits_for_the_end_of_the_first_run(end):
    with scripted(RECIPE, TRIGGER, (FETCH[0], end), RECIPE, TRIGGER, FETCH) as mm:
        mm.vision(1).trigger(recipe=2)
        assert xs(mm.vision(1).locate()) == [1]


def test_a_run_that_does_not_end_is_sent_no_setting():
    with scripted(RECIPE, TRIGGER, (FETCH[0], b"102,1019\r")) as mm:
        mm.vision(1).trigger(recipe=2)
        with pytest.raises(DeviceTimeout):
            mm.vision(1).locate()


def test_a_recipe_that_is_switched_after_the_trigger_ends_the_run():
    with scripted(TRIGGER, FETCH, RECIPE) as mm:
        run = mm.vision(1).trigger()
        mm.vision(1).switch_recipe(2)
        with pytest.raises(Unsafe, match="sent a setting"):
            run.targets()


def test_a_recipe_that_is_in_force_is_not_sent_to_a_pending_run():
    with scripted(RECIPE, TRIGGER, FETCH) as mm:
        run = mm.vision(1).trigger(recipe=2)
        mm.vision(1).switch_recipe(2)
        assert xs(run.targets()) == [1]


def test_a_run_that_never_ends_holds_up_only_one_start():
    with scripted(RECIPE, TRIGGER, (FETCH[0], b"102,1019\r"), RECIPE, TRIGGER, FETCH) as mm:
        mm.vision(1).trigger(recipe=2)
        with pytest.raises(DeviceTimeout):
            mm.vision(1).locate()
        assert xs(mm.vision(1).locate()) == [1]


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "image"])
@pytest.mark.parametrize("earlier", ["lost link", "other client", "changeover", "mech-viz"])
def test_no_recipe_reaches_a_project_that_is_at_work(wire, earlier):
    def switch_recipe(*values):
        runs = [*device._runs.values(), device._viz_run]
        were_running.append(any(run and run.running for run in runs))
        return device.switch_recipe(*values)

    with MechMindSim(wire, run_time=0.05) as sim, sim.client(retry=QUICK) as mm:
        with_recipes(sim)
        device, were_running = sim._device, []
        device._commands[103] = switch_recipe
        vision = mm.vision(1, recipe=2)
        if earlier == "lost link":
            sim.faults.drop("after", on=101)
        elif earlier == "other client":
            mm.close()
            with sim.client() as other:
                other.vision(1).trigger(recipe=3)
        elif earlier == "changeover":
            vision.trigger(recipe=3)
            vision.switch_recipe(2)
        else:
            mm.viz.start(start=HOME)
            assert mm.viz.plan(start=HOME)[1].pose.x == 2
        assert xs(vision.locate()) == [2]
    assert were_running and not any(were_running)


def test_a_mech_viz_run_that_was_stopped_is_not_waited_for():
    with scripted(RECIPE, RECIPE, START, (b"202\r", b"202,2104\r"), RECIPE, START, PATH) as mm:
        mm.vision(1).switch_recipe(2)
        mm.viz.start(start=HOME)
        mm.viz.stop()
        assert xs(mm.viz.plan(start=HOME)) == [1]


def test_solution_and_step_pose_go_out_again_only_after_a_break():
    with MechMindSim() as sim, sim.client(retry=QUICK) as mm:
        sim.projects[1].step_poses = {"Place": None}
        mm.switch_solution(4)
        mm.vision(1).set_pose("Place", POSE)
        mm.set_float(1, 2)
        mm.set_string(2, "a")
        sim.viz.parameters[7] = 1
        mm.viz.write_parameter(7)
        mm.vision(1).locate(recipe=2, count=1)
        assert names(sim) == [104, 503, 504, 506, 208, 103, 101, 102]
        sim.restart()
        before = len(sim.commands)
        mm.vision(1).locate(count=1)
        assert names(sim, before) == [104, 103, 503, 101, 102]
        assert (sim.solution, sim.projects[1].step_poses) == (4, {"Place": Pose(*POSE)})


def test_another_solution_has_none_of_the_old_settings():
    with MechMindSim() as sim, sim.client() as mm:
        mm.vision(1).switch_recipe(2)
        mm.switch_solution(4)
        assert mm.vision(1).locate(count=1).recipe is None
        assert names(sim) == [103, 104, 101, 102]


def test_a_solution_that_another_client_has_switched_is_switched_back():
    with MechMindSim() as sim, sim.client() as mm, sim.client() as other:
        mm.switch_solution(4)
        other.switch_solution(5)
        mm.vision(1).locate()
        assert sim.solution == 4


def test_an_external_pose_that_may_be_gone_is_refused_and_not_sent_again():
    with MechMindSim() as sim, sim.client(retry=QUICK) as mm:
        mm.viz.set_pose(POSE)
        sim.restart()
        with pytest.raises(Unsafe, match="pose="):
            mm.viz.plan(start=HOME)
        assert 201 not in names(sim)
        mm.viz.plan(start=HOME, pose=POSE)
        sim.restart()
        before = len(sim.commands)
        mm.viz.plan(start=HOME)
        assert names(sim, before) == [201, 205]


def test_modbus_skips_a_remembered_recipe_until_another_program_comes():
    with MechMindSim("modbus") as sim, sim.client() as mm, sim.client() as other:
        with_recipes(sim)
        sim.projects[2] = Project()

        def recipes_sent(locate):
            before = len(sim.commands)
            assert xs(locate()) == [2]
            return names(sim, before).count(103)

        left = mm.vision(1, recipe=2)
        assert [recipes_sent(left.locate) for _ in range(2)] == [1, 0]
        assert recipes_sent(lambda: left.locate(recipe=2)) == 1
        other.vision(1).locate(recipe=3)
        assert [recipes_sent(left.locate) for _ in range(2)] == [1, 0]
        mm.close()
        assert recipes_sent(left.locate) == 1
