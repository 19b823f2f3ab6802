"""Each command string and each form of result, against a peer that only knows bytes."""

import enum
import math
import pickle

import pytest

from tests.alignplus.support import HOME, POSE, scripted
from visionclient import (
    AlignPlus,
    BadRequest,
    Busy,
    CalibrationFailed,
    CameraFault,
    DeviceTimeout,
    NothingFound,
    NotReady,
    OutOfOrder,
    Pose,
    Pose2D,
    ProtocolError,
    Retry,
    StatusError,
    Unsupported,
    WrongPart,
)
from visionclient.alignplus import (
    Alignment,
    Application,
    Found,
    Measurement,
    Region,
    Regions,
    status_table,
)
from visionclient.sim import AlignPlusSim

APPLICATION = Application.from_text(AlignPlusSim.ALIGNMENT)
AT = "1.5,-2,0,30,0,0"
TARGET = Pose2D(4, -5.25, 6)
FOUND = Found(9, "P")
ALIGNED = Alignment(TARGET, "abs", 9, "P")
MEASURED = Measurement(True, (2.5, 7), 9, "P")
BARE = Measurement(True, (), 9, "P")


def tray(*regions, mode="abs"):
    return Regions(tuple(Region(*region) for region in regions), mode, 9, "P")


ONE = tray((0, True, 1, TARGET))

