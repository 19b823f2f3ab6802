"""Command strings that the caller writes."""

import pytest

from tests.alignplus.support import HOME, scripted
from tests.peers import CLOSE
from visionclient import Limits, LinkError, NothingFound, OutOfBounds, ProtocolError, Unsafe


@pytest.mark.parametrize(
    ("command", "replies", "fields"),
    [
        ("ACB, 2001", ["ACB,2, 1,2,0,3,0,0"], ["ACB", "2", "1", "2", "0", "3", "0", "0"]),
        ("RECIPE,Lid 2", ["17", "RECIPE,1,loaded"], ["RECIPE", "1", "loaded"]),
        ("LF,6,P,0,0,0,0,0,0", ["4", "LF,1,4,P,0.98"], ["LF", "1", "4", "P", "0.98"]),
        ("LF,6", ["4", "LF,1,4,P"], ["LF", "1", "4", "P"]),
    ],
)
def test_it_is_sent_as_written_and_every_field_comes_back(command, replies, fields):
    with scripted((command, *replies)) as (ap, _):
        assert ap.raw(command) == fields


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        ("LF,-63002,4,P", NothingFound),
        ("TA,1", ProtocolError),
        ("LF,1,3,P", ProtocolError),
        ("LF,1,4,Q", ProtocolError),
        (CLOSE, LinkError),
    ],
)
def test_a_refusal_another_commands_result_or_no_result_raises(reply, kind):
    with scripted(("LF,6,P", "4", reply)) as (ap, _), pytest.raises(kind):
        ap.raw("LF,6,P")


@pytest.mark.parametrize("command", ["", " ,6", "TA,6\r\nTA,7", "GPA,2007,P"])
def test_what_is_not_one_synchronous_command_is_refused(command):
    with scripted() as (ap, _), pytest.raises(ValueError, match=r"command|another connection"):
        ap.raw(command)


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("LF,6,B,0,0,0,0,0,0", "LF,1,2,B"),
        ("LFGP, 6, 2007, B, Abs, 0, 0, 0, 0, 0, 0", "LFGP,1,2,B,1,2,0,3,0,0"),
    ],
)
def test_the_guard_on_features_sees_it(command, reply):
    with scripted(("LF,6,A,0,0,0,0,0,0", "LF,1,1,A"), (command, reply)) as (ap, _):
        ap.find(6, "A", HOME)
        ap.raw(command)
        with pytest.raises(Unsafe, match="last used for 'B'"):
            ap.get_pose(7, "A", HOME)
        with pytest.raises(Unsafe, match="last used for 'B'"):
            ap.raw("GP,2007,A,Abs,0,0,0,0,0,0")


TRAVEL = Limits(x=(-20, 20))


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("GP,2007,P,Abs,0,0,0,0,0,0", "GP,1,1,P,{},0,0,0,0,0,score"),
        ("LFGP, 6, 2007, P, Off, 19.5, 0, 0, 0, 0, 0", "LFGP,1,1,P,{},0,0,0,0,0"),
        ("MGP,2007,P,0,Abs,0,0,0,0,0,0,,-1", "MGP,1,1,P,2,1,0,0,0,1,{},0,0,score"),
        ("ACB,2001", "ACB,2,{},0,0,0,0,0"),
        ("AC,1,0,0,0,0,0,0,0", "AC,2,{},0,0,0,0,0"),
    ],
)
def test_limits_judge_the_poses_of_a_standard_key(command, reply):
    inside, outside = reply.format(0.25), reply.format(1 if "Off" in command else 21)
    with scripted((command, inside), (command, outside), limits=TRAVEL) as (ap, _):
        assert ap.raw(command) == inside.split(",")
        with pytest.raises(OutOfBounds):
            ap.raw(command)


def test_limits_pass_no_pose_that_they_cannot_find():
    short = "GP,2007,P,Abs,0,0,0,0,0,0", "GP,1,1,P,99,0,0"
    with scripted(("AC,1", "AC,1"), short, limits=TRAVEL) as (ap, _):
        assert ap.raw("AC,1") == ["AC", "1"]
        with pytest.raises(Unsafe, match="cannot judge"):
            ap.raw("GP,2007,P,fast")
        with pytest.raises(ProtocolError):
            ap.raw(short[0])
