"""The file of "Export Command Sequence Info", in the forms that the manual shows."""

import socket

import pytest

from visionclient.alignplus import Application
from visionclient.sim import AlignPlusSim

CALIBRATE = """//Group Name:Calibrate
//HandEye calibration
HEB, 2001
HE, 1, 0, x, y, 0, theta, 0, 0
HEE, 2001

//Auto calibration
ACB, 2001
AC,1,0,x,y,0,theta,0,0
IC, 1002, 0, 0, 0, 0, 0, 0, 0
IC,3,0,0,0,0,0,0
"""
HOUSING = """//Features0
//Feature golden pose training at position 0
TA, 1007
LF, 1007, productID, 0, 0, 0, 0, 0, 0, userString
TA, 8
LF, 8, productID, 0, 0, 0, 0, 0, 0, userString
"""
LID = """//Features1
TA, 1009
LF, 1009, productID, 0, 0, 0, 0, 0, 0, userString
TA, 10
TTR, 10, x, y, 0, theta, 0, 0
LFGP,10,2011,productID,resultMode[Abs/Off],x,y,0,theta,0,0,userString
GPA,2011,resultMode[Abs/Off],x,y,0,theta,0,0,userString
"""
ASSEMBLY = f"{CALIBRATE}\n//Group Name :Alignment0\n{HOUSING}\n{LID}"
TWO_STATIONS = f"//Group Name :Gauge\n{HOUSING}MEA,2012,productID,1\n//Group Name :Lid\n{LID}"


def test_it_gives_the_tasks_and_the_finds_of_each():
    application = Application.from_text(ASSEMBLY)
    assert {task: application.steps(task) for task in application.tasks} == {
        "HECalib_ComputeCalibResults": [1],
        "CrossCalib": [2, 3],
        "Features0": [7, 8],
        "Features1": [9, 10],
        "Alignment0": [11],
    }
    assert application.finds() == {11: {7, 8, 9, 10}}
    assert Application.from_text(TWO_STATIONS).finds() == {12: {7, 8}, 11: {9, 10}}


def test_a_finder_has_the_name_in_the_file_or_else_the_wizards():
    assert Application.from_text(ASSEMBLY.replace("Features1", "Cap")).steps("Cap") == [9, 10]
    unnamed = ASSEMBLY.replace("//Features0", "").replace("//Features1", "")
    assert Application.from_text(unnamed) == Application.from_text(ASSEMBLY)


@pytest.mark.parametrize("order", [1, -1])
def test_with_the_step_list_the_names_are_those_of_the_list(order):
    application = Application.from_text("\n".join([AlignPlusSim.ASSEMBLY, ASSEMBLY][::order]))
    assert application.tasks == Application.from_text(AlignPlusSim.ASSEMBLY).tasks
    assert application.finds() == {11: {7, 8, 9, 10}}


@pytest.mark.parametrize("text", [ASSEMBLY, TWO_STATIONS, AlignPlusSim.ASSEMBLY + ASSEMBLY])
def test_its_text_reads_back(text):
    application = Application.from_text(text)
    assert Application.from_text(application.to_text()) == application


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_is_read_as_windows_saves_it(tmp_path, encoding):
    text = ASSEMBLY.replace("Features1", "Tür")
    (tmp_path / "export.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert Application.from_file(tmp_path / "export.txt") == Application.from_text(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ASSEMBLY[: ASSEMBLY.index("LFGP")], "no later LF processes"),
        (ASSEMBLY[: ASSEMBLY.index("//Features1")], "no command that computes"),
        (ASSEMBLY[: ASSEMBLY.index("//Features0")], "has no commands"),
        (ASSEMBLY.replace("LF, 1007", "//LF, 1007"), "trains StepID 7"),
        (ASSEMBLY.replace("LF, 8", "LG, 8"), "line 19 is no AlignPlus command"),
        (ASSEMBLY.replace("LF, 8", "LF 8"), "line 19 needs a comma"),
        (ASSEMBLY.replace("10,2011", "10,11"), "lacks the 2000 tag"),
        (ASSEMBLY.replace("IC,3", "IC,8"), "StepID 8 is used for both"),
        (TWO_STATIONS.replace("Gauge", "Lid"), "two tasks have the name Lid"),
        (f"{HOUSING}//Group Name :Alignment0\n{LID}", "line 3 is a command with no '//Group"),
        (AlignPlusSim.ALIGNMENT + ASSEMBLY, "StepID 10, which the StepID list lacks"),
    ],
)
def test_a_file_that_would_lose_a_find_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        Application.from_text(text)


def test_the_simulator_takes_the_exported_forms():
    commands = [
        ("ACB, 2001", "ACB,2,-5,-5,0,0,0,0"),
        ("AC, 1, 0, -5, -5, 0, 0, 0, 0", "AC,2,0,-5,0,0,0,0"),
        ("IC, 1002, 0, 0, 0, 0, 0, 0, 0", "IC,1"),
        ("TA, 1009", "TA,1"),
        ("TA, 10", "TA,1"),
        ("TTR, 10, 1, 2, 0, 0, 0, 0", "TTR,1"),
        ("LF, 8, productID, 0, 0, 0, 0, 0, 0, userString", "1 LF,1,1,productID"),
        ("LF, 10, productID, 0, 0, 0, 0, 0, 0, userString", "2 LF,1,2,productID"),
        ("GPA,2011,Abs,0,0,0,0,0,0,userString", "3"),
    ]
    with (
        AlignPlusSim(Application.from_text(ASSEMBLY).to_text()) as sim,
        socket.create_connection((sim.host, sim.port), 10) as sock,
        socket.create_connection((sim.host, sim.results_port), 10) as results,
        sock.makefile() as replies,
        results.makefile() as late_replies,
    ):
        sim.place_part((0, 0, 0))
        for command, reply in commands:
            sock.sendall(f"{command}\r\n".encode())
            assert [replies.readline().strip() for _ in reply.split()] == reply.split()
        assert late_replies.readline().strip() == "GPA,1,3,,1,2,0,0,0,0"