# fmt: off
#: For each synchronous key: a call, its command, the chapter's result, and the value.
USUAL = {
    "HEB": (lambda ap: ap.begin_hand_eye(1), "HEB,2001", "HEB,1", None),
    "HE": (lambda ap: ap.add_hand_eye_point(1, POSE), f"HE,1,0,{AT}", "HE,1", None),
    "HEE": (lambda ap: ap.end_hand_eye(1), "HEE,2001", "HEE,1", None),
    "ACB": (lambda ap: ap.begin_auto_calibration(0), "ACB,2000", "ACB,2,4,-5.25,0,6,0,0", TARGET),
    "AC": (lambda ap: ap.continue_auto_calibration(0, POSE),
           f"AC,0,0,{AT}", "AC,2,4,-5.25,0,6,0,0", TARGET),
    "IC": (lambda ap: ap.calibrate_at(2, POSE, acquire_only=True), f"IC,1002,{AT}", "IC,1", None),
    "TA": (lambda ap: ap.train_alignment(6), "TA,6", "TA,1", None),
    "TT": (lambda ap: ap.train_target(6, POSE), f"TT,6,{AT}", "TT,1", None),
    "TTR": (lambda ap: ap.train_robot(6, POSE), f"TTR,2006,{AT}", "TTR,1", None),
    "LF": (lambda ap: ap.find(6, "P", POSE), f"LF,6,P,{AT}", "9\r\nLF,1,9,P", FOUND),
    "GP": (lambda ap: ap.get_pose(7, "P", POSE),
           f"GP,2007,P,Abs,{AT}", "9\r\nGP,1,9,P,4,-5.25,0,6,0,0", ALIGNED),
    "MGP": (lambda ap: ap.get_poses(7, "P", POSE),
            f"MGP,2007,P,0,Abs,{AT},,-1", "9\r\nMGP,1,9,P,1,1,4,-5.25,6", ONE),
    "MEA": (lambda ap: ap.measure(7, "P"), "MEA,2007,P,1", "9\r\nMEA,1,9,P,1,2,2.5,7", MEASURED),
    "LFGP": (lambda ap: ap.find_and_get_pose(6, 7, "P", POSE),
             f"LFGP,6,2007,P,Abs,{AT}", "9\r\nLFGP,1,9,P,4,-5.25,0,6,0,0", ALIGNED),
    "LFMGP": (lambda ap: ap.find_and_get_poses(6, 7, "P", POSE),
              f"LFMGP,6,2007,P,0,Abs,{AT},,-1", "9\r\nLFMGP,1,9,P,1,1,4,-5.25,6", ONE),
    "LFMEA": (lambda ap: ap.find_and_measure(6, 7, "P", POSE),
              f"LFMEA,6,2007,P,1,{AT}", "9\r\nLFMEA,1,9,P,1,2,2.5,7", MEASURED),
}
OPTIONS = [
    (lambda ap: ap.find(5, "P", POSE, acquire_only=True, user_string="a b"),
     f"LF,1005,P,{AT},a b", "LF,1,9,P", FOUND),
    (lambda ap: ap.find(6, "P", (1e-7, 1e16, -0.0), user_string=""),
     "LF,6,P,0.0000001,10000000000000000,0,0,0,0", "LF,1,9,P", FOUND),
    (lambda ap: ap.get_pose(7, "P", POSE, mode="Off", user_string="u"), f"GP,2007,P,Off,{AT},u",
     "GP,1,9,P,4,-5.25,0,6,0,0", Alignment(TARGET, "off", 9, "P")),
    (lambda ap: ap.get_poses(7, "P", POSE, mode="off", regions=[7, 1, 4], user_string="u"),
     f"MGP,2007,P,0,Off,{AT},u,7,1,4", "MGP,1,9,P,3,0,1,2,3,1,4,-5.25,6,-12,NaN,NaN,NaN",
     tray((7, False, 0, None), (1, True, 1, TARGET), (4, False, -12, None), mode="off")),
    (lambda ap: ap.find_and_get_poses(6, 7, "P", POSE, regions=(5, 2), status_only=True),
     f"LFMGP,6,2007,P,1,Abs,{AT},,5,2", "LFMGP,1,9,P,2,1,0",
     tray((5, True, 1, None), (2, False, 0, None))),
    (lambda ap: ap.measure(7, "P", request_data=False, user_string="u"),
     "MEA,2007,P,0,u", "MEA,1,9,P,1,0", BARE),
    (lambda ap: ap.measure(7, "P", request_data=False), "MEA,2007,P,0", "MEA,1,9,P,1,2", BARE),
    (lambda ap: ap.find_and_measure(6, 7, "P", POSE, request_data=False, user_string="u"),
     f"LFMEA,6,2007,P,0,{AT},u", "LFMEA,1,9,P,1", BARE),
]
VARIANTS = [
    ("HEB", "17\r\nHEB,1", None),
    ("HE", "HE,2", None),
    ("IC", "IC,1,productID", None),
    ("AC", "AC,1", None),
    ("AC", "AC,1,4,5,0,6,0,0", None),
    ("ACB", "ACB,2, 4,-5.25,0,6,0,0", TARGET),
    ("LF", "LF,1,9,P", FOUND),
    ("LF", "\r\n 9 \r\n\r\n LF , 1 , 9 , P ", FOUND),
    ("LF", b"9\nLF,1,9,P\n", FOUND),
    ("LF", b"9\rLF,1,9,P\r", FOUND),
    ("GP", "GP, 1, 9, P, 4.000, -5.25E0, 0, +6, 0, 0", ALIGNED),
    ("MGP", "MGP,1,9,P,0", tray()),
    ("MEA", "MEA,1,9,P,1,2,2.5,7,", MEASURED),
    ("MEA", "MEA,1,9,P,1,2,2.5,7, ", MEASURED),
    ("MEA", "MEA,1,9,P,1", BARE),
    ("MEA", "MEA,1,9,P,1,2.5,7", MEASURED),
    ("LFMEA", "LFMEA,1,9,P,1", BARE),
    ("LFMEA", "LFMEA,1,9,P,1,2.5,7", MEASURED),
    ("MEA", "MEA,1,9,P,0,1,99.5", Measurement(False, (99.5,), 9, "P")),
]
MALFORMED = [
    ("HEB", "hello", "no result"),
    ("HEB", "1\r\n2", "no result"),
    ("HEB", "HEE,1", "key 'HEE'"),
    ("HEB", "HEB,ok", "where a number belongs"),
    ("HEB", "HEB,3", "status 3"),
    ("HEB", "HEB,1,5", "1 values, not 0"),
    ("HEE", "HEE,2", "status 2"),
    ("ACB", "ACB,1", "status 1"),
    ("AC", "AC,2", "0 values, not 6"),
    ("LF", "9\r\nLF,1,8,P", "token 8, not 9"),
    ("LF", "9\r\nLF,-63002,8,P", "token 8, not 9"),
    ("LF", "9\r\nLF,1,9,Q", "part 'Q'"),
    ("LF", "LF,1,9", "lacks"),
    ("LF", "LF,1", "lacks"),
    ("GP", "GPA,1,9,P,4,5,0,6,0,0", "key 'GPA'"),
    ("GP", "GP,2,9,P,4,5,0,6,0,0", "status 2"),
    ("GP", "GP,1,9,P,4,5,0,6,0", "5 values"),
    ("GP", "GP,1,9,P,4,5,5,0,6,0,0", "7 values"),
    ("GP", "GP,1,9,P,4,,0,6,0,0", "number"),
    ("GP", "GP,1,9,P,NaN,5,0,6,0,0", "number"),
    ("GP", "GP,1,9,P,4,5,0,1e999,0,0", "number"),
    ("MGP", "MGP,1,9,P", "no count"),
    ("MGP", "MGP,1,9,P,10001", "no count"),
    ("MGP", "MGP,1,9,P,2,1,4,5,6", "5 values, not 9"),
    ("MGP", "MGP,1,9,P,1,2,4,5,6", "status 2"),
    ("MGP", "MGP,1,9,P,1,1,4,inf,6", "number"),
    ("MEA", "MEA,1,9,P", "no verdict"),
    ("MEA", "MEA,1,9,P,2,0", "no verdict"),
    ("MEA", "MEA,1,9,P,1,3,2.5,7", "2 values, not 3"),
    ("MEA", "MEA,1,9,P,1,2", "0 values, not 2"),
]
ASYNCHRONOUS = [
    (lambda ap: ap.find_async(5, "P", POSE, acquire_only=True, user_string="u"),
     f"LFA,1005,P,{AT},u", "LFA,1,9,P", FOUND),
    (lambda ap: ap.get_pose_async(7, "P", POSE),
     f"GPA,2007,P,Abs,{AT}", "GPA,1,9,P,4,-5.25,0,6,0,0", ALIGNED),
    (lambda ap: ap.get_pose_async(7, "P", POSE),
     f"GPA,2007,P,Abs,{AT}", "GP,1, 9, P , 4,-5.25,0,6,0,0", ALIGNED),
    (lambda ap: ap.get_poses_async(7, "P", POSE, regions=[0], user_string="u"),
     f"MGPA,2007,P,0,Abs,{AT},u,0", "MGPA,1,9,P,1,1,4,-5.25,6", ONE),
    (lambda ap: ap.measure_async(7, "P", user_string="u"),
     "MEAA,2007,P,1,u", "MEAA,1,9,P,1,2,2.5,7,", MEASURED),
]
CODES = {
    -9999: StatusError, -1000: DeviceTimeout, -1001: BadRequest, -1003: BadRequest,
    -1004: BadRequest, -1005: BadRequest, -1006: OutOfOrder, -1008: Busy, -1010: BadRequest,
    -1014: CameraFault, -2001: NotReady, -2002: CalibrationFailed, -2003: CalibrationFailed,
    -3001: NotReady, -3002: NothingFound, -3006: WrongPart,
}
# fmt: on


