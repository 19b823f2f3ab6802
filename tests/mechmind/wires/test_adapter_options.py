"""The generator's choices: each against the simulator, and those that are refused."""

import json
import sys

import pytest

import visionclient as vc
from visionclient import MechMind
from visionclient.mechmind import Adapter
from visionclient.sim.mechmind import MechMindSim, Project

HEX = {"format": "hex", "trigger": 0xFF}
QUATERNION = {"rotation": "quaternion", "convention": "KUKA", "decimals": 8}
NAMES = {"bolt": 1, "plate": 2, "Öse": 3}


def ended(choices):
    """An ASCII reply that only silence ends could be cut short on a loaded machine."""
    return choices if choices.get("format") == "hex" else {"tail": "\r\n", **choices}


def near(pose):
    return pytest.approx(tuple(pose), abs=1e-3)


@pytest.mark.parametrize("dial", [False, True], ids=["dialling", "listening"])
@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"trigger": "Take", "request": ("recipe", "trigger"), "request_tail": "\r"},
        {"trigger": 7, "request": ("trigger",), "separator": " ", "error_body": "bare"},
        {"separator": ";", "subseparator": " ", "tail": b"\xa7END", "error_body": "NG"},
        {"statuses": {"ok": 1100, "no_poses": -1}, "count": True, "poses": 30, "labels": True},
        {"poses": 5, "labels": NAMES},
        {"length_unit": "m", "angle_unit": "rad", "decimals": 8},
        QUATERNION | {"poses": 4},
        HEX,
        HEX | {"byte_order": "little", "count": True, "poses": 2, "tail": b"\x01\n"},
        HEX | {"labels": NAMES, "poses": 4, "error_body": b"\xee\x01", "request_tail": b"\0"},
        HEX | {"statuses": {"ok": 1, "no_poses": -3}, "error_body": "bare"} | QUATERNION,
        HEX | {"types": {"trigger": "char", "status": "float", "number": "double"}},
    ],
    ids=str,
)
def test_targets_and_an_empty_bin(choices, dial):
    recipe = 1 if "recipe" in choices.get("request", ["recipe"]) else None
    with MechMindSim("adapter", adapter=ended(choices), dial=dial) as sim, sim.client() as mm:
        parts = sim.fill(3)[: choices.get("poses", 1)]
        targets = mm.vision(1).locate(recipe=recipe)
        assert [tuple(target.pose) for target in targets] == [near(part.pose) for part in parts]
        labels = [part.label if choices.get("labels") else None for part in parts]
        assert [target.label for target in targets] == labels
        sim.fill(0)
        with pytest.raises(vc.NothingFound) as caught:
            mm.vision(1).locate(recipe=recipe)
        assert caught.value.code == choices.get("statuses", {}).get("no_poses", 3)


@pytest.mark.parametrize(
    "choices",
    [
        {"path": "pose"},
        {"path": "pose", "pick_and_place": True, "labels": True} | QUATERNION,
        {"path": "joints", "count": True, "motions": (1, 2), "angle_unit": "rad", "decimals": 8},
        HEX | {"path": "joints", "pick_and_place": True} | QUATERNION,
        HEX | {"path": "pose", "count": True, "motions": (200, 0), "types": {"motion": "char"}},
    ],
    ids=str,
)
def test_a_path_is_that_of_the_standard_interface(choices):
    kind = choices["path"]
    with MechMindSim() as sim, sim.client() as mm:
        standard = mm.viz.plan(start="device_default", kind=kind, details=True)
    with MechMindSim("adapter", adapter=ended(choices)) as sim, sim.client() as mm:
        path = mm.viz.plan(start="device_default", kind=kind, recipe=1)
        sim.faults.status(6)
        with pytest.raises(vc.PlanningFailed):
            mm.viz.plan(start="device_default", kind=kind, recipe=1)
    assert [tuple(point.pose) for point in path] == [near(point.pose) for point in standard]
    assert type(path[0].pose) is type(standard[0].pose)
    assert path.pick_index == (1 if "pick_and_place" in choices else None)
    motions = [point.motion if "motions" in choices else None for point in standard]
    assert [point.motion for point in path] == motions


