"""The manual's two sample applications, command for command.

Where its exported strings disagree with its chapter on commands, the chapter wins: no spaces, ACB
and AC on the loop's step, IC with six numbers, TTR with the 2000 tag, and GPA with a part ID.
"""

from tests.alignplus.support import HOME, POSE, scripted
from tests.alignplus.test_command_export import ASSEMBLY
from visionclient import Pose2D
from visionclient.alignplus import Application
from visionclient.sim import AlignPlusSim

HAND_EYE = [
    (b"HEB,2001\r\n", b"HEB,1\r\n"),
    (b"HE,1,0,1.5,-2,0,30,0,0\r\n", b"HE,1\r\n"),
    (b"HEE,2001\r\n", b"HEE,1\r\n"),
    (b"ACB,2000\r\n", b"ACB,2,1.5,-2,0,30,0,0\r\n"),
    (b"AC,0,0,1.5,-2,0,30,0,0\r\n", b"AC,1\r\n"),
]
PART = {"part_id": "productID", "user_string": "userString"}


def calibrate_hand_eye(ap):
    ap.calibrate_motion_guided("HECalib", [POSE], move=lambda pose: None, min_rotation=0)
    ap.calibrate_vision_guided("HECalib", move=lambda pose: None, min_rotation=0)


def test_the_alignment_application(dialled):
    with scripted(
        *HAND_EYE,
        (b"IC,1002,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,1003,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,4,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"TA,1005\r\n", b"TA,1\r\n"),
        (b"TA,6\r\n", b"TA,1\r\n"),
        (b"LF,1005,productID,0,0,0,0,0,0,userString\r\n", b"1\r\nLF,1,1,productID\r\n"),
        (
            b"LFGP,6,2007,productID,Abs,1.5,-2,0,30,0,0,userString\r\n",
            b"2\r\nLFGP,1,2,productID,4,5,0,6,0,0\r\n",
        ),
        (b"GPA,2007,productID,Off,1.5,-2,0,30,0,0,userString\r\n", b"3\r\n"),
        application=Application.from_text(AlignPlusSim.ALIGNMENT),
        external_finds=False,
        **dialled.option,
    ) as (ap, _):
        calibrate_hand_eye(ap)
        ap.calibrate("CrossCalib", at=HOME)
        ap.train("Features0")
        ap.find(5, pose=HOME, **PART)
        result = ap.find_and_get_pose("Features0", "Alignment0", pose=POSE, **PART)
        assert result.pose == Pose2D(4, 5, 6)
        pending = ap.get_pose_async("Alignment0", pose=POSE, mode="off", **PART)
        dialled.send(b"GPA,1,3,productID,2.5,7,0,-24,0,0\r\n")
        assert pending.result().pose == Pose2D(2.5, 7, -24)


def test_the_assembly_application(dialled):
    with scripted(
        *HAND_EYE,
        (b"IC,1002,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,3,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,1004,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,1005,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,6,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"TA,1007\r\n", b"TA,1\r\n"),
        (b"TA,8\r\n", b"TA,1\r\n"),
        (b"TA,1009\r\n", b"TA,1\r\n"),
        (b"TA,10\r\n", b"TA,1\r\n"),
        (b"TTR,2010,1.5,-2,0,30,0,0\r\n", b"TTR,1\r\n"),
        (b"LF,1007,productID,0,0,0,0,0,0,userString\r\n", b"1\r\nLF,1,1,productID\r\n"),
        (b"LF,8,productID,0,0,0,0,0,0,userString\r\n", b"2\r\nLF,1,2,productID\r\n"),
        (b"LF,1009,productID,0,0,0,0,0,0,userString\r\n", b"3\r\nLF,1,3,productID\r\n"),
        (
            b"LFGP,10,2011,productID,Off,1.5,-2,0,30,0,0,userString\r\n",
            b"4\r\nLFGP,1,4,productID,4,5,0,6,0,0\r\n",
        ),
        (b"GPA,2011,productID,Abs,1.5,-2,0,30,0,0,userString\r\n", b"5\r\n"),
        application=Application.from_text(AlignPlusSim.ASSEMBLY),
        external_finds=False,
        **dialled.option,
    ) as (ap, _):
        calibrate_hand_eye(ap)
        ap.calibrate("CrossCalib0", at=HOME)
        ap.calibrate("CrossCalib1", at=HOME)
        ap.train("Features0")
        ap.train("Features1")
        ap.train_robot("Features1", POSE)
        for step in (7, 8, 9):
            ap.find(step, pose=HOME, **PART)
        result = ap.find_and_get_pose("Features1", "Alignment0", pose=POSE, mode="off", **PART)
        assert (result.pose, result.mode, result.token) == (Pose2D(4, 5, 6), "off", 4)
        pending = ap.get_pose_async("Alignment0", pose=POSE, **PART)
        dialled.send(b"GPA,1,5,productID,5.5,3,0,36,0,0\r\n")
        assert pending.result().pose == Pose2D(5.5, 3, 36)


def test_the_exported_file_of_the_assembly_application_is_enough():
    with scripted(
        (b"ACB,2001\r\n", b"ACB,2,1.5,-2,0,30,0,0\r\n"),
        (b"AC,1,0,1.5,-2,0,30,0,0\r\n", b"AC,1\r\n"),
        (b"LF,1007,productID,0,0,0,0,0,0,userString\r\n", b"1\r\nLF,1,1,productID\r\n"),
        (b"LF,8,productID,0,0,0,0,0,0,userString\r\n", b"2\r\nLF,1,2,productID\r\n"),
        (b"LF,1009,productID,0,0,0,0,0,0,userString\r\n", b"3\r\nLF,1,3,productID\r\n"),
        (
            b"LFGP,10,2011,productID,Abs,0,0,0,0,0,0,userString\r\n",
            b"4\r\nLFGP,1,4,productID,4,5,0,6,0,0\r\n",
        ),
        application=Application.from_text(ASSEMBLY),
        external_finds=False,
    ) as (ap, _):
        ap.calibrate_vision_guided("HECalib", move=lambda pose: None, min_rotation=0)
        result = ap.align(["Features0", "Features1"], "Alignment0", at=HOME, **PART)
        assert result.pose == Pose2D(4, 5, 6)