@pytest.mark.parametrize(("call", "command", "reply", "value"), [*USUAL.values(), *OPTIONS])
def test_a_synchronous_command(call, command, reply, value):
    with scripted((command, reply)) as (ap, _):
        assert call(ap) == value


@pytest.mark.parametrize(("call", "command", "reply", "value"), ASYNCHRONOUS)
def test_an_asynchronous_command(dialled, call, command, reply, value):
    with scripted((command, "9"), **dialled.option) as (ap, _):
        pending = call(ap)
        assert (pending.token, pending.part_id, pending.done()) == (9, "P", False)
        dialled.send(reply)
        assert pending.result() == value


@pytest.mark.parametrize(("key", "reply", "value"), VARIANTS)
def test_another_form_of_result_is_read_and_leaves_the_connection_in_step(key, reply, value):
    call, command, *_ = USUAL[key]
    with scripted((command, reply), (command, reply)) as (ap, peer):
        assert [call(ap), call(ap), peer.connections] == [value, value, 1]


@pytest.mark.parametrize(("key", "reply", "cause"), MALFORMED)
def test_a_malformed_result_raises_and_ends_the_connection(key, reply, cause):
    call, command, good, value = USUAL[key]
    with scripted((command, reply), (command, good)) as (ap, peer):
        with pytest.raises(ProtocolError) as caught:
            call(ap)
        assert cause in caught.value.message
        assert caught.value.outcome_unknown
        assert command in str(caught.value)
        assert (call(ap), peer.connections) == (value, 2)


def test_other_regions_than_were_asked_for_are_refused():
    step = f"MGP,2007,P,1,Abs,{AT},,3,4", "MGP,1,9,P,1,1"
    with scripted(step) as (ap, _), pytest.raises(ProtocolError, match="2 regions were asked"):
        ap.get_poses(7, "P", POSE, regions=[3, 4], status_only=True)


def test_each_system_code_has_a_class_a_meaning_and_a_remedy():
    steps = [("TA,6", f"TA,{6 * -10000 + code}") for code in CODES]
    meanings = set()
    with scripted(*steps, application=APPLICATION, retry=Retry(attempts=1)) as (ap, peer):
        for code, kind in CODES.items():
            with pytest.raises(StatusError) as caught:
                ap.train_alignment(6)
            error = pickle.loads(pickle.dumps(caught.value))
            assert (type(error), error.code, error.command) == (kind, code - 60000, "TA")
            assert (error.step, error.task, error.system_code) == (6, "Features0", code)
            assert error.hint
            assert str(error).startswith("AlignPlus step 6 (Features0) refused command TA")
            assert str(error).endswith(f"{error.meaning}. {error.hint}")
            meanings.add(error.meaning)
        assert (len(meanings), peer.connections) == (16, 1)


