"""The TCP commands that the workflows leave out, field by field, as the tables give them."""

import pytest

from visionclient import Joints, MechMind, Pose
from visionclient.mechmind import Target, VisionMove, Waypoint

from .sockets import serving, take
from .software import HOST

ARM = {"joints": (1.5, 2.5, 3.5, 4.5, 5.5, 6.5), "flange": (7.5, 8.5, 9.5, 10.5, 11.5, 12.5)}
J, F = "1.5,2.5,3.5,4.5,5.5,6.5", "7.5,8.5,9.5,10.5,11.5,12.5"
JOINTS, POSE = Joints(*ARM["joints"]), Pose(*ARM["flange"])
MOVE = "11,12,13,14,15,16,17,18,19,20,21,22,3,24.5,25.5,26.5,1,0,29.5,30.5,31.5"
PLANNED = VisionMove(
    labels=tuple(range(11, 21)),
    picked_total=21,
    picked_now=22,
    corner=3,
    offset=(24.5, 25.5, 26.5),
    group_orientation=1,
    part_orientation=0,
    group_dimensions=(29.5, 30.5, 31.5),
)
EXTERNAL = {"external_trigger": True}
PICK = {"motion": "linear", "tool_id": 4, "speed": 55, "is_pick": True}

# The call, the request that it must send, the device's reply, and what the call must return.
TABLE = [
    (
        lambda mm: list(mm.vision(200).trigger_targets(recipe=7, **ARM)),
        f"100,200,7,1,{J},{F}",
        f"100,1100,1,1,0,{F},9,4",
        [Target(POSE, label=9, tool_id=4)],
    ),
    (
        lambda mm: list(mm.vision(200).trigger_path(recipe=7, kind="joints", **ARM)),
        f"100,200,7,3,{J},{F}",
        f"100,1100,1,1,1,{J},9,4",
        [Waypoint(JOINTS, label=9, tool_id=4, is_pick=True)],
    ),
    (lambda mm: mm.switch_solution(3), "104,3", "104,1104", None),
    (
        lambda mm: mm.vision(200).outputs(sections=4, **EXTERNAL).rounds,
        "106,200,4",
        "106,1106,1,3,4,-1,1,4" + ",-1" * 58,
        ((1, 3, 4), (1, 4)),
    ),
    (
        lambda mm: list(mm.vision(200).custom_targets(**EXTERNAL)),
        "110,200",
        f"110,1100,1,2,{F},9,0.25,-3",
        [Target(POSE, label=9, custom=(0.25, -3))],
    ),
    (
        lambda mm: list(mm.vision(200).waypoints("joints", **EXTERNAL)),
        "111,200,1",
        f"111,1103,1,1,{J},2,4,55,{MOVE}",
        [Waypoint(JOINTS, vision_move=PLANNED, **PICK)],
    ),
    (
        lambda mm: list(mm.viz.start_path(branch=(5, 3), kind="pose", **ARM)),
        f"200,5,3,2,{J},{F}",
        f"200,2100,1,1,0,{F},9,4",
        [Waypoint(POSE, label=9, tool_id=4)],
    ),
    (lambda mm: mm.viz.read_parameter(6), "207,6", "207,2109,0.25", 0.25),
    (lambda mm: mm.viz.write_parameter(6), "208,6", "208,2108", None),
    (
        lambda mm: list(mm.viz.waypoints("joints", vision_move=False, **EXTERNAL)),
        "210,1",
        f"210,2100,1,1,{J},2,4,55,2,0.25,-3",
        [Waypoint(JOINTS, custom=(0.25, -3), **PICK)],
    ),
    (
        lambda mm: list(mm.viz.waypoints("pose", **EXTERNAL)),
        "210,4",
        f"210,2100,1,1,{F},2,4,55,{MOVE},2,0.25,-3",
        [Waypoint(POSE, vision_move=PLANNED, custom=(0.25, -3), **PICK)],
    ),
    (lambda mm: mm.vision(200).set_pose("Bin", POSE), f"503,200,Bin,{F}", "503,1110", None),
    (lambda mm: mm.set_float(2, 0.25), "504,2,0.25", "504,1111", None),
    (lambda mm: mm.get_float(2), "505,2", "505,1111,0.25", 0.25),
    (lambda mm: mm.set_string(2, "bolt"), "506,2,bolt", "506,1111", None),
    (lambda mm: mm.get_string(2), "507,2", "507,1111,bolt", "bolt"),
    (lambda mm: mm.notification(), "601", "601,1001", 1001),
    (lambda mm: mm.status().vision_open, "901", "901,9100,0,1,1", False),
    (lambda mm: mm.status().cameras_connected, "901", "901,9100,1,1,0", False),
]


@pytest.mark.parametrize(
    ("call", "sent", "reply", "result"), TABLE, ids=[row[1][:9] for row in TABLE]
)
def test_request_and_reply(call, sent, reply, result):
    received = []

    def answer(buffer):
        if not buffer.endswith(b"\r"):
            return None
        received.append(take(buffer, len(buffer)).decode())
        return reply.encode() + b"\r"

    with (
        serving(answer) as port,
        MechMind.tcp(HOST, port, version="2.2", notifications=sent == "601") as mm,
    ):
        assert call(mm) == result
    assert received == [sent + "\r"]
