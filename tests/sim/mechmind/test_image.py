import struct

import pytest

from visionclient.sim.mechmind import Move

HEARTBEAT, ACKNOWLEDGE, EXPOSED, READY, COMPLETE = 1, 2, 4, 8, 16
ENABLE, TRIGGER, RESET_EXPOSURE, DATA_ACKNOWLEDGE, RESET_NOTIFY = 1, 2, 4, 8, 16


class Controller:
    def __init__(self, sim, poll):
        self.io, self.poll, self.outputs = sim.io, poll, bytearray(100)

    def get(self, offset, kind="i"):
        values = struct.unpack_from(f">{kind}", self.io.read_inputs(), offset)
        return values if len(values) > 1 else values[0]

    def control(self, bits):
        self.outputs[0] = bits
        self.io.write_outputs(bytes(self.outputs))

    def wait(self, bit, level=True):
        self.poll(lambda: bool(self.get(0, "B") & bit) == level)

    def send(self, command, pose_type=0, state=0):
        struct.pack_into(">3Bi", self.outputs, 1, state, 1, 2, command)
        self.outputs[11] = pose_type
        self.control(ENABLE | TRIGGER)
        self.wait(ACKNOWLEDGE)
        self.control(ENABLE)
        self.wait(ACKNOWLEDGE, False)

    def run(self, *command):
        """Return the status, and the pose and label of each point."""
        self.send(*command)
        points = []
        while True:
            self.wait(READY | COMPLETE)
            if self.get(0, "B") & COMPLETE:
                return self.get(4), points
            points.append(self.get(24, "7i"))
            self.control(ENABLE | DATA_ACKNOWLEDGE)
            self.wait(READY, False)
            self.control(ENABLE)


@pytest.fixture
def bus(start, poll):
    def bus(**options):
        sim = start("image", **{"layout": "example"} | options)
        return sim, Controller(sim, poll)

    return bus


class StandardController(Controller):
    """Works at the offsets of the vendor's table."""

    def __init__(self, sim, poll):
        self.io, self.poll, self.outputs = sim.io, poll, bytearray(118)

    def begin(self, command, parameters):
        """Send a command. `parameters` are output bytes 2 to 9, in hex."""
        self.outputs[2:10] = bytes.fromhex(parameters)
        self.outputs[26:30] = command.to_bytes(4, "big")
        self.control(ENABLE | TRIGGER)
        self.wait(ACKNOWLEDGE)
        self.control(ENABLE)
        self.wait(ACKNOWLEDGE, False)

    def call(self, command, parameters):
        """Return the inputs once the first pose is ready or the command is complete."""
        self.begin(command, parameters)
        self.wait(READY | COMPLETE)
        return self.io.read_inputs()


@pytest.fixture
def standard(start, poll):
    def standard(**options):
        sim = start("image", layout="standard", **options)
        plc = StandardController(sim, poll)
        struct.pack_into(">15i", plc.outputs, 30, *range(10000, 160000, 10000))
        return sim, plc

    return standard


def test_the_standard_layout_has_two_pose_types_and_unsigned_bytes(standard):
    sim, plc = standard()
    sim.fill(1, project=200)
    sim.viz.indexes = {130: 1}
    for command, parameters in [
        (103, "00 00 00 00 c8 02 00 00"),
        (501, "00 00 00 00 c8 00 00 00"),
        (101, "00 01 03 02 c8 00 00 00"),
        (101, "00 00 00 01 c8 00 00 00"),
        (201, "00 02 00 01 00 00 00 00"),
        (204, "00 00 00 00 00 00 82 ff"),
        (105, "00 01 00 02 c8 00 00 00"),
    ]:
        plc.call(command, parameters)
    assert [command.text for command in sim.commands] == [
        "103,200,2",
        "501,200,13,14,15",
        "101,200,3,1,1,2,3,4,5,6,7,8,9,10,11,12",
        "101,200,0,0,0,0,0,0,0,0",
        "201,2,1,2,3,4,5,6",
        "204,130,255",
        "105,200,2",
    ]


def test_the_standard_inputs(standard, poll):
    sim, plc = standard(page_size=1)
    first = Move([0] * 6, [1, 0, 0, 0, 0, -1], label=7, tool_id=9)
    sim.viz.path = [*[first] * 199, Move([0] * 6, [0] * 6, is_pick=True)]
    sim.viz.notifications = [258]
    plc.call(201, "00" * 8)
    poll(lambda: plc.get(22))
    assert plc.call(205, "00 00 00 01 00 00 00 00")[1:] == bytes.fromhex(
        f"00 00 01 01 c8 {'00' * 16} 00000102 {'00' * 12} 00000834"
        f"00002710 {'00' * 16} ffffd8f0 00000007 00000009 {'00' * 40}"
    )
    plc.control(ENABLE | DATA_ACKNOWLEDGE)
    plc.wait(COMPLETE)
    assert plc.call(206, "00" * 8)[6:14].hex() == "6a00000000000000"


@pytest.mark.parametrize(("running", "statuses"), [(None, [0, 1]), (1, [1, 0])])
def test_the_standard_calibration_status(standard, running, statuses):
    sim, plc = standard(calibration_running=running)
    sim.calibration_points = 1
    assert [plc.call(701, f"{state} 00 00 02 00000000")[2] for state in ("00", "01")] == statuses