@pytest.mark.parametrize(
    "choices",
    [
        {"projects": {1: "A", 2: "B"}, "subseparator": "|", "length_unit": "m"},
        {"angle_unit": "rad"},
        QUATERNION,
        HEX | {"projects": {1: -1, 2: -2}, "types": {"project": "char"}},
    ],
    ids=str,
)
def test_the_request_reaches_the_project(choices):
    fields = {"request": ("trigger", "project", "recipe", "joints", "flange")}
    joints, flange = (1, 2, 3, 4, 5, 6), (100.125, 200, 300, 10, 20, 30)
    with MechMindSim("adapter", adapter=ended(choices) | fields) as sim, sim.client() as mm:
        project = sim.projects[2] = Project(sim.fill(1))
        mm.vision(2).locate(recipe=2, joints=joints, flange=flange)
        assert project.recipe == 2
        assert (tuple(project.joints), tuple(project.flange)) == (near(joints), near(flange))


def test_a_code_that_the_site_has_taken_is_not_sent_for_another_outcome():
    choices = ended({"statuses": {"ok": 5}})
    with MechMindSim("adapter", adapter=choices) as sim, sim.client() as mm:
        with pytest.raises(vc.StatusError, match="not among") as caught:
            mm.vision(1).locate(recipe=9)
        assert caught.value.code == 99


@pytest.mark.parametrize("dial", [False, True])
def test_it_goes_on_after_a_lost_link(dial):
    with MechMindSim("adapter", adapter=ended({}), dial=dial) as sim:
        with sim.client(retry=vc.Retry(wait=0.001)) as mm:
            sim.faults.drop("during")
            assert mm.vision(1).locate(recipe=1)[0].pose == sim.projects[1].parts[0].pose
        assert len(sim.commands) == 2


@pytest.mark.parametrize(
    "choices",
    [
        {"format": "json"},
        {"count": 3},
        {"poses": 0},
        {"poses": 1.5},
        {"decimals": 11},
        {"trigger": ""},
        {"trigger": None},
        {"trigger": "P,"},
        {"trigger": "拍"},
        {"request": "trigger"},
        {"request": ("recipe",)},
        {"request": ("trigger", "recipe", "recipe")},
        {"projects": {1: "A"}},
        {"projects": {1: "2", 2: 2}, "request": ("trigger", "project")},
        {"projects": [1]},
        {"separator": ""},
        {"separator": "."},
        {"separator": "\n"},
        {"separator": "，"},  # noqa: RUF001
        {"separator": None},
        {"subseparator": "-"},
        {"tail": 5},
        {"tail": "0"},
        {"tail": ", "},
        {"tail": "t", "labels": NAMES},
        {"error_body": None},
        {"labels": ["bolt"]},
        {"labels": {}},
        {"labels": {"a,b": 1}},
        {"labels": {"bolt": "one"}},
        {"labels": {1: 1}},
        {"statuses": {"okay": 1}},
        {"statuses": {"ok": 1, "illegal": 1}},
        {"statuses": {"no_poses": 0}},
        {"types": {"pose": "float"}},
        {"types": {"number": "long"}},
        {"rotation": "quaternion"},
        {"convention": "Acme"},
        {"motions": (1, 2)},
        {"pick_and_place": True},
        {"path": "pose", "tail": "\r", "poses": 5},
        {"path": "pose", "count": True, "motions": (1, 1)},
        {"path": "pose", "count": True, "motions": (1, 2, 2)},
        {"format": "hex"},
        HEX | {"path": "pose", "tail": b"\r"},
        HEX | {"trigger": 256, "types": {"trigger": "char"}},
        HEX | {"statuses": {"ok": 1100}, "types": {"status": "char"}},
        HEX | {"statuses": {"ok": 200, "illegal": -1}, "types": {"status": "char"}},
        HEX | {"length_unit": "m", "types": {"number": "int"}},
    ],
    ids=ascii,
)
def test_bad_choices_are_refused(choices):
    with pytest.raises((ValueError, TypeError)):
        Adapter(**choices)


def test_the_protocol_must_be_an_adapter():
    with pytest.raises(TypeError, match="Adapter"):
        MechMind.adapter("127.0.0.1", 1, protocol={"count": True})


def test_quaternions_without_scipy_fail_before_any_trigger(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.spatial.transform", None)
    with pytest.raises(ImportError, match="scipy"):
        Adapter(**QUATERNION)


def test_choices_are_copied_and_survive_a_trace():
    labels = dict(NAMES)
    adapter = Adapter(**HEX, labels=labels, tail=b"\xff", path="pose", count=True, motions=[3, 4])
    labels.clear()
    assert adapter.labels == NAMES
    assert Adapter(**json.loads(json.dumps(adapter._as_options()))) == adapter
