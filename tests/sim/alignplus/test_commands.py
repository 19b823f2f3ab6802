"""The synchronous commands and the model behind them, on a raw socket."""

import contextlib
import socket

import pytest

from visionclient.geometry import Pose2D
from visionclient.sim.alignplus import AlignPlusSim
from visionclient.sim.base import Command

HOME = "0,0,0,0,0,0"


class Plc:
    def __init__(self, sim, sock, lines):
        self.sim, self.sock, self.lines = sim, sock, lines

    def ask(self, command):
        """Return the result, less the token line that may come first."""
        self.sock.sendall(command.encode() + b"\r\n")
        line = self.lines.readline()
        if line.strip().isdigit():
            line = self.lines.readline()
        assert line.endswith(b"\r\n")
        return line[:-2].decode()

    def status(self, *commands):
        return [int(self.ask(command).split(",")[1]) for command in commands]

    def here(self):
        return "{:.9f},{:.9f},0,{:.9f},0,0".format(*self.sim.stage.pose)

    def correction(self, mode="Abs"):
        assert self.status(f"LF,1005,P,{self.here()}") == [1]
        return pose_in(self.ask(f"LFGP,6,2007,P,{mode},{self.here()}"))


def pose_in(result):
    x, y, z, a, b, c = map(float, result.split(",")[-6:])
    assert (z, b, c) == (0, 0, 0)
    return Pose2D(x, y, a)


def error(sim):
    return max(map(abs, sim.misalignment))


@pytest.fixture
def connect():
    with contextlib.ExitStack() as stack:

        def connect(*args, **options):
            sim = stack.enter_context(AlignPlusSim(*args, **options))
            sock = stack.enter_context(socket.create_connection((sim.host, sim.port), 20))
            return Plc(sim, sock, stack.enter_context(sock.makefile("rb")))

        yield connect


@pytest.fixture
def plc(connect):
    return connect()


def play(plc, script):
    for command, reply in script:
        plc.sock.sendall(command)
        assert plc.lines.read(len(reply)) == reply


HAND_EYE = [
    (b"HEB,2001\r\n", b"HEB,1\r\n"),
    (b"HE,1,0,0,0,0,0,0,0\r\n", b"HE,1\r\n"),
    (b"HE,1,0,5,-2.5,0,0,0,0\r\n", b"HE,1\r\n"),
    (b"HE,1,0,0,0,0,3,0,0\r\n", b"HE,1\r\n"),
    (b"HEE,2001\r\n", b"HEE,1\r\n"),
]


