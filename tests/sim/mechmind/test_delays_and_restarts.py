"""The options and faults that make the simulator as slow, stale or forgetful as a device may be."""

import struct

import pytest

from visionclient.sim.mechmind import MechMindSim, Move, Part

from .test_image import ACKNOWLEDGE, COMPLETE, Controller
from .test_melsec import exchange
from .test_registers import CUT, Plc

PART = Part((1, 2, 3, 4, 5, -6.5), label=7)
LINES = {"tail": "\r", "request_tail": "\r"}
#: Seconds that no test waits for.
FOREVER = 1000


@pytest.fixture
def plc(stack, poll):
    return lambda sim: Plc(sim, stack, poll)


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("102,1", "102,1100,1,1,0,0.0,0.0,0.0,0.0,0.0,0.0,7,0"),
        ("110,1", "110,1100,1,0,0.0,0.0,0.0,0.0,0.0,0.0,7"),
        ("111,1,1", "111,1103,0,0,0.0,0.0,0.0,0.0,0.0,0.0,1,0,100"),
    ],
)
def test_zeros_on_tcp(start, connect, command, reply):
    sim = start()
    sim.projects[1].parts = [PART]
    line = connect(sim)
    line.ask("101,1,0,0,0,0,0,0,0,0")
    sim.faults.zeros()
    assert line.ask(command) == reply


def test_zeros_on_the_other_wires(start, connect, plc, poll):
    sims = [start("modbus"), start("image", layout="example"), start("adapter", adapter=LINES)]
    for sim in sims:
        sim.projects[1].parts = [PART]
        sim.faults.zeros(on="trigger" if sim.wire == "adapter" else 102)
    io, bus = plc(sims[0]), Controller(sims[1], poll)
    io.set(104, *[1] * 12)
    assert [io.run(101), io.run(102), io.words(104, 12)] == [1102, 1100, [0] * 12]
    assert [bus.run(101), bus.run(102)] == [(1102, []), (1100, [(0, 0, 0, 0, 0, 0, 7)])]
    assert connect(sims[2]).ask("P,1") == "0,0,0,0,0,0,0"


@pytest.mark.parametrize("wire", ["modbus", "s7"])
@pytest.mark.parametrize(
    ("field", "register"),
    [
        ("flag", 101),
        ("count", 102),
        ("pick", 103),
        ("poses", 104),
        ("labels", 584),
        ("tool_ids", 624),
    ],
)
def test_one_field_comes_later_than_the_rest(start, plc, wire, field, register):
    sim = start(wire, field_delays={field: FOREVER})
    sim.viz.path = [Move([2] * 6, [0] * 6, label=7, tool_id=9, is_pick=True)]
    io = plc(sim)
    io.set(register, -5)
    assert [io.run(201), io.run(205, 2)] == [2103, 2100]
    written = {101: 1, 102: 1, 103: 1, 104: 0x4000, 584: 7, 624: 9}
    assert {at: io.words(at)[0] for at in written} == written | {register: -5}


def test_late_fields_do_arrive(start, plc, poll):
    io = plc(start("s7", field_delays={"labels": 0.02, "count": 0.01, "outputs": 0.01}))
    assert [io.run(201), io.run(205, 2), io.run(206)] == [2103, 2100, 2102]
    poll(lambda: (io.words(102), io.words(584), io.words(704)) == ([4], [1], [1]))
    with pytest.raises(ValueError, match="label"):
        MechMindSim("s7", field_delays={"label": 1})


def test_a_slow_modbus_device_does_not_answer_by_the_next_read(start, plc, poll):
    sim = start("modbus", poll_period=FOREVER, request_time=0.001)
    io = plc(sim)
    io.words(0)
    io.set(0, 1, 901)
    assert io.words(97, 4)[::3] == [0, 0]
    sim.poll_period = 0.001
    poll(lambda: io.words(97, 4)[::3] == [1, 1101])


def test_modbus_exception_6(start, connect):
    sim = start("modbus")
    line = connect(sim)

    def expect(request, reply):
        frames = [bytes.fromhex(text) for text in (request, reply)]
        line.expect(*(struct.pack(">3HB", 1, 0, len(pdu) + 1, 1) + pdu for pdu in frames))

    sim.faults.exception(6, times=2, on="write")
    expect("06 0004 0009", "86 06")
    expect("03 0004 0001", "03 02 0000")
    assert len(sim.faults) == 1
    expect("10 0004 0001 02 0009", "90 06")
    sim.faults.exception(11, skip=1)
    expect("06 0004 0009", "06 0004 0009")
    expect("03 0004 0001", "83 0b")
    sim.faults.exception(6)
    sim.faults.clear()
    expect("03 0004 0001", "03 02 0009")


def test_an_mc_end_code(start, connect):
    sim = start("melsec")
    line = connect(sim)
    sim.faults.exception(0xCEE0)
    assert exchange(line, "0114 0000 000000 a8 0100 0900").startswith("e0ce")
    assert exchange(line, "0104 0000 000000 a8 0100") == "0000 0000"


def test_a_restart_behind_a_plc_keeps_the_link_and_loses_the_recipe(start, plc, poll):
    sim = start("s7", heartbeat_period=0.001)
    io = plc(sim)
    sim.faults.restart(0.01, on=101)
    assert [io.run(103, recipe=2), io.run(101), sim.projects[1].recipe] == [1107, 1102, 1]
    sim.faults.restart(FOREVER)
    io.set(0, 1)
    poll(lambda: not len(sim.faults))
    assert len({io.words(99)[0] for _ in range(30)}) == 1
    assert io.words(97) == [0]


