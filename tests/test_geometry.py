import itertools
import math
import pickle
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

from visionclient import Joints, Limits, OutOfBounds, Pose, Pose2D, Unsafe, connect
from visionclient.geometry import coerce, coerce_limits, require_can_judge
from visionclient.testing import ReplayDevice

VALUES = [Pose(1, 2, 3, 4, 5, 6), Joints(1, 2, 3, 4, 5, 6), Pose2D(1, 2, 3)]


@pytest.mark.parametrize("value", VALUES)
def test_value_unpacks_and_is_frozen(value):
    numbers = tuple(range(1, len(value) + 1))
    assert tuple(value) == value[:] == tuple(np.array(value)) == numbers
    assert value[-1] == len(value)
    assert {pickle.loads(pickle.dumps(value))} == {value}
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        setattr(value, value.__match_args__[0], 0)


@pytest.mark.parametrize("value", VALUES)
@pytest.mark.parametrize("form", [list, iter, np.array, lambda v: np.array(v, "f4"), lambda v: v])
def test_argument_may_be_a_sequence_or_an_array(value, form):
    result = coerce(type(value), "pose", form(value))
    assert result == value
    assert {type(number) for number in result} == {float}


def test_joints_never_pass_for_a_pose():
    assert VALUES[0] != VALUES[1]
    with pytest.raises(TypeError, match="flange must be a Pose, not a Joints"):
        coerce(Pose, "flange", VALUES[1])


def test_value_that_is_not_finite_is_no_argument():
    with pytest.raises(ValueError, match="finite"):
        coerce(Pose2D, "at", Pose2D(1, float("nan"), 3))


@pytest.mark.parametrize("axis", "xyz")
@pytest.mark.parametrize("outside", [-1.001, 10.001, float("nan")])
def test_limits_include_their_edges_and_name_the_axis(axis, outside):
    limits, far = Limits(**{axis: (-1, 10)}), Pose(*[1e6] * 6)
    for edge in (-1, 10):
        limits.check(attrs.evolve(far, **{axis: edge}))
    pose = attrs.evolve(far, **{axis: outside})
    with pytest.raises(OutOfBounds, match=f"{axis} must be from -1 to 10") as caught:
        limits.check(pose)
    assert caught.value.pose is pose


BOX, ARM = Limits(y=(0, 1), z=(100, 300)), Limits(joints=[(-170, 170), None, (0, 90)])
STAGE = Limits(x=(-20, 20), theta=(-5, 5))


@pytest.mark.parametrize("kind", [tuple, list, np.array, iter, lambda v: Pose(*v)])
def test_limits_judge_plain_numbers(kind):
    BOX.check(kind((0, 0, 200, 0, 0, 180)))
    with pytest.raises(OutOfBounds, match="z must be from 100 to 300"):
        BOX.check(kind((0, 0, -500, 0, 0, 180)))
    for index, value in itertools.product(range(6), (math.nan, math.inf)):
        numbers = [0, 0, 200, 0, 0, 180]
        numbers[index] = value
        with pytest.raises(OutOfBounds):
            BOX.check(kind(numbers))


def test_limits_judge_three_numbers_and_another_librarys_pose():
    Limits(y=(0, 1)).check((5, 1, 90))
    BOX.check(SimpleNamespace(x=0, y=0, z=200))
    for limits, pose in (Limits(y=(0, 1)), (0, 2, 0)), (BOX, SimpleNamespace(x=0, y=0, z=0)):
        with pytest.raises(OutOfBounds) as caught:
            limits.check(pose)
        assert caught.value.to_records()[0]["pose"] and caught.value.partial is None


@pytest.mark.parametrize(
    "pose",
    [
        *(None, math.nan, "123456", {"z": 0}, object(), (), (0, 0), (0, 0, 200), np.eye(4)),
        *([Pose(0, 0, 0, 0, 0, 0)] * 6, Pose(0, 0, None, 0, 0, 0), SimpleNamespace(z=0)),
    ],
)
def test_limits_refuse_what_they_cannot_judge(pose):
    with pytest.raises((TypeError, ValueError)):
        BOX.check(pose)


