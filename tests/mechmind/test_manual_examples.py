"""The wire examples of the Mech-Center 1.6 manual and the AUBO manual's tables, as literal bytes.

Replies are as printed. Requests have the manual's values, without its spaces and with a CR.
"""

import re
from pathlib import Path

import pytest

from tests.mechmind.scripted import bytewise, read, request, scripted
from visionclient import (
    BadRequest,
    DeviceFault,
    Joints,
    MechMind,
    NothingFound,
    NotReady,
    Pose,
    StatusError,
)
from visionclient.mechmind import Target, Vision, VisionRun, Viz, VizRun
from visionclient.sim import SimRobot

JOINTS = (0, -20.63239, -107.81205, 0, -92.81818, 0.00307)
ONE_TARGET = (
    b"102, 1100, 1, 1, 0, 95.7806085592122, 644.5677779910724, 401.1013614123109, "
    b"91.12068316085427, -171.13014981284968, 180.0, 0, 0"
)
# The print has lost two commas here, and the commas and decimal points of 701 in places.
PATH = (
    b"205, 2100, 1, 2, 2, 8.307755332057372, 15.163476541700463, -142.1778810972881, "
    b"-2.7756047848536745, -31.44046012182799, -96.94907235126934, 0, 64, 8.242574265592342, "
    b"12.130080796661591, -141.75872288706663, -2.513533225987894, -34.8905853039525, "
    b"-97.19108378871277, 0, 32"
)
FIRST_POINT = (
    b"701, 7101, 0, 1271.6969, -74.3374, 1334.34094, -31.28422, 179.2412, -91.11236, "
    b"93.28109, -12.0273, -32.8811, -0.37183, -68.41364, 27.02411"
)
SECOND_POINT = (
    b"701, 7101, 0, 1471.62226, -74.40452, 1334.34235, 148.56924, -179.24432, 88.74148, "
    b"92.8367, -2.14999, -24.25433, -0.39222, -67.23261, 27.485225"
)
LAST_POINT = (
    b"701, 7101, 1, 1371.62147, 25.6, 1334.3529, 148.58471, -179.24347, 88.75702, "
    b"88.86102, -7.11107, -28.82309, -0.44014, -67.6509, 31.4764"
)

DONE = [
    (
        lambda mm: mm.vision(1).trigger(count=10, joints=JOINTS),
        b"101,1,10,1,0,-20.63239,-107.81205,0,-92.81818,0.00307\r",
        b"101, 1102",
    ),
    (lambda mm: mm.vision(1).switch_recipe(2), b"103,1,2\r", b"103, 1107"),
    (
        lambda mm: mm.viz.start(joints=JOINTS),
        b"201,1,0,-20.63239,-107.81205,0,-92.81818,0.00307\r",
        b"201, 2103",
    ),
    (lambda mm: mm.viz.stop(), b"202\r", b"202, 2104"),
    (lambda mm: mm.viz.set_branch(1, 1), b"203,1,1\r", b"203, 2105"),
    (lambda mm: mm.viz.set_index(2, 6), b"204,2,6\r", b"204, 2106"),
    (lambda mm: mm.vision(1).set_dimensions(100, 200, 300), b"501,1,100,200,300\r", b"501, 1108"),
    (lambda mm: mm.viz.set_pose((0, 10, 10, 20, 0, 0)), b"502,0,10,10,20,0,0\r", b"502, 2107"),
]
REFUSED = [
    (
        lambda mm: mm.vision(2).trigger(count=10, joints=JOINTS),
        b"101,2,10,1,0,-20.63239,-107.81205,0,-92.81818,0.00307\r",
        b"101, 1011, 1",
        NotReady,
    ),
    (
        lambda mm: mm.vision(1).targets(external_trigger=True),
        b"102,1\r",
        b"102, 1002, 1",
        NothingFound,
    ),
    (lambda mm: mm.vision(1).switch_recipe(2), b"103,1,2\r", b"103, 1102", StatusError),
    (lambda mm: mm.viz.set_branch(1, 3), b"203,1,3\r", b"203, 2018, 1", BadRequest),
    (lambda mm: mm.viz.set_index(3, 6), b"204,3,6\r", b"204, 2028, 1", BadRequest),
    (
        lambda mm: mm.viz.path("joints", external_trigger=True),
        b"205,1\r",
        b"205, 2008, 1",
        DeviceFault,
    ),
    # The client cannot be made to send the two faulty requests that these replies answer.
    (
        lambda mm: mm.viz.start(start="device_default"),
        b"201,0,0,0,0,0,0,0\r",
        b"201, 2015, 1",
        BadRequest,
    ),
    (lambda mm: mm.vision(1).set_dimensions(1, 2, 3), b"501,1,1,2,3\r", b"501, 3002", BadRequest),
]
REPLIES = [row[2] for row in DONE + REFUSED]
REPLIES += [ONE_TARGET, PATH, FIRST_POINT, SECOND_POINT, LAST_POINT, b"901, 1101", b"901, 1001, 1"]
FRAMINGS = {
    "bare": ("1.6", lambda reply: reply),
    "comma": ("1.7", lambda reply: reply.replace(b" ", b"") + b","),
    "cr": ("1.8", lambda reply: reply.replace(b" ", b"") + b"\r"),
    "lf": ("1.8", lambda reply: reply + b"\n"),
    "crlf": ("1.6", lambda reply: reply + b"\r\n"),
}


