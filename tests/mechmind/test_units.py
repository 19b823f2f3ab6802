"""A robot's position or a part's size in metres or radians never reaches the device."""

from types import SimpleNamespace

import pytest

from tests.mechmind.scripted import scripted
from visionclient.sim import MechMindSim

JOINTS, FLANGE = (0, -90, 90, 0, 90, 0), (450, -120, 600, 180, 0, 45)
JOINTS_IN_RADIANS = (0, -1.571, 1.571, 0, 1.571, 0)


@pytest.mark.parametrize(
    ("joints", "flange", "unit"),
    [
        (JOINTS, (0.45, -0.12, 0.6, 180, 0, 45), "metres"),
        (JOINTS, (4.6, 0, 1.2, 180, 0, 45), "metres"),
        (JOINTS_IN_RADIANS, (0.45, -0.12, 0.6, 3.142, 0, 0.785), "metres"),
        (JOINTS_IN_RADIANS, (450, -120, 600, 3.142, 0, 0.785), "radians"),
    ],
)
def test_a_position_in_metres_or_radians_starts_nothing(joints, flange, unit):
    robot = SimpleNamespace(joints=lambda: joints, flange=lambda: flange)
    with scripted() as mm:
        vision = mm.vision(1)
        starts = [vision.locate, vision.plan, vision.trigger, vision.trigger_targets]
        starts += [vision.trigger_path, mm.viz.plan, mm.viz.start, mm.viz.start_path]
        for start in starts:
            for position in ({"joints": joints, "flange": flange}, {"robot": robot}):
                with pytest.raises(ValueError, match=f"seems to be in {unit}"):
                    start(**position)
        with pytest.raises(ValueError, match=f"seems to be in {unit}"):
            with mm.vision(1, robot=robot).production() as bin, bin.pick():
                pass


@pytest.mark.parametrize(
    "position",
    [
        {"joints": JOINTS, "flange": FLANGE},
        {"joints": (2, 3, -4, 0, 1, 0), "flange": (900, 30, 950, 180, -88, 2)},  # Arm ahead.
        {"joints": (0.01, 0, 0, -0.02, 0, 0), "flange": (0, 0, 1266, 0, 0, 0)},  # Arm upright.
        {"joints": (30, -60, 5, 2, 0, 0), "flange": (520, 0, -5, 0, 0, 2)},  # SCARA.
        {"joints": (0.002, 0, 0.01, 0, 0, 0), "flange": (0.002, 0, 0.01, 0, 0, 0)},  # Gantry.
        {"joints": (0, 0, 0, 0, 0, 0), "flange": (800, 400, 300, 0, 0, 2)},  # Gantry.
        {"flange": (1.5, 0, 2, 0, 0, 3)},
    ],
)
def test_a_sound_position_passes(position):
    with MechMindSim() as sim, sim.client() as mm:
        mm.vision(1).locate(**position)
        assert tuple(sim.projects[1].flange) == pytest.approx(position["flange"])


def test_dimensions_in_metres_are_not_sent():
    with scripted((b"501,1,12,8,0.5\r", b"501,1108\r")) as mm:
        pallet = (1.2, 0.8, 0.144)
        with pytest.raises(ValueError, match="seems to be in metres"):
            mm.vision(1, dimensions=pallet)
        with pytest.raises(ValueError, match="seems to be in metres"):
            mm.vision(1).locate(dimensions=pallet)
        with pytest.raises(ValueError, match="seems to be in metres"):
            mm.vision(1).set_dimensions(*pallet)
        mm.vision(1).set_dimensions(12, 8, 0.5)
