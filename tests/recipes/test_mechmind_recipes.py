"""The Mech-Mind recipes, on their own simulator and at the URL of each wire."""

import importlib
import json
import pathlib
from pathlib import Path

import pytest

from tests.fieldbus import EipAdapter, Plc
from visionclient import ReplyTimeout
from visionclient.sim.mechmind import MechMindSim, Part

PART = Part((500, 10, 200, 0, 0, 180), label=7)
PICKED = ["Closed the gripper on label 7 at (500.0, 10.0, 200.0)", "Stopped after 1 tries."]
PROFINET = f"input_address={Plc.INPUTS}&output_address={Plc.OUTPUTS}"
SCANNER = "input_assembly=100&output_assembly=150&config_assembly=5&local_udp_port=0&rpi=0.002"


def at(peer, wire="tcp", query="version=2.2"):
    return f"mechmind+{wire}://{peer.host}:{peer.port}?{query}", "--simulator"


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("bin_picking", 27, "No part is recognised. Some may still be in the bin."),
        ("depalletizing", 4, "The pallet is empty, or it is not in its place."),
        ("early_move", 3, "Nothing is left after 3 picks."),
    ],
)
def test_it_takes_each_simulated_part(run, name, count, last):
    *picks, end = run(name)
    assert (len(set(picks)), end) == (count, last)


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "s7_server"])
def test_bin_picking_and_depalletizing_at_a_url(run, wire):
    with MechMindSim(wire, **{"outputs_offset": 1328} if "s7" in wire else {}) as sim:
        sim.projects[1].parts, sim.viz.outputs = [PART], [[2, 4]]
        assert run("bin_picking", *at(sim, wire), "--most=1") == PICKED
        lines = run("depalletizing", *at(sim, wire), "--most=1")
    assert lines[0] == "Switched on zones [2, 4] at (500, 10, 200)"
    assert (sim.projects[1].dimensions, sim.viz.flange.z) == ((400, 300, 250), 500)


def test_bin_picking_through_an_adapter(run):
    with MechMindSim("adapter", adapter={"count": True, "labels": True, "tail": "\r"}) as sim:
        sim.projects[1].parts = [PART]
        url = at(sim, "adapter", "count=true&labels=true&tail=%0D")
        assert run("bin_picking", *url, "--recipe=1", "--most=1") == PICKED


@pytest.mark.parametrize(
    ("wire", "peer", "query"), [("profinet", Plc, PROFINET), ("ethernet-ip", EipAdapter, SCANNER)]
)
def test_the_process_image_has_urls(run, wire, peer, query):
    with MechMindSim("image", layout="standard") as sim, peer(sim.io) as bus:
        sim.projects[1].parts = [PART]
        assert run("bin_picking", *at(bus, wire, f"{query}&version=2.2"), "--most=1") == PICKED
        with pytest.raises(SystemExit, match=r"must give input_a\w+= and output_a\w+=$"):
            run("bin_picking", *at(bus, wire))


def test_early_move_with_other_offsets(run):
    with MechMindSim("image", layout="example") as sim, EipAdapter(sim.io) as bus:
        outputs = {**sim.layout.outputs, "robot_pose_type": 11}
        Path("own.json").write_text(json.dumps({**sim.layout._as_options(), "outputs": outputs}))
        run(
            "early_move",
            *at(bus, "ethernet-ip", f"{SCANNER}&layout=own.json&version=2.2"),
            "--most=1",
        )
    assert sim.commands[0].text.endswith(",600,0,900,180,0,0")


def test_the_arm_does_not_move_on_without_an_exposure():
    recipe = importlib.import_module("early_move")
    robot = recipe.StandInArm()
    with MechMindSim("image", layout="standard") as sim, sim.client() as mm:
        sim.projects[1].signals_exposure, wait = False, mm.wait_for_exposure
        mm.wait_for_exposure = lambda: wait(0.02)
        with pytest.raises(ReplyTimeout):
            recipe.pick_all(mm, robot, 1, 0)
    assert robot.flange() == recipe.VIEW


def test_bin_picking_passes_over_parts_out_of_reach(mechmind_sim, mechmind_client):
    recipe, far = importlib.import_module("bin_picking"), mechmind_sim.fill(3)[0]
    robot = recipe.StandInArm(lambda on, tool: on and mechmind_sim.remove(tool), far.pose.__ne__)
    outcome = recipe.empty_bin(mechmind_client, robot, None, 10)
    assert outcome.startswith("The parts that are left cannot be picked")
    assert mechmind_sim.projects[1].parts == [far]


def test_bin_picking_grips_a_part_that_stays_only_once(run, mechmind_sim):
    mechmind_sim.projects[1].parts = [PART, Part((500, 0, -50, 0, 0, 180))]
    assert run("bin_picking", *at(mechmind_sim)) == [
        PICKED[0],
        "Passed over label 7 at (500.0, 10.0, 200.0): it is still there",
        "The parts that are left cannot be picked. Shake the bin.",
    ]


def test_a_path_outside_the_cell_stops_depalletizing(run, mechmind_sim):
    mechmind_sim.projects[1].parts = [Part((500, 0, -50, 0, 0, 180))]
    with pytest.raises(SystemExit, match=r"^OutOfBounds"):
        run("depalletizing", *at(mechmind_sim))


def test_a_pallet_on_which_nothing_is_recognised_is_not_called_empty(run, mechmind_sim):
    mechmind_sim.fill(0)
    assert run("depalletizing", *at(mechmind_sim))[0].startswith("No box is recognised")


def test_one_image_with_no_point_cloud_is_no_empty_pallet(run, mechmind_sim):
    mechmind_sim.faults.status(2038, on=210)
    assert run("depalletizing", *at(mechmind_sim))[0].startswith("One image had no point cloud")
    assert [command.name for command in mechmind_sim.commands].count("201") == 1


def test_depalletizing_drives_no_path_with_two_planning_rounds(run):
    with MechMindSim("modbus") as sim, pytest.raises(SystemExit, match=r"^Unsafe.*2 planning"):
        sim.viz.outputs = [[1, 2], [3, 4]]
        run("depalletizing", *at(sim, "modbus"))


def test_depalletizing_needs_zones(run, mechmind_sim):
    mechmind_sim.viz.outputs = [[]]
    with pytest.raises(SystemExit, match="its zones"):
        run("depalletizing", *at(mechmind_sim))


def test_a_calibration_ends_with_its_check(run, mechmind_sim):
    lines = run("hand_eye_calibration", "--report", "check.html")
    assert "Visited 9 points and skipped 1." in lines
    assert "The calibration has passed its check." in lines
    assert lines[-1].startswith("Cause: mount.")
    assert ">Passed<" in pathlib.Path("check.html").read_text("utf-8")
    mechmind_sim.fill(1)
    mechmind_sim.calibration_error = (0, 0, 0, 0, 1, 0)
    with pytest.raises(SystemExit, match="failed its check"):
        run("hand_eye_calibration", *at(mechmind_sim), "--check-only")
