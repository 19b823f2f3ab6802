"""The handshake against a device that goes step by step, and is awkward where it may be."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import Mock

import attrs
import pytest

from tests.mechmind.vendor_tables.image import (
    ACKNOWLEDGE,
    COMPLETE,
    DATA_ACKNOWLEDGE,
    ENABLE,
    EXPOSED,
    RESET_NOTIFY,
    TRIGGER,
)
from tests.mechmind.vendor_tables.stepped_image import Answer, Device, pose
from tests.mechmind.vendor_tables.wires import image_client
from visionclient import (
    DeviceTimeout,
    HeartbeatLost,
    LinkError,
    NothingFound,
    NotReady,
    PlanningFailed,
    ProtocolError,
    ReplyTimeout,
    StatusError,
    Unsafe,
)
from visionclient._core import call as calls
from visionclient._core import session
from visionclient.link import base
from visionclient.mechmind import Layout, client
from visionclient.mechmind.wires import handshake, heartbeat
from visionclient.mechmind.wires.image import wire as image
from visionclient.sim import SimRobot

LAGS = pytest.mark.parametrize("lag", [0, 1, 2, 5])
FOREVER = 10**6


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Time passes only in pauses, so that the machine's load changes nothing."""
    now = [0.0]

    def pause(waiter, seconds):
        now[0] += seconds
        waiter.check()

    monkeypatch.setattr(calls.Waiter, "pause", pause)
    for module in (calls, base, handshake, heartbeat, image, client, session):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    return now


def poses(points):
    return [tuple(point.pose) for point in points]


def pages(count, status=1100, **options):
    full = [range(n, min(n + 20, count)) for n in range(0, count, 20)]
    end = [Answer(1002, **options)] * (count % 20 == 0 or count < 20)
    return [Answer(status, numbers, **options) for numbers in full] + end


def controls(device):
    bytes_ = [data[0] for data in device.written[1:]]
    return [byte for byte, last in zip(bytes_, [None, *bytes_], strict=False) if byte != last]


def test_the_control_byte_step_by_step():
    device = Device(Answer(1102, first=lambda: device.signal(EXPOSED)), *pages(2))
    assert poses(image_client(device).vision(1).locate()) == [pose(0), pose(1)]
    assert bytes(controls(device)).hex(" ") == "01 03 07 05 01 03 01 09 01 09 01 03 01"