@pytest.mark.parametrize(("call", "sent", "reply"), DONE, ids=[row[2] for row in DONE])
def test_command_that_succeeds(call, sent, reply):
    with scripted((sent, reply), version="1.6") as mm:
        assert isinstance(call(mm), VisionRun | VizRun | None)


@pytest.mark.parametrize(("call", "sent", "reply", "kind"), REFUSED, ids=[r[2] for r in REFUSED])
def test_command_that_is_refused_leaves_the_connection_usable(call, sent, reply, kind):
    ready = b"901\r", b"901, 1101"  # The first shows that the refusal has ended.
    with scripted((sent, reply), ready, ready, version="1.6") as mm:
        with pytest.raises(StatusError) as caught:
            call(mm)
        assert mm.status().ready
        assert mm.peer.connections == 1
    assert type(caught.value) is kind
    assert (caught.value.command, caught.value.code) == (int(reply[:3]), int(reply[5:9]))


def test_the_two_faulty_requests_are_refused_before_they_are_sent():
    with scripted(version="1.6") as mm:
        with pytest.raises(ValueError, match="does not take flange"):
            mm.viz.start(flange=(-0.0, 682.70355, 665.22266, 90, 179.99785, -89.99693))
        with pytest.raises(ValueError, match="3 numbers"):
            mm.vision(1).locate(dimensions=(100, 200))


def test_one_target():
    with scripted((b"102,1\r", ONE_TARGET), version="1.6") as mm:
        (target,) = mm.vision(1).targets(external_trigger=True)
    position = (95.7806085592122, 644.5677779910724, 401.1013614123109)
    angles = (91.12068316085427, -171.13014981284968, 180.0)
    assert target == Target(Pose(*position, *angles), label=0, tool_id=None, speed=0)


def test_22_targets_in_two_pages():
    # The manual prints only the ends of each page. Ones stand in for what it leaves out.
    first = [
        b"102, 1100, 0, 20, 0, 95.7806085592122, 644.5677779910724, 401.1013614123108, ",
        b"31.12068316085427" + b", 1" * 152 + b", -",
        b"173.34301974982765, -180.0, 0, 0",
    ]
    second = [
        b"102, 1100, 1, 2, 0, 315.2017788478321, 592.1261793743445, 399.60526335590957, ",
        b"126.19602189220371" + b", 1" * 8 + b".",
        b"686127, -171.44430002882129, -1.3381805753922965e-15, 0, 0",
    ]
    steps = [
        (b"101,1,0,1,0,-20.63239,-107.81205,0,-92.81818,0.0016\r", b"101, 1102"),
        (b"102,1\r", first[0], 0.02, first[1], 0.02, first[2]),
        (b"102,1\r", second[0], 0.02, second[1], 0.02, second[2]),
    ]
    with scripted(*steps, version="1.6") as mm:
        targets = mm.vision(1).locate(joints=(-0.0, -20.63239, -107.81205, -0.0, -92.81818, 0.0016))
    assert len(targets) == 22
    assert targets[0].pose.a == 31.12068316085427
    assert targets[19].pose[4:] == (-173.34301974982765, -180.0)
    assert targets[20].pose.x == 315.2017788478321
    assert targets[21].pose[3:] == (1.686127, -171.44430002882129, -1.3381805753922965e-15)