def test_a_restart_on_the_other_wires(start, connect, plc, poll):
    image, modbus, tcp = sims = start("image", layout="example"), start("modbus"), start()
    for sim in sims:
        sim.projects[1].recipe = 2
        sim.faults.restart()
    assert Controller(image, poll).run(101) == (1102, [])
    with pytest.raises(CUT):
        plc(modbus).run(101)
    assert connect(tcp).ask("901") == ""
    assert [(sim.projects[1].recipe, len(sim.commands)) for sim in sims] == [(1, 1), (1, 0), (1, 0)]


def test_999_erases_the_result_of_every_project(start, plc):
    sim = start("modbus")
    sim.fill(1, project=2)
    io = plc(sim)
    assert [io.run(101, project=2), io.run(999), io.run(102, project=2)] == [1102, 3103, 1020]


def test_command_complete_may_be_the_last_commands(start, poll):
    sim = start("image", layout="example")
    bus = Controller(sim, poll)
    bus.run(901)
    sim.complete_delay = FOREVER
    bus.send(202)
    assert (bus.get(0, "B") & (COMPLETE | ACKNOWLEDGE), bus.get(4)) == (COMPLETE, 1101)


def test_the_status_after_the_last_page_and_after_a_failed_run(start, connect):
    sim = start(drained_status=1020)
    line = connect(sim)

    def statuses(*commands):
        return [int(line.ask(command).split(",")[1]) for command in commands]

    trigger = "101,1,0,0,0,0,0,0,0,0"
    sim.fill(1)
    assert statuses(trigger, "102,1", "102,1") == [1102, 1100, 1020]
    sim.projects[1].failure, sim.viz.failure = 1030, 2047
    assert statuses(trigger, "105,1,1", "201,0,0,0,0,0,0,0", "205,1") == [1102, 1030, 2103, 2047]
    sim.projects[1].failure = None
    sim.fill(0)
    assert statuses(trigger, "102,1") == [1102, 1002]


def test_a_notification_expires(start, connect, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("visionclient.sim.mechmind.device.time", Clock(now))
    sim = start()
    line = connect(sim)
    for life, age, reply in [(None, 3, "601,5"), (None, 3.5, "601,0"), (1, 2, "601,0")]:
        sim.notification_life = life or sim.notification_life
        sim.notify(5)
        now[0] += age
        assert line.ask("601") == reply


class Clock:
    def __init__(self, now):
        self.monotonic = lambda: now[0]


def test_503(start, connect):
    sims = [start(), start(format="hex"), start(version="2.1")]
    for sim in sims:
        sim.projects[1].step_poses = {"Bin1": None}
    text, binary, older = map(connect, sims)
    assert text.ask("503,1,Bin2,1,2,3,4,5,-6.5") == "503,1051"
    assert text.ask("503,1,Bin1,1,2,3,4,5,-6.5") == "503,1110"
    assert older.ask("503,1,Bin1,1,2,3,4,5,-6.5") == "503,3001"
    request = struct.pack(">2i8s6f", 503, 1, b"Bin1", *PART.pose).ljust(64, b"\0")
    binary.expect(request, bytes.fromhex("000001f7 00000456"))
    assert [sim.projects[1].step_poses["Bin1"] for sim in sims] == [PART.pose, PART.pose, None]


def test_111_without_a_speed(start, connect):
    sim = start(format="hex", omits_speed=True)
    plan = range(1, 22)
    sim.projects[1].path = [Move(PART.pose, [0] * 6, tool_id=9, is_pick=True, vision_move=plan)]
    line = connect(sim)
    line.expect(struct.pack(">2i56x", 101, 1), struct.pack(">2i", 101, 1102))
    reply = struct.pack(">4i6f2i13i3f2i3f", 111, 1103, 1, 1, *PART.pose, 1, 9, *plan)
    line.expect(struct.pack(">3i52x", 111, 1, 2), reply)


def test_an_adapter_with_the_generators_defaults(start, connect):
    sim = start("adapter", generated=True)
    project, line = sim.projects[1], connect(sim)
    project.parts = [PART]
    line.expect(b"P,1", b"1100,1,1.0000,2.0000,3.0000,4.0000,5.0000,-6.5000")
    line.expect(b"Q,1", b"3001")
    project.parts = []
    line.expect(b"P,1", b"1002")
    project.point_cloud = False
    line.expect(b"P,1", b"1003")
    project.loaded = False
    line.expect(b"P,1", b"1001")


def test_a_generated_path_has_no_count_and_no_tail(start, connect):
    choices = {"path": "joints", "count": True, "decimals": 1, **LINES}
    sim = start("adapter", generated=True, adapter=choices)
    sim.viz.path = [Move(PART.pose, [1] * 6), Move(PART.pose, [2] * 6)]
    line = connect(sim)
    line.expect(b"P,1\r", b"1100" + b",1.0" * 6 + b",2.0" * 6)
    sim.viz.failure = 2031
    line.expect(b"P,1\r", b"2006\r")


def test_fixed_decimals_leave_whole_fields_alone(start, connect):
    sim = start("adapter", fixed_decimals=True, adapter={"labels": True, "decimals": 1, **LINES})
    sim.projects[1].parts = [PART]
    assert connect(sim).ask("P,1") == "0,1.0,2.0,3.0,4.0,5.0,-6.5,7"