@LAGS
@pytest.mark.parametrize("count", [1, 20, 21, 40, 41])
@pytest.mark.parametrize(
    "manner",
    [{}, {"work": 0}, {"work": 20, "linger": 18}, {"work": 3, "linger": FOREVER}],
    ids=["usual", "within a cycle", "slow to lower Complete", "never lowers it"],
)
def test_every_pose_comes_once_and_in_order(lag, count, manner):
    script = [Answer(1102, **manner), *pages(count, **manner)] * 2
    device = Device(*script, lag=lag)
    with image_client(device) as mm:
        for _ in range(2):
            targets = mm.vision(1).locate()
            assert poses(targets) == [pose(n) for n in range(count)]
            assert [target.label for target in targets] == list(range(count))
    assert device.commands == [101, *[102] * max(2, count // 20 + 1)] * 2


@LAGS
@pytest.mark.parametrize(("work", "linger"), [(20, 15), (20, FOREVER), (600, FOREVER)])
def test_the_last_status_is_not_this_commands(lag, work, linger):
    late = {"work": work, "linger": linger}  # 600 cycles are over 3 s.
    device = Device(1107, Answer(1012, **late), Answer(1107, **late), lag=lag, manner=late)
    project = image_client(device).vision(1)
    project.switch_recipe(1)
    with pytest.raises(StatusError, match="1012"):
        project.switch_recipe(2)
    project.switch_recipe(3)
    assert device.commands == [103, 901, 103, 901, 103]


@LAGS
def test_the_same_answer_twice_within_a_cycle(lag):
    device = Device(*[Answer(status, work=0) for status in (1101, 1101, 1011, 1011)], lag=lag)
    mm = image_client(device)
    assert mm.status().ready and mm.status().ready
    for _ in range(2):
        with pytest.raises(NotReady):
            mm.vision(3).trigger()
    assert device.commands == [901, 901, 901, 101, 901, 101]


def test_an_unchanged_status_does_not_count_from_a_device_that_has_died():
    device = Device(1102, Answer(1007, work=FOREVER, linger=FOREVER))
    project = image_client(device).vision(1)
    project.trigger()
    device.when(
        lambda: len(device.triggers) == 3 and not device.inputs[0] & ACKNOWLEDGE,
        lambda: setattr(device, "frozen", True),
    )
    with pytest.raises(HeartbeatLost):
        project.trigger()


@pytest.mark.parametrize("meanwhile", [0, 3007])
def test_a_passing_status_under_the_last_complete_is_not_the_answer(meanwhile):
    slow = Answer(1107, work=12, linger=10, first=lambda: device.put(status_code=meanwhile))
    device = Device(1101, slow)
    mm = image_client(device)
    mm.status()
    mm.vision(1).switch_recipe(2)
    assert (device.commands, device.inputs[38:42].hex()) == ([901, 103], "00000453")


@pytest.mark.parametrize("manner", [{"work": 0}, {"work": 8, "linger": FOREVER}])
def test_outputs_that_follow_their_status_are_waited_for(manner):
    old, new = ({"do_list": bytes.fromhex(bits)} for bits in ("01", "0a01000000000080"))
    device = Device(Answer(2102, values=old), 2103, *[Answer(2102, values=new, **manner)] * 2)
    viz = image_client(device).viz
    assert list(viz.outputs(64, external_trigger=True)) == [0]
    viz.start(start="device_default")
    assert (
        list(viz.outputs(64, external_trigger=True))
        == list(viz.outputs(64, external_trigger=True))
        == [1, 3, 8, 63]
    )


def test_outputs_that_come_long_after_their_status_are_not_the_old_ones():
    old, new = ({"do_list": bytes([bits])} for bits in (1, 2))
    device = Device(Answer(2102, values=old), Answer(2102, values=new, work=300, linger=FOREVER))
    viz = image_client(device).viz
    assert [list(viz.outputs(64, external_trigger=True)) for _ in range(2)] == [[0], [1]]


def test_nothing_left_of_one_project_is_not_the_answer_for_the_next():
    slow = Answer(1100, [7], work=600, linger=FOREVER)
    mm = image_client(Device(1102, 1102, *pages(1), slow))
    first, second = mm.vision(1).trigger(), mm.vision(2).trigger()
    assert (poses(first.targets()), poses(second.targets())) == ([pose(0)], [pose(7)])


def test_a_status_in_the_other_byte_order_gets_a_hint():
    device = Device(int.from_bytes((3001).to_bytes(4, "little"), "big", signed=True))
    device.answers[0].to_any = True
    with pytest.raises(ProtocolError, match=r'-1190461440, but is 3001.*byte_order="little"'):
        image_client(device).status()


def test_an_old_page_is_never_given_again():
    device = Device(1102, Answer(1100, [1]), Answer(1100, work=0))
    project = image_client(device).vision(1)
    with pytest.raises(ReplyTimeout, match="It is running"):
        project.locate()


@pytest.mark.parametrize("work", [0, 1])
@pytest.mark.parametrize("status", [1002, 1100])
def test_no_targets(work, status):
    with pytest.raises(NothingFound):
        image_client(Device(1102, Answer(status, work=work))).vision(1).locate()


@LAGS
@pytest.mark.parametrize("released", ["before", "during"])
def test_a_late_page_does_not_answer_the_next_call(lag, released):
    late = Answer(1100, [7, 8], held=True)
    device = Device(1102, late, 1101, 1102, Answer(1100, [1]), lag=lag)
    project = image_client(device).vision(1)
    with pytest.raises(ReplyTimeout) as caught:
        project.locate()
    assert caught.value.outcome_unknown
    with pytest.raises(Unsafe):
        project.targets()
    due = device.cycle + {"before": 0, "during": 300}[released]
    device.when(lambda: device.cycle >= due, lambda: setattr(late, "held", False))
    assert poses(project.locate()) == [pose(1)]
    assert device.commands == [101, 102, 901, 101, 102, 102]


@LAGS
def test_the_fence_takes_any_way_of_saying_not_ready(lag):
    device = Device(3007, 1023, Answer(1023, work=20), lag=lag)
    with image_client(device) as mm:
        with pytest.raises(DeviceTimeout):
            mm.viz.stop()
        status = mm.status()
    assert (status.ready, status.code, device.commands) == (False, 1023, [202, 901, 901])


@LAGS
@pytest.mark.parametrize("failure", [None, KeyboardInterrupt(), OSError("no carrier")], ids=repr)
def test_a_device_that_wakes_up_finds_no_trigger(lag, failure):
    device = Device(1101, 2104, lag=lag)
    mm = image_client(device).open()
    device.frozen = True
    if failure:
        device.when(lambda: device.written[-1][0] & TRIGGER, lambda: device.faults.append(failure))
    with pytest.raises((LinkError, KeyboardInterrupt)):
        mm.viz.start(start="device_default")
    device.run(lag)
    device.frozen = False
    device.run(20)
    mm.viz.stop()
    assert device.commands == [901, 202]


def test_901_is_run_again_if_its_acknowledge_was_a_late_commands():
    device = Device(
        Answer(2103, to_any=True), 1101, 2104
    )  # The first is the answer to the start that timed out.
    mm = image_client(device).open()
    device.frozen = True
    with pytest.raises(ReplyTimeout):
        mm.viz.start(start="device_default")
    device.frozen = False
    mm.viz.stop()
    assert device.commands == [901, 901, 202]


def test_close_lowers_the_trigger_of_another_threads_call(monkeypatch):
    device, triggered = Device(), threading.Event()
    mm = image_client(device).open()
    device.frozen = True
    device.when(lambda: device.written[-1][0] & TRIGGER, triggered.set)
    monkeypatch.setattr(base, "monotonic", lambda: 0.0)  # So that the call does not time out.
    with ThreadPoolExecutor() as pool:
        call = pool.submit(mm.viz.start, start="device_default")
        assert triggered.wait(10)
        mm.close()
        assert device.written[-1][0] == ENABLE
        with pytest.raises(LinkError, match="was closed"):
            call.result()
    assert controls(device) == [ENABLE, ENABLE | TRIGGER, ENABLE]


def test_a_bus_that_went_down_while_idle_is_opened_again():
    device = Device(1101, 2103)
    mm = image_client(device)
    mm.status()
    device.faults.append(OSError())
    mm.viz.start(start="device_default")
    assert device.commands == [901, 901, 201]  # Each connection begins by catching up.


def abandon(device, control):
    """Let an earlier program ask for a page, and die with these bits high."""
    device.write_outputs(bytes([ENABLE | TRIGGER]) + (102).to_bytes(29, "big") + bytes(88))
    device.run(15)
    device.write_outputs(bytes([ENABLE | control]) + device.written[-1][1:])
    device.run(15)


@LAGS
@pytest.mark.parametrize("control", [0, TRIGGER, DATA_ACKNOWLEDGE])
def test_an_earlier_program_died_in_mid_page(lag, control):
    device = Device(Answer(1100, range(30, 50)), 1101, 1102, *pages(2), lag=lag)
    abandon(device, control)
    project = image_client(device).vision(1)
    with pytest.raises(Unsafe, match="earlier program"):
        project.targets(external_trigger=True)
    assert poses(project.locate()) == [pose(0), pose(1)]
    assert device.commands == [102, 901, 901, 101, 102, 102]


def test_a_slow_bus_does_not_pass_a_dead_programs_trigger_for_ours():
    device = Device(1101, 1102, 1101, Answer(1011), lag=8)
    assert image_client(device).status().ready
    device.run(40)
    device.write_outputs(bytes([ENABLE | TRIGGER, *bytes(28), 101, *bytes(88)]))
    device.run(3)  # Its trigger is still on the way to the device.
    with pytest.raises(NotReady):
        image_client(device).vision(3).trigger()
    assert device.commands == [901, 101, 901, 101]


def test_an_earlier_program_died_and_the_device_gave_up():
    device = Device(1101)
    device.put(status_code=3007, control_output=COMPLETE)
    with pytest.raises(Unsafe, match="earlier program"):
        image_client(device).viz.path(external_trigger=True)


@LAGS
def test_poses_before_the_acknowledge_are_an_earlier_commands(lag):
    device = Device(Answer(1100, [8, 9], work=60), Answer(2100, [1, 2]), lag=lag)
    abandon(device, 0)  # Nothing shows yet that the device is at work.
    assert poses(image_client(device).viz.path(external_trigger=True)) == [pose(1), pose(2)]


@pytest.mark.parametrize(
    ("first", "error"),
    [
        (Answer(1100, range(20), breaks=(0, 3007)), DeviceTimeout),
        (Answer(1100, range(20), breaks=(3, 3007)), DeviceTimeout),
        (Answer(1100, range(20), breaks=(3, 3006)), ProtocolError),
        (Answer(1100, range(20), breaks=(3, 1100)), ProtocolError),
        (Answer(1100, [1, 2], {"send_pose_num": 1}), ProtocolError),
        (Answer(1100, [1], {"send_pose_type": 1}), ProtocolError),
        (Answer(2103), StatusError),
        (Answer(2103, work=0), StatusError),
    ],
)
def test_after_a_bad_page_its_tail_is_refused(first, error):
    device = Device(1102, first)
    project = image_client(device).vision(1)
    with pytest.raises(error):
        project.locate()
    with pytest.raises(Unsafe):
        project.targets()


@pytest.mark.parametrize("lag", [0, 3])
def test_a_device_that_does_not_wait_gives_an_error_and_no_short_list(lag):
    with pytest.raises(ProtocolError, match="announced 5 poses, and 1 came"):
        image_client(Device(*pages(5), lag=lag, hasty=True)).vision(1).targets(
            external_trigger=True
        )


def test_a_page_without_end_ends_at_the_deadline():
    device = Device(Answer(1100, range(200)), lag=3)
    with pytest.raises(ReplyTimeout, match="No result"):
        image_client(device, timeout=0.1).vision(1).targets(external_trigger=True)


@pytest.mark.parametrize("manner", [{}, {"work": 3, "linger": FOREVER}])
def test_a_partly_planned_path_is_on_the_error(manner):
    device = Device(2103, Answer(2040, [1, 2], {"visual_point_index": 2}, **manner), 2022)
    with pytest.raises(PlanningFailed) as caught:
        image_client(device).viz.plan(start="device_default")
    assert (poses(caught.value.partial), caught.value.partial.pick_index) == ([pose(1), pose(2)], 1)


# Exposure


@LAGS
def test_each_wait_is_for_its_own_exposure(lag):
    device = Device(1102, 1102, lag=lag)
    mm = image_client(device)
    for _ in range(2):
        mm.vision(1).trigger()
        with pytest.raises(ReplyTimeout, match="No Exposure Complete"):
            mm.wait_for_exposure(0.5)
        device.signal(EXPOSED)
        mm.wait_for_exposure()
        device.run(lag + 1)
        assert (device.outputs[0], device.inputs[0] & EXPOSED) == (ENABLE, 0)


@LAGS
@pytest.mark.parametrize("when", [0, TRIGGER])
def test_an_exposure_from_before_the_trigger_does_not_count(lag, when):
    device = Device(1102, 1102, lag=lag + 1)
    mm = image_client(device)
    mm.vision(1).trigger()
    device.when(lambda: device.written[-1][0] & when == when, lambda: device.signal(EXPOSED))
    mm.vision(1).trigger()
    with pytest.raises(ReplyTimeout):
        mm.wait_for_exposure(1)


def test_no_exposure_counts_without_a_trigger_that_succeeded():
    device = Device(1102, Answer(1011, first=lambda: device.signal(EXPOSED)))
    device.signal(EXPOSED)
    mm = image_client(device)
    with pytest.raises(Unsafe, match="there was none"):
        mm.wait_for_exposure()
    mm.vision(1).trigger()
    with pytest.raises(NotReady):
        mm.vision(9).trigger()
    with pytest.raises(Unsafe):
        mm.wait_for_exposure()


def test_no_exposure_counts_after_a_trigger_that_never_reached_the_bus(monkeypatch):
    device = Device(1102)
    mm = image_client(device)
    mm.vision(1).trigger()
    device.signal(EXPOSED)
    mm.wait_for_exposure()
    with monkeypatch.context() as patch, pytest.raises(LinkError):
        patch.setattr(device, "read_inputs", Mock(side_effect=OSError("the bus is down")))
        mm.vision(1).trigger()
    with pytest.raises(Unsafe):
        mm.wait_for_exposure()


# Notify


def messages(mm):
    return list(iter(lambda: mm.notification(0.5), None))


@LAGS
def test_notifications_come_once_and_in_order(lag):
    start = Answer(1102, first=lambda: device.messages.extend([5, 5, 100_000, -1, 5]))
    device = Device(start, *pages(3), lag=lag)
    mm = image_client(device, notifications=True)
    assert len(mm.vision(1).locate()) == 3
    assert messages(mm) == [5, 5, 100_000, -1, 5]


@pytest.mark.parametrize("cycles", [0, 5])
def test_a_lost_bus_neither_doubles_nor_wipes_a_notification(cycles):
    device = Device()
    mm = image_client(device, notifications=True).open()
    device.messages += [5, 6]

    def lose():
        device.run(bool(cycles))  # The device may or may not have seen the reset.
        device.faults.append(OSError())

    device.when(lambda: device.written[-1][0] & RESET_NOTIFY, lose)
    with pytest.raises(LinkError):
        mm.notification()
    device.run(cycles)
    assert messages(mm) == [5, 6]


def test_a_reset_that_is_ignored_holds_nothing_up_for_long(clock):
    device = Device()
    mm = image_client(device, notifications=True).open()
    device.put(notify_message=5)
    device.frozen = True
    assert (mm.notification(), mm.notification()) == (5, None)
    assert clock[0] < 5


# Calibration


def point(n, running, **options):
    values = {"target_pose": pose(n), "send_pose_type": 2, "calib_cam_status": running}
    return Answer(7101, values=values, **options)


@pytest.mark.parametrize("running", [0, 1])
@pytest.mark.parametrize("kind", ["pose", "joints"])
@pytest.mark.parametrize(
    "manner", [{}, {"work": 0}, {"work": 9, "linger": FOREVER}, {"points": None}], ids=str
)
def test_calibration(running, kind, manner):
    script = [point(n, running ^ (n == 3), **manner) for n in (1, 2, 3)]
    for n, answer in enumerate(script, 1):
        answer.values["send_pose_type"] = 1 if kind == "joints" else 2
        answer.points = [n] if answer.points is None else ()  # With Data Ready, or without.
    device = Device(*script, lag=1)
    result = image_client(device).calibrate(SimRobot(), kind=kind, settle=0, min_rotation=0)
    taken = [tuple(p.joints if kind == "joints" else p.flange) for p in result]
    assert taken == [pose(1), pose(2), pose(3)]
    assert [(data[2], data[5]) for data in device.triggers if data[29] == 0xBD] == [
        (state, 1 if kind == "joints" else 2) for state in (0, 1, 1)
    ]


@pytest.mark.parametrize("stated", [0, 1])
def test_the_first_point_of_each_calibration_shows_what_running_is(stated):
    runs = [[point(n, running ^ (n == 15)) for n in range(1, 16)] for running in (0, 1)]
    layout = attrs.evolve(Layout.standard(), calibration_running=stated)
    mm = image_client(Device(*runs[0], *runs[1]), layout)
    for _ in runs:
        result = mm.calibrate(SimRobot(), settle=0, min_rotation=0)
        assert [tuple(p.flange) for p in result] == [pose(n) for n in range(1, 16)]


def test_an_old_calibration_point_is_not_driven_to_again():
    device = Device(point(1, 1), Answer(7101, work=FOREVER, linger=FOREVER))
    with pytest.raises(ReplyTimeout):
        image_client(device).calibrate(SimRobot(), settle=0, min_rotation=0)
    assert device.commands == [701, 701]


@pytest.mark.parametrize("kind", ["pose", "joints"])
@pytest.mark.parametrize(
    ("start", "last", "allowed"),
    [(5, False, False), (5, True, False), (0, False, False), (0, True, True)],
)
def test_a_calibration_point_of_six_zeros_is_only_the_way_back_to_such_a_start(
    kind, start, last, allowed
):
    script, moves = [point(1, 0), point(2, int(last))], []
    script[1].values["target_pose"] = (0,) * 6
    for answer in script:
        answer.values["send_pose_type"] = 1 if kind == "joints" else 2

    def position():
        return tuple(moves[-1]) if moves else (start,) * 6

    robot = SimpleNamespace(flange=position, joints=position, move=moves.append)
    with contextlib.nullcontext() if allowed else pytest.raises(ProtocolError, match="six zeros"):
        image_client(Device(*script)).calibrate(robot, kind=kind, settle=0, min_rotation=0)
    assert [tuple(move) for move in moves] == [pose(1)] + [(0,) * 6] * allowed


def test_a_calibration_flag_that_is_neither():
    with pytest.raises(ProtocolError, match="0 or 1"):
        image_client(Device(point(1, 2))).calibrate(SimRobot(), settle=0, min_rotation=0)