def test_joint_ranges():
    ARM.check(Joints(170, 999, 0, 999, 0, 0))
    with pytest.raises(OutOfBounds, match="j3 must be from 0 to 90"):
        ARM.check(Joints(0, 0, -1, 0, 0, 0))
    with pytest.raises(TypeError, match="a pose or joints"):
        ARM.check((0, 0, 0, 0, 0, 0))
    with pytest.raises(ValueError, match="six joints"):
        Limits(joints=[(0, 1)] * 7)
    assert [record["axis"] for record in ARM.to_records()] == ["j1", "j3"]
    assert pickle.loads(pickle.dumps(ARM)) == ARM


@pytest.mark.parametrize(
    ("limits", "pose", "argument"),
    [
        (BOX, Pose2D(0, 0, 0), "z="),
        (BOX, Joints(0, 0, 0, 0, 0, 0), "joints="),
        (ARM, Pose(0, 0, 0, 0, 0, 0), "x="),
        (ARM, Pose2D(0, 0, 0), "x="),
        (STAGE, Pose(0, 0, 0, 0, 0, 0), "theta="),
        (Limits(theta=(0, 1)), Joints(0, 0, 0, 0, 0, 0), "joints="),
    ],
)
def test_limits_that_cannot_judge_a_position_refuse_it(limits, pose, argument):
    assert not limits.can_judge(type(pose))
    for ask in (limits.check, limits.__contains__, lambda _: require_can_judge(limits, type(pose))):
        with pytest.raises(Unsafe, match=argument):
            ask(pose)
    assert pose in Limits()


def test_a_box_with_joint_ranges_judges_both():
    both = attrs.evolve(BOX, joints=ARM.joints)
    assert [both.can_judge(kind) for kind in (Pose, Joints, Pose2D)] == [True, True, False]


def test_theta_is_judged_as_it_is_written():
    assert [(0, 99, theta) in STAGE for theta in (-5, 5, 5.01, 359, math.nan)] == [
        *(True, True, False, False, False)
    ]
    with pytest.raises(OutOfBounds, match="theta must be from -5 to 5"):
        STAGE.check(Pose2D(0, 0, 170))


def test_distance_is_between_the_positions():
    assert Pose(1, 2, 3, 0, 0, 0).distance((3, 5, 9, 90, 0, 0)) == 7
    assert Pose2D(0, 0, 0).distance(Pose2D(3, 4, 180)) == 5
    with pytest.raises(TypeError, match="must be a Pose, not a Joints"):
        VALUES[0].distance(VALUES[1])


def test_urls_and_traces_carry_joint_ranges(mechmind_sim, tmp_path):
    options = "version=2.2&limits=,0:1,100:300&joint_limits=-170:170,,0:90"
    url = f"mechmind://127.0.0.1:{mechmind_sim.port}?{options}"
    with connect(url, record=tmp_path / "trace") as mm:
        mm.status()
    with ReplayDevice(tmp_path / "trace") as device, device.client() as mm:
        mm.status()
        assert Limits(**mm.to_records()[0]["limits"]) == attrs.evolve(BOX, joints=ARM.joints)


def test_limits_as_pairs():
    limits = Limits((0, 1), None, (2, 3))
    assert coerce_limits([(0, 1), None, np.array([2, 3])]) == limits
    assert coerce_limits(limits) is limits
    assert coerce_limits(None) is None


@pytest.mark.parametrize("bad", [[(0, 1)], [(0, 1)] * 4, [(1, 0), None], [(0, 1, 2), None]])
def test_bad_limits(bad):
    with pytest.raises(ValueError, match="limit"):
        coerce_limits(bad)
