"""A layout is checked as it is made, and its fields hold what the manual says."""

import copy
import json
import pickle

import attrs
import numpy as np
import pytest

from visionclient.mechmind import Layout
from visionclient.mechmind.wires.image.signals import SignalMap
from visionclient.sim.mechmind import MechMindSim

EXAMPLE = MechMindSim("image", layout="example").layout


def changed(side, **places):
    places = {**getattr(EXAMPLE, side), **places}
    return attrs.evolve(EXAMPLE, **{side: {k: v for k, v in places.items() if v is not None}})


@pytest.mark.parametrize(
    ("side", "places", "error", "text"),
    [
        ("inputs", {"target_label": 47}, ValueError, "target_pose and target_label overlap"),
        ("inputs", {"send_pose_num": (2, 2)}, ValueError, "visual_point_index overlap"),
        ("outputs", {"command": 0}, ValueError, "outputs control_input and command overlap"),
        ("outputs", {"robot_pose_type": 10}, ValueError, "and robot_pose_type overlap"),
        ("inputs", {"target_speed": 93}, ValueError, "ends at byte 97, past the input's 96"),
        ("outputs", {"ext_input_data": 61}, ValueError, "101, past the output's 100"),
        ("inputs", {"status_code": None}, ValueError, "the inputs lack status_code"),
        ("inputs", {"command": 60}, ValueError, "an input signal must be one of"),
        ("inputs", {"status_code": -1}, ValueError, "offset of status_code"),
        ("inputs", {"status_code": 4.0}, TypeError, "offset of status_code"),
        ("inputs", {"status_code": (4, 2.0)}, TypeError, "size of status_code"),
        ("inputs", {"status_code": (4, 1)}, ValueError, "size of status_code must be one of 2, 4"),
        ("outputs", {"command": (4, 1)}, ValueError, "size of command"),
        ("inputs", {"status_code": (4, 2, 1)}, ValueError, r"offset or \(offset, bytes\)"),
        ("inputs", {"target_pose": (24, 12)}, ValueError, "size of target_pose"),
        ("inputs", {"control_output": (60, 2)}, ValueError, "size of control_output"),
    ],
)
def test_a_bad_place(side, places, error, text):
    with pytest.raises(error, match=text):
        changed(side, **places)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"input_size": 0}, ValueError),
        ({"output_size": "100"}, TypeError),
        ({"inputs": [0, 1]}, TypeError),
        ({"calibration_running": 2}, ValueError),
        ({"byte_order": "middle"}, ValueError),
    ],
)
def test_a_bad_option(options, error):
    with pytest.raises(error):
        attrs.evolve(EXAMPLE, **options)


def test_the_standard_layout_is_the_vendors_table():
    layout = Layout.standard()
    rows = [(row["signal"], row["offset"], row["bytes"]) for row in layout.to_records()]
    assert (layout.input_size, layout.output_size, layout.byte_order) == (114, 118, "big")
    assert rows == [
        *[("control_output", 0, 1), ("calib_cam_status", 2, 1), ("send_pose_num", 3, 1)],
        *[("send_pose_type", 4, 1), ("visual_point_index", 5, 1), ("do_list", 6, 8)],
        *[("notify_message", 22, 4), ("status_code", 38, 4), ("target_pose", 42, 24)],
        *[("target_label", 66, 4), ("target_speed", 70, 4)],
        *[("control_input", 0, 1), ("calib_rob_status", 2, 1), ("robot_pose_type", 3, 1)],
        *[("req_pose_num", 4, 1), ("req_pose_type", 5, 1), ("vision_proj_num", 6, 1)],
        *[("vision_recipe_num", 7, 1), ("viz_task_name", 8, 1), ("viz_task_value", 9, 1)],
        *[("command", 26, 4), ("robot_pose_jps", 30, 24), ("robot_pose_tcp", 54, 24)],
        ("ext_input_data", 78, 40),
    ]


def test_it_is_a_value_that_survives_json_and_pickle():
    layout = changed("inputs", target_speed=(np.int64(92), 4), do_list=None)
    from_json = Layout(**json.loads(json.dumps(layout._as_options())))
    copies = {layout, from_json, pickle.loads(pickle.dumps(layout)), copy.deepcopy(layout)}
    assert copies == {layout} != {EXAMPLE}
    with pytest.raises(TypeError):
        layout.inputs["do_list"] = 8


def test_records_are_in_the_order_of_the_bytes():
    records = EXAMPLE.to_records()
    assert records[4] == {"image": "input", "signal": "status_code", "offset": 4, "bytes": 4}
    assert records[-1] == {"image": "output", "signal": "ext_input_data", "offset": 60, "bytes": 40}


@pytest.mark.parametrize(
    ("order", "expected"),
    [("big", "0385 7fffffff ffffffff 80000000"), ("little", "8503 ffffff7f ffffffff 00000080")],
)
def test_bytes_in_either_order(order, expected):
    layout = attrs.evolve(
        changed("outputs", command=(10, 2), req_pose_num=4, req_pose_type=5, robot_pose_type=5)
    )
    signals, image = SignalMap(attrs.evolve(layout, byte_order=order)), bytearray(100)
    signals.put(image, "command", 901, "it")
    signals.put(image, "robot_pose_jps", (214748.3647, -0.00006, -214748.3648), "it")
    assert image == bytes(10) + bytes.fromhex(expected) + bytes(76)
    assert signals.pose(bytes(12) + image) == [214748.3647, -0.0001, -214748.3648, 0, 0, 0]
    assert signals.integer(image, "command") == 901
