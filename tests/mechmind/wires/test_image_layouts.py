"""A stored layout may have no robot_pose_type. A robot pose must not get lost unnoticed."""

import attrs
import pytest

from tests.mechmind.vendor_tables.stepped_image import Device
from tests.mechmind.vendor_tables.wires import image_client
from visionclient import MechMind, Unsupported
from visionclient.mechmind import Layout
from visionclient.mechmind.wires.image import wire as image
from visionclient.sim import MechMindSim

pytestmark = pytest.mark.filterwarnings("error")

ROBOT = {"joints": (1, 2, 3, 4, 5, 6), "flange": (400, 0, 0, 180, 0, -90)}
STARTS = pytest.mark.parametrize(
    ("start", "status"),
    [
        (lambda mm, **robot: mm.vision(1).trigger(**robot), 1102),
        (lambda mm, **robot: mm.viz.start(**robot), 2103),
    ],
    ids=["101", "201"],
)


@pytest.fixture(autouse=True)
def no_bus_delay(monkeypatch):
    monkeypatch.setattr(image, "_BUS_DELAY", 0.001)


def without_pose_type(**moved):
    outputs = dict(Layout.standard().outputs)
    del outputs["robot_pose_type"]
    return attrs.evolve(Layout.standard(), outputs=outputs | moved)


@STARTS
@pytest.mark.parametrize(
    ("moved", "expected"),
    [
        ({}, "01 00 00 00"),  # The vendor's offsets, so the vendor's byte 3.
        ({"robot_pose_type": 10}, "00 00 01 00"),
        ({"robot_pose_type": 11, "req_pose_type": 11}, "00 00 00 01"),
    ],
)
def test_where_the_pose_type_goes(start, status, moved, expected):
    device = Device(status)
    start(image_client(device, without_pose_type(**moved)), **ROBOT)
    assert bytes(device.triggers[0][at] for at in (3, 5, 10, 11)).hex(" ") == expected


@STARTS
def test_other_offsets_refuse_a_robot_pose_before_anything_is_written(start, status):
    device = Device(status)
    mm = image_client(device, without_pose_type(req_pose_type=11))
    with pytest.raises(Unsupported, match="add robot_pose_type"):
        start(mm, **ROBOT)
    assert (len(device.written), device.cycle) == (1, 0)


def test_other_offsets_serve_a_fixed_camera():
    device = Device(1102)
    image_client(device, without_pose_type(req_pose_type=11)).vision(1).trigger()
    assert device.commands == [101]


def test_the_example_simulator_with_its_own_layout():
    with (
        MechMindSim("image", layout="example") as sim,
        MechMind.image(sim.io, sim.layout, version="2.2") as mm,
    ):
        parts = sim.fill(2)
        targets = mm.vision(1).locate(**ROBOT)
    assert [target.pose for target in targets] == [part.pose for part in parts]
    assert sim.commands[0].text == "101,1,0,1,1,2,3,4,5,6,400,0,0,180,0,-90"