def test_first_sample_application(connect):
    plc = connect(ready=False)
    plc.sim.place_part((0, 0, 0))
    setup = [
        (b"IC,1002,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,1003,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"IC,4,0,0,0,0,0,0\r\n", b"IC,1\r\n"),
        (b"TA,1005\r\n", b"TA,1\r\n"),
        (b"TA,6\r\n", b"TA,1\r\n"),
    ]
    play(plc, HAND_EYE + setup)
    plc.sim.place_part((1, -2, 0))
    run = [
        (b"LF,1005,productID,0,0,0,0,0,0,userString\r\n", b"1\r\nLF,1,1,productID\r\n"),
        (
            b"LFGP,6,2007,productID,Abs,0,0,0,0,0,0,userString\r\n",
            b"2\r\nLFGP,1,2,productID,-1,2,0,0,0,0\r\n",
        ),
        (b"GP,2007,productID,Off,3,3,0,1,0,0\r\n", b"3\r\nGP,1,3,productID,-4,-1,0,-1,0,0\r\n"),
    ]
    play(plc, run)
    assert plc.sim.commands[0] == Command("HEB", "HEB,2001")


def test_second_sample_application(connect):
    plc = connect(AlignPlusSim.ASSEMBLY, ready=False)
    play(plc, HAND_EYE)
    commands = [f"IC,{step},{HOME}" for step in (1002, 3, 1004, 1005, 6)]
    commands += ["TA,1007", "TA,8", "TA,1009", "TA,10", "TTR,2010,40,30,0,0,0,0"]
    commands += [f"LF,{step},productID,{HOME},userString" for step in (1007, 8, 1009)]
    assert set(plc.status(*commands)) == {1}
    assert plc.ask(f"LFGP,10,2011,productID,Abs,{HOME}") == "LFGP,1,4,productID,40,30,0,0,0,0"


REFUSED = {
    "XYZ,1": "XYZ,-1001",
    f"lf,6,P,{HOME}": "lf,-1001",
    "HEB": "HEB,-1003",
    "HEB,20 01": "HEB,-1004",
    "HEB,1": "HEB,-11005",
    "HEB,2001,0": "HEB,-11005",
    "HEB,2008": "HEB,-81006",
    f"HE,1,0,{HOME}": "HE,-11006",
    f"HE,1,1,{HOME}": "HE,-11005",
    "HEE,2001": "HEE,-11006",
    "ACB,2007": "ACB,-71006",
    f"AC,0,0,{HOME}": "AC,-1006",
    f"IC,1002,0,0,{HOME}": "IC,-21005",
    f"IC,4,{HOME}": "IC,-41006",
    "TA,5": "TA,-51005",
    "TA,1006": "TA,-61005",
    "TA,-6": "TA,-61005",
    "TA,42": "TA,-421005",
    "TA,6": "TA,-61006",
    f"TTR,1006,{HOME}": "TTR,-61005",
    "LF,6": "LF,-61003,1,",
    "LF,6,P,0,0,0": "LF,-61003,1,P",
    "LF,6,P,1e3,0,0,0,0,0": "LF,-61004,1,P",
    "LF,6,P,nan,0,0,0,0,0": "LF,-61004,1,P",
    f"LF,6,P,{'9' * 400},0,0,0,0,0": "LF,-61005,1,P",
    "LF,6,P,0,0,5,0,0,0": "LF,-61005,1,P",
    f"LF,6,P,{HOME},a,b": "LF,-61005,1,P",
    f"LF,7,P,{HOME}": "LF,-71006,1,P",
    f"GP,7,P,Abs,{HOME}": "GP,-71005,1,P",
    f"GP,2007,P,abs,{HOME}": "GP,-71005,1,P",
    f"GP,2007,Abs,{HOME}": "GP,-71003,1,Abs",
    f"GP,2007,P,Abs,{HOME}": "GP,-73002,1,P",
    f"MGP,2007,P,0,Abs,{HOME},-1": "MGP,-71003,1,P",
    f"MGP,2007,P,0,Abs,{HOME},,-1,2": "MGP,-71005,1,P",
    "MEA,2007,P,2": "MEA,-71005,1,P",
    f"LFGP,1005,2007,P,Abs,{HOME}": "LFGP,-51005,1,P",
    f"LFGP,6,7,P,Abs,{HOME}": "LFGP,-71005,1,P",
    f"LFMGP,6,2007,P,0,Abs,{HOME},,4": "LFMGP,-71005,1,P",
}


@pytest.mark.parametrize("command", REFUSED, ids=lambda command: command[:40])
def test_refusals(plc, command):
    assert plc.ask(command) == REFUSED[command]


def test_framing(plc):
    for byte in b"TA,1005\r":
        plc.sock.sendall(bytes([byte]))
    play(plc, [(b"\nTA,6\r\nTA,1005\n", b"TA,1\r\nTA,1\r\nTA,-51005\r\n")])
    play(plc, [(b"LF,6,\xe9 \xc3\xa9,0,0,0,0,0,0\r\n", b"1\r\nLF,1,1,\xe9 \xc3\xa9\r\n")])
    plc.sock.sendall(b"x" * (2**20 + 1))
    assert plc.lines.read() == b""


def test_tasks_need_calibration_then_training(connect):
    plc = connect(ready=False)
    run = f"LF,6,P,{HOME}", f"GP,2007,P,Abs,{HOME}"
    assert plc.status(f"IC,1002,{HOME}", "TA,1005", *run) == [-22001, -52001, -62001, -72001]
    play(plc, HAND_EYE)
    assert plc.status(*run) == [-62001, -72001]
    plc.status(*[f"IC,{step},{HOME}" for step in (1002, 1003, 4)])
    assert plc.status(*run, f"TTR,2006,{HOME}") == [-63001, -73001, -63001]
    assert plc.status(f"TT,1005,{HOME}", f"TT,6,{HOME}", *run) == [1, 1, 1, 1]
    assert (plc.sim.calibrated, plc.sim.trained) == ({"HECalib", "CrossCalib"}, {"Features0"})
    assert error(plc.sim) == 0


def test_hand_eye_needs_a_rotation(connect):
    plc = connect(ready=False)
    points = [f"HE,1,0,{x},{x * x},0,0,0,0" for x in range(4)]
    assert plc.status("HEB,2001", *points, "HEE,2001")[-1] == -12002
    assert not plc.sim.calibrated


@pytest.mark.parametrize(("honest", "last"), [(True, "AC,1"), (False, "AC,-2003")])
def test_vision_guided_calibration_wants_the_pose_reached(connect, honest, last):
    plc = connect(ready=False)
    plc.sim.stage.gain = 0.9
    result = plc.ask("ACB,2000")
    assert result == "ACB,2,-5,-5,0,0,0,0"
    while result.split(",")[1] == "2":
        plc.sim.stage.move(pose_in(result))
        result = plc.ask(f"AC,0,0,{plc.here() if honest else result.split(',', 2)[2]}")
    assert (result, len(plc.sim.stage.moves), bool(plc.sim.calibrated)) == (last, 11, honest)


@pytest.mark.parametrize(("mode", "move"), [("Abs", "move"), ("Off", "move_by")])
@pytest.mark.parametrize(("gain", "rounds"), [(1, 1), (0.9, 5)])
def test_alignment_converges(plc, mode, move, gain, rounds):
    sim = plc.sim
    sim.gain = gain
    sim.stage.move((12, -7, 15))
    sim.place_part((3, 4, 20))
    errors = [error(sim)]
    while errors[-1] > 0.001 and len(errors) < 10:
        getattr(sim.stage, move)(plc.correction(mode))
        errors.append(error(sim))
    assert len(errors) - 1 == rounds


def test_the_part_turns_with_the_stage(plc):
    plc.sim.place_part((10, 0, 90))
    assert plc.correction() == Pose2D(0, 10, -90)


@pytest.mark.parametrize(("follow", "x"), [(False, 4), (True, -1)])
def test_a_false_stage_pose_gives_a_false_answer(plc, follow, x):
    plc.sim.follow_commands = follow
    plc.sim.place_part((1, 0, 0))
    assert pose_in(plc.ask("LFGP,6,2007,P,Abs,5,0,0,0,0,0")) == Pose2D(x, 0, 0)


def test_a_failed_find_leaves_the_previous_features(plc):
    before = plc.correction()
    plc.sim.place_part(None)
    assert plc.status(f"LF,1005,Q,{HOME}", f"LFGP,6,2007,Q,Abs,{HOME}") == [1, -63002]
    assert pose_in(plc.ask(f"GP,2007,Q,Abs,{HOME}")) == before
    assert plc.status("TA,1005", "TA,6") == [1, -63002]
    with pytest.raises(LookupError, match="no part"):
        error(plc.sim)


def test_positions_can_be_required(plc):
    plc.sim.require_positions = True
    finds = [f"LF,{step},{HOME}" for step in ("1005,P", "6,Q", "1005,Q", "6,Q", "6,Q")]
    assert plc.status(*finds) == [1, -61006, 1, 1, -61006]


def test_regions(plc):
    plc.sim.place_part((1, 0, 0))
    plc.sim.regions = [(10, 0, 0), None, -7, (0, 5, 0)]
    every = "LFMGP,1,1,P,4,1,-11,0,0,0,0,0,0,-7,0,0,0,1,-1,-5,0"
    assert plc.ask(f"LFMGP,6,2007,P,0,Abs,{HOME},,-1") == every
    plc.sim.regions = []  # What counts is what the image held.
    assert plc.ask("MGP,2007,P,0,Off,1,1,0,0,0,0,u,3,0") == "MGP,1,2,P,2,1,-2,-6,0,1,-12,-1,0"
    assert plc.ask(f"MGP,2007,P,1,Abs,{HOME},,-1") == "MGP,1,3,P,4,1,0,-7,1"
    with pytest.raises(ValueError, match="status"):
        plc.sim.regions = [1]


def test_measurements(plc):
    assert plc.ask(f"LFMEA,6,2007,P,1,{HOME}") == "LFMEA,1,1,P,1,2,10.02,4.98"
    plc.sim.measurements[0] = (10.2, 9.9, 10.1)
    assert plc.ask("MEA,2007,P,0,user") == "MEA,1,2,P,1,0"
    assert plc.ask(f"LFMEA,6,2007,Q,0,{HOME}") == "LFMEA,1,3,Q,0"
    assert plc.ask("MEA,2007,Q,1") == "MEA,1,4,Q,0,2,10.2,4.98"


def test_every_command_can_be_acknowledged(plc):
    plc.sim.acknowledge_all = True
    play(plc, [(b"HEB,2001\r\nX\r\n", b"1\r\nHEB,1\r\n2\r\nX,-1001\r\n")])


def test_variant_replies(plc):
    plc.sim.variant_replies = True
    assert plc.ask(f"IC,1002,{HOME}") == "IC, 1, 0"
    assert plc.ask(f"LF,6,P,{HOME}") == "LF, 1, 1, P"
    assert plc.ask("MEA,2007,P,1") == "MEA, 1, 2, P, 1, 2, 10.02, 4.98, "


@pytest.mark.parametrize(
    ("fault", "argument", "sent", "ran"),
    [
        ("status", [0], b"1\r\nLF,0,1,P\r\n", 0),
        ("status", [-42003], b"1\r\nLF,-42003,1,P\r\n", 0),
        ("delay", [0.01], b"1\r\nLF,1,1,P\r\n", 1),
        ("split", [], b"1\r\nLF,1,1,P\r\n", 1),
        ("corrupt", [], b"1\r\n?F,1,1,P\r\n", 1),
        ("drop", ["before"], b"", 0),
        ("drop", ["during"], b"1\r\nLF,1,", 1),
        ("drop", ["after"], b"1\r\n", 1),
    ],
)
def test_faults(plc, fault, argument, sent, ran):
    getattr(plc.sim.faults, fault)(*argument, on="LF")
    plc.sock.sendall(b"LF,6,P,0,0,0,0,0,0\r\n")
    plc.sock.shutdown(socket.SHUT_WR)
    assert (plc.lines.read(), len(plc.sim.commands)) == (sent, ran)


def test_a_list_with_markers_and_line_numbers(connect):
    plc = connect(
        "/* Communication Info Begin\r\n"
        "2 StepID = 0   Board, Camera position: 0\r\n"
        "3 stepid=3   Left, calibration: Board, camera position: 0\r\n"
        "4 StepID = 4   Gauge\r\nCommunication Info End */",
        ready=False,
    )
    assert plc.status("TA,3", f"IC,0,{HOME}", "TA,3", f"LFMEA,3,2004,P,0,{HOME}") == [
        -32001,
        *[1] * 3,
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no line"), ("StepID = 1 A\nStepID = 1 B", "twice"), ("StepID = 1005 A", "999")],
)
def test_bad_lists(text, cause):
    with pytest.raises(ValueError, match=cause):
        AlignPlusSim(text)
