"""The AlignPlus, feedWare and In-Sight recipes, on their own simulator and at a URL."""

import importlib
from pathlib import Path

import pytest

from visionclient import Unreachable
from visionclient.cli.main import main
from visionclient.sim import AlignPlusSim, FeedWareSim


def reports(lines):
    return [line.split(". ")[0] for line in lines if ":" in line[:4]]


def test_calibrate_train_align(run):
    lines = run("alignplus_calibrate_train_align")
    assert lines[0] == "The error is 2.236 mm and 0.000 degrees."
    assert [line.split(".")[0] for line in lines[1:4:2]] == ["Cause: centre", "Cause: good"]
    assert "The calibration has passed its check." in lines
    assert reports(lines) == ["SN1: aligned in round 3", "SN2: rejected", "SN3: aligned in round 3"]


def test_a_new_station_is_set_up(run):
    with AlignPlusSim(ready=False) as sim:
        sim.follow_commands = True
        url = f"alignplus://{sim.host}:{sim.port}"
        lines = run("alignplus_calibrate_train_align", url, "--simulator")
    assert lines[0].startswith("The station is not set up.")
    assert "The calibration has passed its check." in lines


def test_async_assembly(run):
    assert reports(run("alignplus_async_assembly")) == [
        "A1: assembled at x -2.000 mm, y 1.000 mm, theta 0.000 degrees",
        "A2: rejected",
        "A3: assembled at x 0.000 mm, y 0.000 mm, theta -1.500 degrees",
    ]
    with AlignPlusSim(AlignPlusSim.ASSEMBLY, results="dial", keep_results=False) as sim:
        sim.follow_commands = True
        sim.place_part((3, 4, 0))
        sim.faults.status(-83002, on="LFA", skip=2)
        url = f"alignplus://{sim.host}:{sim.port}?results_listen={sim.results_port}"
        lines = reports(run("alignplus_async_assembly", url, "--simulator"))
    assert [line[:13] for line in lines] == ["A1: rejected", "A2: assembled", "A3: assembled"]


def test_multi_part_inspection(run, alignplus_sim):
    assert reports(run("alignplus_multi_part_inspection")) == [
        "T1: picked region 0",
        "T1: skipped region 1, with status 0",
        "T1: picked region 2",
        "T1: picked region 3",
        "T2: out of tolerance, with (10.4,)",
        "T3: not found",
    ]
    alignplus_sim.regions, url = [(80, 0, 0)], f"alignplus://127.0.0.1:{alignplus_sim.port}"
    with pytest.raises(SystemExit, match=r"^OutOfBounds"):
        run("alignplus_multi_part_inspection", url, "--simulator")


def test_a_device_needs_its_own_tasks(run, monkeypatch, alignplus_sim):
    class OwnStage:
        pose = (0, 0, 0)
        move = go_to_step = staticmethod(lambda _: (0, 0, 0))

    monkeypatch.setattr("alignplus_multi_part_inspection.my_stage", OwnStage)
    monkeypatch.setattr("builtins.input", lambda prompt: "")
    recipe = "alignplus_multi_part_inspection", f"alignplus://127.0.0.1:{alignplus_sim.port}"
    with pytest.raises(SystemExit, match="Give --tasks"):
        run(*recipe)
    with pytest.raises(SystemExit, match=r"cannot be read.*steps\.txt"):
        run(*recipe, "--tasks", "steps.txt")
    assert not alignplus_sim.commands
    Path("steps.txt").write_text(AlignPlusSim.ALIGNMENT)
    assert run(*recipe, "--tasks", "steps.txt")[-1] == "T3: picked region 3"


def test_feedware_calibration_ends_with_its_check(run, monkeypatch):
    sim = FeedWareSim()
    monkeypatch.setattr("feedware_calibration.FeedWareSim", lambda: sim)
    lines = run("feedware_calibration", "--points", "3", "--report", "check.html")
    causes = [line.split(".")[0] for line in lines if line.startswith("Cause")]
    assert causes == ["Cause: good", "Cause: scale"]
    assert "The calibration has passed its check." in lines
    assert "No fault was found" in Path("check.html").read_text(encoding="utf-8")
    assert [tuple(pose) for pose in sim.calibration[3]] == [(290, 60, 90 * n) for n in range(4)]
    assert sim.saves == 1 and not sim.objections
    sim = FeedWareSim()
    sim.calibration_error = (0, 0, 1)
    with pytest.raises(SystemExit, match="failed its check"):
        run("feedware_calibration", "--check-only")


def test_pick_and_place_with_the_users_machines_after_a_fault(run, monkeypatch, feedware_sim):
    class OwnArm:
        place = move_tool = staticmethod(lambda *_: None)
        pointing_down = staticmethod(lambda part, height: part)
        pick = staticmethod(jam)

    recipe, sim = importlib.import_module("feedware_pick_and_place"), feedware_sim
    monkeypatch.setattr(recipe, "my_robot", OwnArm)
    monkeypatch.setattr(recipe, "my_pick_signal", lambda: lambda high: sim.set_pick_signal(high))
    monkeypatch.setattr("builtins.input", lambda prompt: sim.fill(12))
    url = f"feedware://{sim.host}:{sim.port}?settle=0"
    with pytest.raises(SystemExit, match=r"^Unreachable"):
        run(recipe.__name__, url)
    OwnArm.pick = sim.grip
    with pytest.raises(SystemExit, match=r"^Unsafe.*arm-clear"):
        run(recipe.__name__, url)
    assert main(["arm-clear", url]) == 0
    run(recipe.__name__, url)
    assert len(set(sim.picked)) == 8 and not (sim.broken_rules() or sim.objections)
    assert run(recipe.__name__)[-1] == "Finished 3 parts of 7bolt.job."


def jam(pose):
    raise Unreachable("The gripper has jammed.")


def test_pick_and_place_flips_a_part_that_lies_outside(run, monkeypatch):
    sim = FeedWareSim(feeder_time=0.001, feeder_lag=0)
    sim.calibration_error = (500, 0, 0)
    monkeypatch.setattr("feedware_pick_and_place.FeedWareSim", lambda: sim)
    with pytest.raises(SystemExit, match="Check the calibration"):
        run("feedware_pick_and_place")
    assert sim.feeder_commands == ["x=5"] * 5 and not (sim.picked or sim.broken_rules())


def test_the_picture_is_the_failed_parts_own(run, monkeypatch):
    def inspection(bmp):
        pictures.append(bmp)
        return {"Job.Pass": float(len(pictures) != 3), "C7": 20.0}

    run("insight_failed_parts")
    assert sorted(p.name[-10:] for p in Path("failed").iterdir()) == ["part-2.bmp", "part-4.bmp"]
    pictures, counts = [], iter(range(1, 6))
    with FeedWareSim(image_size=(160, 120), late_results=True) as sim:
        sim.inspection = inspection
        monkeypatch.setattr("builtins.input", lambda prompt: sim.fill(next(counts)))
        run("insight_failed_parts", f"insight://{sim.host}:{sim.port}", "--folder=own")
    assert [path.read_bytes() for path in Path("own").iterdir()] == [pictures[2]]
