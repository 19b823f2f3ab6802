"""What is outside the limits, or cannot be carried out as asked, is refused."""

import pytest

from tests.mechmind.scripted import READY, START, TRIGGER, page, scripted, xs
from tests.mechmind.test_retries_and_late_replies import in_lockstep
from tests.peers import CLOSE, Peer
from visionclient import (
    Limits,
    LinkError,
    MechMind,
    OutOfBounds,
    Unsafe,
    Unsupported,
)
from visionclient.mechmind import Adapter

FIRST_JOINT = Limits(joints=[(0, 10)] + [None] * 5)
BEGIN = b"701,0,1,1,1,1,1,1,2,2,2,2,2,2\r"
POINT = b"701,7101,0,5,5,5,5,5,5,20,6,6,6,6,6\r"


class Arm:
    def __init__(self, result=None):
        self.result, self.moves = result, []

    def flange(self):
        return self.moves[-1] if self.moves else [1] * 6

    def joints(self):
        return [2] * 6

    def move(self, target):
        self.moves.append(target)
        return self.result


def test_joint_ranges_apply_to_a_joint_path_which_has_no_partial():
    paths = [(b"205,1\r", page(b"205,2100", first)) for first in ([1, 10], [1, 11, 2])]
    with scripted(START, paths[0], START, paths[1], limits=FIRST_JOINT) as mm:
        assert xs(mm.viz.plan(start="device_default", kind="joints")) == [1, 10]
        with pytest.raises(OutOfBounds, match="j1") as caught:
            mm.viz.plan(start="device_default", kind="joints")
    assert (caught.value.pose.j1, caught.value.partial) == (11, None)


def test_the_targets_inside_the_limits_are_on_the_error():
    found = (b"102,1\r", page(b"102,1100", [1, 50, 2, 60, 3]))
    with scripted(TRIGGER, found, limits=Limits(x=(0, 10))) as mm:
        with pytest.raises(OutOfBounds) as caught:
            mm.vision(1).locate()
    assert (caught.value.pose.x, xs(caught.value.partial)) == (50, [1, 2, 3])


@pytest.mark.parametrize("kind", ["pose", "joints"])
def test_joint_ranges_apply_to_a_calibration(kind):
    arm = Arm()
    with scripted((BEGIN, POINT), limits=FIRST_JOINT) as mm, pytest.raises(OutOfBounds):
        mm.calibrate(arm, kind=kind, settle=0)
    assert not arm.moves


def test_a_move_that_returns_false_is_not_reported_as_reached():
    with scripted((BEGIN, POINT), READY) as mm:
        with pytest.raises(Unsafe, match=r"robot\.move\(\) returned False"):
            mm.calibrate(Arm(False), settle=0)
        assert mm.status().ready


@pytest.mark.parametrize("name", ["flange", "joints", "move"])
def test_an_async_method_of_the_robot_is_refused_before_anything_is_sent(name):
    async def method(*_):
        pass

    arm = Arm()
    setattr(arm, name, method)
    with scripted() as mm:
        with pytest.raises(TypeError, match="awaitable"):
            mm.calibrate(arm, settle=0)
        assert mm.peer.connections == 0


def test_calibrate_reports_no_point_to_a_device_that_has_restarted():
    with scripted((BEGIN, POINT, CLOSE), READY) as mm:
        in_lockstep(mm)
        with pytest.raises(LinkError, match="between two commands"):
            mm.calibrate(Arm(), settle=0)
        assert mm.status().ready


def test_an_adapters_path_names_its_recipe():
    reply, protocol = b"0,100,2,3,4,5,6\r", Adapter(path="pose", tail="\r")
    with Peer((b"P,3", reply), (b"P,3", reply)) as peer:
        with MechMind.adapter(peer.host, peer.port, protocol=protocol) as mm:
            with pytest.raises(ValueError, match="recipe="):
                mm.viz.plan(start="device_default")
            assert mm.viz.plan(start="device_default", recipe=3) == mm.viz.plan(
                start="device_default"
            )


def test_no_other_wire_starts_mech_viz_with_a_recipe():
    with scripted() as mm:
        for start in (mm.viz.plan, mm.viz.start_path):
            with pytest.raises(Unsupported, match="switch_recipe"):
                start(recipe=3)
