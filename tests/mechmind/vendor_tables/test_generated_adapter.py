"""The workflows against an adapter that has the generator's defaults."""

import contextlib

import pytest

from visionclient import (
    BadRequest,
    Joints,
    MechMind,
    NothingFound,
    NotReady,
    PlanningFailed,
    Pose,
    Unsupported,
)
from visionclient.mechmind import Adapter

from .sockets import generated_adapter
from .software import HOST, joints, pose
from .test_workflows import Arm


@contextlib.contextmanager
def client(device, **choices):
    """The generator has no default for the request, so each test names its own."""
    protocol = Adapter.generated(**{"trigger": "p", "request": ("trigger",)} | choices)
    with device as port, MechMind.adapter(HOST, port, protocol=protocol) as mm:
        yield mm


def test_locate():
    received = []
    device = generated_adapter(b"p,200,7", received, targets=23)
    with client(device, request=("trigger", "project", "recipe")) as mm:
        targets = mm.vision(200).locate(recipe=7)
    assert [target.pose for target in targets] == [Pose(*pose(n)) for n in range(23)]
    assert received == [b"p,200,7"]


def test_plan_reads_a_path_with_no_count_and_no_tail():
    received = []
    with client(generated_adapter(b"p", received, waypoints=23), path="joints") as mm:
        path = mm.viz.plan(start="device_default", kind="joints")
    assert [point.pose for point in path] == [Joints(*joints(n)) for n in range(23)]
    assert received == [b"p", b"X"]  # The refusal of the second shows where the path ends.


@pytest.mark.parametrize(
    ("status", "error"),
    [
        (3001, BadRequest),
        (1001, NotReady),
        (1002, NothingFound),
        (1003, NothingFound),
        (2006, PlanningFailed),
    ],
)
def test_a_refusal_is_the_bare_status(status, error):
    received = []
    with client(generated_adapter(b"p", received, status)) as mm, pytest.raises(error) as caught:
        mm.vision(1).locate()
    assert (caught.value.code, received) == (status, [b"p"])


def test_calibrate_is_refused():
    received, arm = [], Arm()
    with client(generated_adapter(b"p", received, targets=1)) as mm:
        with pytest.raises(Unsupported):
            mm.calibrate(arm, settle=0)
        assert len(mm.vision(1).locate()) == 1
    assert (received, arm.moves) == ([b"p"], [])