@pytest.mark.parametrize(
    ("reply", "kind", "step", "system", "words"),
    [
        ("9\r\nGP,-42003,9,P", CalibrationFailed, 4, -2003, "not valid"),
        ("GP,-3002,9,P", NothingFound, 0, -3002, "not found"),
        ("GP,-74242,9", StatusError, 7, -4242, "not a known one"),
        ("GP,0,9,P,4,5,0,6,0,0", StatusError, None, 0, "gave no reason"),
        ("GP,-1001", BadRequest, 0, -1001, "unknown"),
    ],
)
def test_a_status_of_zero_or_less_is_split_into_step_and_code(reply, kind, step, system, words):
    call, command, *_ = USUAL["GP"]
    with scripted((command, reply)) as (ap, _), pytest.raises(StatusError, match=words) as caught:
        call(ap)
    error = caught.value
    assert (type(error), error.step, error.system_code, error.task) == (kind, step, system, None)
    assert error.hint


def test_the_status_table_has_the_codes_that_each_command_can_give():
    assert {code: status.kind for code, status in status_table().items() if code} == CODES
    assert {code for key in USUAL for code in status_table(key)} == {0, *CODES}
    assert -1014 in status_table("LFA") and -1014 not in status_table("GPA")
    assert -2002 in status_table("HEE") and -2002 not in status_table("LF")
    with pytest.raises(ValueError, match="command"):
        status_table("XYZ")


def test_an_application_supplies_the_acquire_tag_unless_the_caller_does():
    steps = [(command, "TA,1") for command in ("TA,1005", "TA,6", "TA,5", "TA,42")]
    with scripted(*steps, application=APPLICATION) as (ap, _):
        ap.train_alignment(5)
        ap.train_alignment(6)
        ap.train_alignment(5, acquire_only=False)
        ap.train_alignment(42)
        assert ap.application is APPLICATION


def test_text_goes_out_and_comes_back_in_the_chosen_encoding():
    step = b"LF,6,T\xfcr,0,0,0,0,0,0,\xb5m\r\n", b"LF,1,9,T\xfcr\r\n"
    with scripted(step, encoding="cp1252") as (ap, _):
        assert ap.find(6, "Tür", HOME, user_string="µm") == Found(9, "Tür")


TAKES_TEXT = [
    lambda ap, **text: ap.find(6, pose=HOME, **text),
    lambda ap, **text: ap.find_async(6, pose=HOME, **text),
    lambda ap, **text: ap.get_pose(7, pose=HOME, **text),
    lambda ap, **text: ap.get_pose_async(7, pose=HOME, **text),
    lambda ap, **text: ap.get_poses(7, pose=HOME, **text),
    lambda ap, **text: ap.get_poses_async(7, pose=HOME, **text),
    lambda ap, **text: ap.measure(7, **text),
    lambda ap, **text: ap.measure_async(7, **text),
    lambda ap, **text: ap.find_and_get_pose(6, 7, pose=HOME, **text),
    lambda ap, **text: ap.find_and_get_poses(6, 7, pose=HOME, **text),
    lambda ap, **text: ap.find_and_measure(6, 7, pose=HOME, **text),
    lambda ap, **text: ap.align([[5, 6]], 7, at=pytest.fail, **text),
    lambda ap, **text: ap.align_many([[5, 6]], 7, at=pytest.fail, **text),
    lambda ap, **text: ap.inspect([[5, 6]], 7, at=pytest.fail, **text),
]