def test_path():
    with scripted((b"205,1\r", PATH), version="1.6") as mm:
        path = mm.viz.path("joints", external_trigger=True)
    assert [type(point.pose) for point in path] == [Joints, Joints]
    assert (path[0].pose.j1, path[1].pose.j6) == (8.307755332057372, -97.19108378871277)
    assert [(point.label, point.speed) for point in path] == [(0, 64), (0, 32)]
    assert path.pick_index == 1


def test_notification():
    with scripted((b"", b"601, 1000"), version="1.6", notifications=True) as mm:
        assert mm.notification(timeout=10) == 1000
        assert mm.notification() is None


def test_status():
    with scripted((b"901\r", b"901, 1101"), (b"901\r", b"901, 1001, 1"), version="1.6") as mm:
        ready, unready = mm.status(), mm.status()
    assert (ready.ready, ready.code, ready.vision_open) == (True, 1101, None)
    assert (unready.ready, unready.code) == (False, 1001)
    assert "not loaded" in unready.meaning


def test_calibration():
    def numbers(reply):
        return [float(field) for field in reply.split(b",")[3:]]

    class Arm(SimRobot):
        def joints(self):
            return next(numbers(p)[6:] for p in points if tuple(numbers(p)[:6]) == self.flange()[:])

    points = (FIRST_POINT, SECOND_POINT, LAST_POINT)
    requests = (
        b"701,0,1371.62147,25.6,1334.3529,148.58471,-179.24347,88.75702,"
        b"88.86102,-7.11107,-28.82309,-0.44014,-67.6509,31.4764\r",
        b"701,1,1271.6969,-74.3374,1334.34094,-31.28422,179.2412,-91.11236,"
        b"93.28109,-12.0273,-32.8811,-0.37183,-68.41364,27.02411\r",
        b"701,1,1471.62226,-74.40452,1334.34235,148.56924,-179.24432,88.74148,"
        b"92.8367,-2.14999,-24.25433,-0.39222,-67.23261,27.485225\r",
    )
    arm = Arm(numbers(LAST_POINT)[:6])
    with scripted(*zip(requests, points, strict=True), version="1.6") as mm:
        visited = mm.calibrate(arm, settle=0, min_rotation=0)
    assert [[*point.flange, *point.joints] for point in visited] == list(map(numbers, points))
    assert arm.moves == [point.flange for point in visited]


def test_outputs_of_one_round_and_of_several():
    one = (b"206,64\r", b"206,2102,1,3,5,6" + b",-1" * 60 + b"\r")
    several = (b"106,1,4\r", b"106,1106,1,3,4,-1,1,4,-1,-1" + b",-1" * 56 + b"\r")
    with scripted(one, several) as mm:
        assert list(mm.viz.outputs(64, external_trigger=True)) == [1, 3, 5, 6]
        outputs = mm.vision(1).outputs(sections=4, external_trigger=True)
    assert outputs.rounds == ((1, 3, 4), (1, 4))
    assert list(outputs) == [1, 3, 4]


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("reply", REPLIES, ids=lambda reply: reply[:22])
def test_reply_reads_the_same_whole_bytewise_and_joined(reply, framing):
    version, frame = FRAMINGS[framing]
    asked, data, note = [request(int(reply[:3]))], frame(reply), frame(b"601, 1000")
    expected, _ = read(asked, [reply + b"\r"], version)
    assert [found.status for found in expected] == [int(reply[5:9])]
    for stream, notes in [(data, []), (data + note, [1000]), (note + data + note, [1000] * 2)]:
        for reads in ([stream], bytewise(stream)):
            assert read(asked, [*reads], version) == (expected, notes)
    if framing != "bare" and (framing != "comma" or expected[0].body):
        assert read(asked * 2, [data * 2], version) == (expected * 2, [])


def test_docs_map_every_function_of_the_aubo_manual():
    functions = """
        additional_function auto_calib close_socket get_data get_dolist get_dy_data get_dypos
        get_jps get_notify get_plan_data get_plan_jps get_plan_pos get_pos get_posjps get_property
        get_vis_data get_vis_path get_viz_data init_socket open_socket set_boxsize set_branch
        set_index set_model set_property start_vision start_viz stop_viz
    """
    page = (Path(__file__).parents[2] / "docs" / "mechmind-commands.md").read_text("utf-8")
    table = page.partition("## From the AUBO commands")[2]
    assert set(re.findall(r"`mm_(\w+)`", table)) == set(functions.split())
    methods = set(re.findall(r"\.(\w+)\(", table))
    assert len(methods) > 15
    assert methods <= {*dir(MechMind), *dir(Vision), *dir(Viz)}