def scaled(*parts):
    return [(*(x * 10000 for x in part.pose), part.label) for part in parts]


def test_poses_come_one_at_a_time(bus):
    sim, plc = bus(page_size=2, lag=5, data_delay=0.002)
    parts, traffic = sim.fill(3), []
    sim.on_traffic = lambda *frame: traffic.append(frame)
    struct.pack_into(">15i", plc.outputs, 12, *range(0, 75000, 5000))
    assert [plc.run(103), plc.run(501), plc.run(101, 2)] == [(1107, []), (1108, []), (1102, [])]
    texts = [command.text for command in sim.commands]
    assert texts == ["103,1,2", "501,1,6,6.5,7", "101,1,0,2,3,3.5,4,4.5,5,5.5"]
    assert traffic[:2] == [("in", b"103,1,2"), ("out", b"103,1107")]
    assert (plc.run(102), plc.get(2, "B"), plc.get(20, "B")) == ((1100, scaled(*parts[:2])), 2, 2)
    sim.faults.split()
    assert [plc.run(102), plc.run(102)] == [(1100, scaled(parts[2])), (1002, [])]


def test_paths_and_outputs(bus):
    sim, plc = bus(version="1.6")
    sim.viz.outputs = [[1, 3, 8, 63], [2]]
    plc.run(201)
    status, points = plc.run(205, 1)
    assert (status, len(points), plc.get(3, "B"), plc.get(20, "B")) == (2100, 4, 2, 1)
    assert plc.get(52) == 100
    assert (plc.run(206), plc.get(8, "8s").hex()) == ((2102, []), "0a01000000000080")
    sim.viz.outputs = [[64]]
    assert [plc.run(command, 1)[0] for command in (201, 205, 206)] == [2103, 2100, 3006]


def test_only_an_enabled_rising_edge_triggers(bus):
    sim, plc = bus(heartbeat_period=0.005)
    plc.outputs[7] = 202
    for bits in (TRIGGER, TRIGGER | ENABLE, ENABLE):
        plc.control(bits)
        for level in (True, False, True, False):
            plc.wait(HEARTBEAT, level)
    assert sim.commands == []
    assert plc.run(901) == (1101, [])


def test_exposure_and_notify_stay_until_reset(bus, poll):
    sim, plc = bus()
    sim.projects[1].notifications = [100000]
    plc.run(101)
    plc.wait(EXPOSED)
    poll(lambda: plc.get(16) == 100000)
    plc.control(ENABLE | RESET_NOTIFY)
    poll(lambda: plc.get(16) == 0)
    assert plc.get(0, "B") & EXPOSED
    sim.acknowledge_limit = 0.001
    poll(lambda: plc.get(4) == 3007)
    plc.control(ENABLE | RESET_EXPOSURE)
    plc.wait(EXPOSED, False)


def test_a_pose_that_is_not_acknowledged_gives_3007(bus):
    sim, plc = bus(acknowledge_limit=0.01)
    sim.projects[1].signals_exposure = False
    plc.run(101)
    plc.send(102)
    plc.wait(COMPLETE)
    assert (plc.get(4), plc.get(0, "B") & READY) == (3007, 0)


def test_calibration(bus):
    sim, plc = bus()
    sim.calibration_points = 1
    struct.pack_into(">12i", plc.outputs, 12, *range(10000, 130000, 10000))
    assert plc.run(701, 0) == (7001, [])
    assert (plc.run(701, 2), plc.get(1, "B"), plc.get(24)) == ((7101, []), 1, 1070000)
    assert (plc.run(701, 1, 1), plc.get(1, "B"), plc.get(24)) == ((7101, []), 0, 10000)
    assert sim.commands[-1].text == "701,1,7,8,9,10,11,12,1,2,3,4,5,6"


def test_status_corrupt_and_hold(bus):
    sim, plc = bus()
    parts = sim.fill(1)
    sim.faults.status(1023)
    assert plc.run(101) == (1023, [])
    gate = sim.faults.hold()
    plc.send(101)
    assert (plc.get(4), plc.get(0, "B") & COMPLETE) == (1023, 0)
    gate.set()
    plc.wait(COMPLETE)
    sim.faults.corrupt()
    assert (plc.run(102), plc.get(2, "B")) == ((1100, scaled(*parts)), 2)


@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_a_drop_raises_once(bus, when):
    sim, plc = bus()
    plc.run(101)
    sim.faults.drop(when)
    with pytest.raises(ConnectionError):
        plc.run(102)
    assert len(sim.io.read_inputs()) == 96
    assert len(sim.commands) == (1 if when == "before" else 2)


def test_the_example_layout_can_be_written_down(start):
    offsets = start("image", layout="example").io.offsets
    assert (offsets["input_size"], offsets["calibration_running"]) == (96, 1)
    assert (offsets["inputs"]["target_pose"], offsets["outputs"]["req_pose_type"]) == (24, 11)


def test_misuse(bus, start):
    sim, _ = bus()
    with pytest.raises(ValueError, match="100 bytes"):
        sim.io.write_outputs(b"\x01")
    sim.stop()
    with pytest.raises(ConnectionError):
        sim.io.read_inputs()
    assert not hasattr(start(), "io")
