"""What the vision system does with a command, whichever wire brought it."""

import contextlib
import threading
import time
from dataclasses import dataclass

HOST = "127.0.0.1"
ZEROS = (0.0,) * 6

#: The parameters of each command, in the order of its table, and its status for success.
COMMANDS = {
    101: ("project count robot", 1102),
    102: ("project", 1100),
    103: ("project recipe", 1107),
    105: ("project kind", 1103),
    201: ("robot", 2103),
    202: ("", 2104),
    203: ("branch_step exit", 2105),
    204: ("index_step index", 2106),
    205: ("kind", 2100),
    206: ("", 2102),
    501: ("project dimensions", 1108),
    502: ("pose", 2107),
    701: ("report flange joints", 7101),
    901: ("", 1101),
}
PAGED = (102, 105, 205)
OUTPUTS = [0, 3, 9, 62]


# All values are sixteenths, which a float32 and an int32 of ten-thousandths both hold exactly.
def pose(n):
    return (400.0625 + n, -250.125 - n, 90.25 + n, 179.5 - n, -1.75 - n, 30.1875 + n)


def joints(n):
    return (10.0625 + n, -20.125 - n, 95.25 - n, -3.5 - n, 60.75 + n, -120.1875 + n)


def label(n):
    return 300 + n


def eighth(n):
    """A waypoint's speed before version 2.0, and its tool ID from then on."""
    return 1 + n % 5


def heartbeat():
    return int(time.monotonic()) % 2


@dataclass
class Answer:
    status: int
    points: tuple = ()  # Each is (six values, label, speed or tool ID).
    last: bool = True
    pick: int = 0
    flange: tuple = ZEROS
    joints: tuple = ZEROS


class Software:
    """Mech-Vision and Mech-Viz. Each result has `points` points, and goes out in pages.

    `received` has each command with its parameters. `pick` is the Vision Move's position, from 1.
    A later page counts it among the waypoints that remain, or in the whole path as the manual says.
    """

    CALIBRATION_POINTS = 15

    def __init__(self, version="2.2", points=43, page=20, pick=23):
        self.version = tuple(map(int, version.split(".")))
        self.points, self.page, self.pick = points, page, pick
        self.received = []
        self.pick_in_whole_path = False
        self.cleared = None  # The index of a point that goes out as six zeros.
        self._sent, self._count, self._calibrated = {}, 0, 0

    def robot(self, command, pose_type):
        """Which of the robot's positions a pose type stands for."""
        if self.version < (1, 7):
            types = {101: ["", "joints", "flange"], 201: ["", "joints"]}
        else:
            types = {
                101: ["", "joints flange", "flange", "joints"],
                201: ["", "joints flange", "joints"],
            }
        return types[command][pose_type].split()

    def run(self, command, read):
        """Run a command. `read(name)` gives a parameter, and is called in the table's order."""
        names, success = COMMANDS[command]
        given = {}
        for name in names.split():
            if name == "robot":
                given["pose_type"] = read("pose_type")
                given |= {part: read(part) for part in self.robot(command, given["pose_type"])}
            else:
                given[name] = read(name)
        self.received.append((command, *given.values()))
        if command in (101, 201):
            self._sent[given.get("project")], self._count = 0, given.get("count", 0)
            if self._count > self.page:
                return Answer(1018)
        if command in PAGED:
            return self._next_page(command, given.get("project"), given.get("kind", 2))
        if command == 701:
            return self._next_calibration_point(**given)
        return Answer(success)

    def _next_page(self, command, project, kind):
        if project not in self._sent:
            return Answer(2022 if command == 205 else 1020)
        first, total, size = self._sent[project], self.points, self.page
        if self._count and command == 102:
            total = min(total, self._count)
        elif self._count:
            size = self._count
        if first == total:
            return Answer(2022 if command == 205 else 1002)
        end = self._sent[project] = min(first + size, total)
        values, is_path = {1: joints, 2: pose}[kind], command != 102
        points = tuple(
            (ZEROS if n == self.cleared else values(n), label(n), eighth(n) * is_path)
            for n in range(first, end)
        )
        pick = self.pick if self.pick_in_whole_path else max(self.pick - first, 0)
        return Answer(COMMANDS[command][1], points, end == total, pick * is_path)

    def _next_calibration_point(self, report, flange, joints):
        if report == 0:
            self._calibrated, self._start = 0, (flange, joints)
        n, self._calibrated = self._calibrated, self._calibrated + 1
        assert n <= self.CALIBRATION_POINTS, "701 was sent after the last point"
        last = n == self.CALIBRATION_POINTS
        flange, joints = self._start if last else calibration_point(n)
        if n == self.cleared:
            flange = joints = ZEROS
        return Answer(7101, last=last, flange=flange, joints=joints)


def calibration_point(n):
    return pose(n), joints(n)


@contextlib.contextmanager
def repeating(step):
    """Call `step` in a thread while the block lasts. pytest fails the test if it raises."""
    ending = threading.Event()

    def loop():
        while not ending.wait(0.0005):
            step()

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