@pytest.mark.parametrize("text", ["A,B", "A\r\nHEB,2001", "A\r", "A\nB", "A\0", "Tür"])
def test_text_that_would_split_a_command_is_refused_before_anything_is_sent(dialled, text):
    with scripted(**dialled.option) as (ap, _):
        for call in TAKES_TEXT:
            with pytest.raises(ValueError, match="part_id"):
                call(ap, part_id=text)
            with pytest.raises(ValueError, match="user_string"):
                call(ap, part_id="P", user_string=text)


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda ap: ap.get_pose(2007, "P", HOME), ValueError, "EncodedID. Give the StepID, 7"),
        (lambda ap: ap.train([1005, 6]), ValueError, "EncodedID"),
        (lambda ap: ap.find(-1, "P", HOME), ValueError, "StepID"),
        (lambda ap: ap.find(6.0, "P", HOME), TypeError, "StepID"),
        (lambda ap: ap.find("Features0", "P", HOME), ValueError, r"steps \[5, 6\]"),
        (lambda ap: ap.find("Features9", "P", HOME), ValueError, "no task 'Features9'"),
        (lambda ap: ap.find(6, " ", HOME), ValueError, "empty"),
        (lambda ap: ap.find(6, 17, HOME), TypeError, "part_id"),
        (lambda ap: ap.find(6, "P", (0, 0)), ValueError, "3 numbers"),
        (lambda ap: ap.find(6, "P", (0, math.nan, 0)), ValueError, "finite"),
        (lambda ap: ap.find(6, "P", Pose(0, 0, 0, 0, 0, 0)), TypeError, "Pose2D"),
        (lambda ap: ap.get_pose(7, "P", HOME, mode="rel"), ValueError, "mode"),
        (lambda ap: ap.get_poses(7, "P", HOME, regions=[]), ValueError, "None for all"),
        (lambda ap: ap.get_poses(7, "P", HOME, regions=[-1]), ValueError, "region"),
        (lambda ap: ap.find_async(6, "P", HOME), Unsupported, "results_port="),
        (lambda ap: ap.train([]), ValueError, "at least one step"),
        (lambda ap: ap.train([5, 5]), ValueError, "only once"),
        (lambda ap: ap.train({5, 6}), TypeError, "in order"),
        (lambda ap: ap.train(b"Find"), TypeError, "in order"),
        (lambda ap: ap.train(6, robot_pose=HOME), ValueError, "needs at="),
        (lambda ap: ap.train(6, at=HOME, robot_pose=(1, 2)), ValueError, "robot_pose"),
        (lambda ap: ap.align([], 7, part_id="P", at=HOME), ValueError, "at least one finder"),
        (lambda ap: ap.align([5, 6], 7, part_id="P", at=HOME), TypeError, "list of its steps"),
        (lambda ap: ap.align(6, 7, part_id="P", at=None), TypeError, "at must"),
        (lambda ap: ap.align(6, 7, part_id="P", at=lambda step: None), TypeError, "at returns"),
        (lambda ap: ap.align(6, 7, part_id="P", at=HOME, move=3), TypeError, "move must"),
        (lambda ap: ap.align(6, 7, part_id="P", at=HOME, tolerance=(1, 1)), ValueError, "move="),
        (lambda ap: ap.align(6, 7, part_id="P", at=HOME, rounds=0), ValueError, "rounds"),
        (lambda ap: ap.calibrate_motion_guided(1, [], move=print), ValueError, "poses"),
        (lambda ap: ap.calibrate_motion_guided(1, [HOME, ()], move=print), ValueError, "poses"),
    ],
)
def test_a_bad_argument_raises_before_anything_is_sent(call, kind, cause):
    with scripted(application=APPLICATION) as (ap, _), pytest.raises(kind, match=cause):
        call(ap)


def test_a_task_name_needs_an_application():
    with scripted() as (ap, _), pytest.raises(ValueError, match="application="):
        ap.train("Features0")


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"results_port": 2, "results_listen": 3}, ValueError),
        ({"results_port": 0}, ValueError),
        ({"results_listen": "7891"}, TypeError),
        ({"application": AlignPlusSim.ALIGNMENT}, TypeError),
        ({"encoding": "utf-16"}, ValueError),
        ({"timeout": math.inf}, ValueError),
    ],
)
def test_the_constructor_checks_its_options(options, kind):
    with pytest.raises(kind):
        AlignPlus.tcp("127.0.0.1", 1, **options)


def test_a_str_enum_is_sent_as_its_value():
    part = enum.Enum("Part", {"LID": "lid"}, type=str).LID
    find = "LF,6,lid,0,0,0,0,0,0,lid", "LF,1,1,lid"
    with scripted(find, ("MEA,2007,lid,1", "MEA,1,2,lid,1")) as (ap, _):
        ap.find(6, part, HOME, user_string=part)
        assert ap.measure(7, part).ok


@pytest.mark.parametrize("count", ["3,", ""])
@pytest.mark.parametrize("word", ["NaN", "-Infinity", " ∞"])
def test_a_value_that_is_no_number_keeps_the_verdict_and_the_other_values(word, count):
    reply = f"LFMEA,1,9,P,0,{count}1.5,{word},2.5"
    with scripted((f"LFMEA,6,2007,P,1,{AT}", reply)) as (ap, _):
        result = ap.find_and_measure(6, 7, "P", POSE)
    assert (result.ok, result.values) == (False, (1.5, None, 2.5))
