import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from visionclient import Pose

pytestmark = pytest.mark.filterwarnings("error")

POSE = Pose(100, -200, 300, 10, 20, 30)
# The quaternion (w, x, y, z) of the angles (10, 20, 30) in each convention, and who uses it.
CONVENTIONS = {
    "xyz FANUC Yaskawa Denso AUBO Techman Mitsubishi": (0.951549, 0.038135, 0.189308, 0.239298),
    "ZYX ABB KUKA kuka Nachi Epson": (0.951549, 0.239298, 0.189308, 0.038135),
    "ZYZ Kawasaki Doosan Comau": (0.925417, 0.030154, 0.171010, 0.336824),
    "XYZ Staubli Stäubli": (0.943714, 0.127679, 0.144878, 0.268536),
    "xyz Dobot Hans JAKA FR Rokae Siasun Elite": (0.951549, 0.038135, 0.189308, 0.239298),
    "xyz Step Hyundai Flexiv Delta Topstar CGXI": (0.951549, 0.038135, 0.189308, 0.239298),
    "ZYX Efort Estun Inovance": (0.951549, 0.239298, 0.189308, 0.038135),
    "ZYZ QJAR": (0.925417, 0.030154, 0.171010, 0.336824),
    "XYZ Turin ADT": (0.943714, 0.127679, 0.144878, 0.268536),
}
ORDERS = sorted({names[:3] for names in CONVENTIONS})
ANGLES = st.floats(-360, 360) | st.sampled_from([0, 90, -90, 180, -180])


def round_trips(pose, order):
    return [
        Pose.from_matrix(pose.to_matrix(order), order),
        Pose.from_quaternion(pose[:3], pose.to_quaternion(order), order),
        Pose.from_rotation_vector(pose[:3], pose.to_rotation_vector(order), order),
    ]


@pytest.mark.parametrize(
    ("name", "quaternion"), [(n, q) for names, q in CONVENTIONS.items() for n in names.split()]
)
def test_each_convention_and_brand(name, quaternion):
    assert POSE.to_quaternion(name) == pytest.approx(quaternion, abs=1e-6)
    for sign in (1, -1):
        pose = Pose.from_quaternion(POSE[:3], sign * np.array(quaternion), name)
        assert tuple(pose) == pytest.approx(tuple(POSE), abs=1e-3)


def test_a_quarter_turn_in_each_form():
    pose = Pose(1, 2, 3, 90, 0, 0)
    rows = [[0, -1, 0, 1], [1, 0, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]]
    assert pose.to_matrix("KUKA") == pytest.approx(np.array(rows))
    assert tuple(Pose.from_matrix(rows, "FANUC")) == pytest.approx((1, 2, 3, 0, 0, 90))
    assert pose.to_rotation_vector("KUKA") == pytest.approx((0, 0, math.pi / 2))
    assert pose.to_rotation_vector("FANUC") == pytest.approx((math.pi / 2, 0, 0))
    half = math.sqrt(0.5)
    assert Pose(0, 0, 0, 270, 0, 0).to_quaternion("KUKA") == pytest.approx((half, 0, 0, -half))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.tuples(ANGLES, ANGLES, ANGLES), st.sampled_from(ORDERS))
def test_a_round_trip_keeps_the_rotation(angles, order):
    pose = Pose(1, 2, 3, *angles)
    for back in round_trips(pose, order):
        assert back.to_matrix(order) == pytest.approx(pose.to_matrix(order), abs=1e-6)
        assert {type(value) for value in back} == {float}


@pytest.mark.parametrize("order", ORDERS)
def test_gimbal_lock_gives_the_same_rotation_and_no_warning(order):
    for middle in (0, 180) if order == "ZYZ" else (90, -90):
        pose = Pose(1, 2, 3, 10, middle, 30)
        for back in round_trips(pose, order):
            assert back.to_matrix(order) == pytest.approx(pose.to_matrix(order), abs=1e-6)


@pytest.mark.parametrize(
    ("angles", "brand", "position"),
    [
        ((0, 0, 180), "KUKA", (0, 0, 100)),
        ((0, 0, 180), "FANUC", (0, 0, -100)),
        ((90, 90, 0), "Kawasaki", (0, -100, 0)),
        ((90, 0, 0), "Staubli", (0, 100, 0)),
    ],
)
def test_an_approach_pose_lies_back_along_the_tool(angles, brand, position):
    approach = Pose(0, 0, 0, *angles).along_tool(-100, brand)
    assert approach[:3] == pytest.approx(position, abs=1e-9)
    assert approach[3:] == angles


def test_a_rounded_matrix_is_taken():
    pose = Pose.from_matrix(POSE.to_matrix("ABB").round(3), "ABB")
    assert tuple(pose) == pytest.approx(tuple(POSE), abs=0.1)


@pytest.mark.parametrize(
    ("call", "why"),
    [
        (lambda: POSE.to_matrix("UR"), "one of FANUC"),
        (lambda: POSE.to_matrix("Zyx"), "three axes"),
        (lambda: POSE.to_matrix("ZZY"), "three axes"),
        (lambda: POSE.to_matrix(None), "must be a str"),
        (lambda: POSE.along_tool(math.nan, "ABB"), "finite"),
        (lambda: Pose(math.nan, 0, 0, 0, 0, 0).along_tool(1, "ABB"), "finite"),
        (lambda: Pose(0, 0, 0, math.inf, 0, 0).to_quaternion("ABB"), "finite"),
        (lambda: Pose(0, math.nan, 0, 0, 0, 0).to_matrix("ABB"), "finite"),
        (lambda: Pose.from_quaternion((0, 0, 0), (0, 0, 0, 0), "ABB"), "length 1"),
        (lambda: Pose.from_quaternion((0, 0, 0), (1, 0, 0), "ABB"), "4 numbers"),
        (lambda: Pose.from_quaternion((0, 0), (1, 0, 0, 0), "ABB"), "3 numbers"),
        (lambda: Pose.from_rotation_vector((0, 0, 0), (0, math.nan, 0), "ABB"), "finite"),
        (lambda: Pose.from_rotation_vector((0, 0, 0), (0, 180, 0), "ABB"), "radians"),
        (lambda: Pose.from_matrix(np.eye(3), "ABB"), "4 numbers"),
        (lambda: Pose.from_matrix(np.eye(4)[:3], "ABB"), "4 by 4"),
        (lambda: Pose.from_matrix(POSE.to_matrix("ABB").T, "ABB"), "last row"),
        (lambda: Pose.from_matrix(np.diag([1, 1, -1, 1]), "ABB"), "mirrors"),
        (lambda: Pose.from_matrix(np.diag([1.1, 1, 1, 1]), "ABB"), "scales"),
        (lambda: Pose.from_matrix(np.diag([1e300, 1, 1, 1]), "ABB"), "scales"),
    ],
)
def test_bad_input_is_refused(call, why):
    with pytest.raises((ValueError, TypeError), match=why):
        call()
