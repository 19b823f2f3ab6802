"""Modbus and both S7 roles, driven by plain pymodbus and snap7."""

import math
import struct
import threading

import pytest
import snap7
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from snap7.error import S7Error
from snap7.type import SrvArea

from visionclient.errors import LinkError
from visionclient.sim.mechmind import MechMindSim, Part

WIRES = ["modbus", "s7", "s7_server"]
CUT = (OSError, ModbusException, S7Error)


class Plc:
    """The controller's side, by register number."""

    def __init__(self, sim, stack, poll):
        self.poll = poll
        if sim.wire == "modbus":
            self.client = client = ModbusTcpClient(sim.host, port=sim.port, retries=0, timeout=10)
            stack.callback(client.close)
            self.get = lambda at, n: struct.pack(
                f">{n}H", *client.read_holding_registers(at, count=n).registers
            )
            self.put = lambda at, data: client.write_registers(
                at, [*struct.unpack(f">{len(data) // 2}H", data)]
            )
        elif sim.wire == "s7":
            client = snap7.Client().connect(sim.host, 0, 0, sim.port)
            stack.callback(client.disconnect)
            self.get = lambda at, n: bytes(client.db_read(10, 2 * at, 2 * n))
            self.put = lambda at, data: client.db_write(10, 2 * at, bytearray(data))
        else:
            block, server = bytearray(1536), snap7.Server(log=False)
            server.register_area(SrvArea.DB, 10, block)
            server.start_to(sim.host, sim.port)
            stack.callback(server.stop)
            stack.callback(sim.stop)
            self.get = lambda at, n: bytes(block[2 * at : 2 * (at + n)])
            self.put = lambda at, data: block.__setitem__(slice(2 * at, 2 * at + len(data)), data)

    def words(self, at, count=1):
        return [*struct.unpack(f">{count}h", self.get(at, count))]

    def set(self, at, *values):
        self.put(at, struct.pack(f">{len(values)}h", *values))

    def send(self, command, pose_type=0, count=0, project=1, recipe=0):
        self.set(1, command, pose_type, count, project, recipe)
        self.set(0, 1)
        self.poll(lambda: self.words(97) == [1])
        self.set(0, 0)
        self.poll(lambda: self.words(97) == [0])

    def run(self, *command, **parameters):
        self.set(100, 0)
        self.send(*command, **parameters)
        self.poll(lambda: self.words(100) != [0])
        return self.words(100)[0]


@pytest.fixture
def plc(stack, poll):
    return lambda sim: Plc(sim, stack, poll)


@pytest.mark.parametrize("wire", WIRES)
def test_a_whole_cycle(start, plc, poll, wire):
    sim = start(wire, page_size=2, heartbeat_period=0.01)
    traffic = []
    sim.on_traffic = lambda direction, data: traffic.append(direction)
    parts, io = sim.fill(3), plc(sim)
    io.put(6, struct.pack(">12f", *range(12)))
    assert [io.run(102), io.run(103, recipe=2), io.run(101, 1)] == [1020, 1107, 1102]
    assert sim.commands[-1].text == "101,1,0,1,0,1,2,3,4,5,6,7,8,9,10,11"
    io.run(102)
    assert io.words(100, 4) == [1100, 0, 2, 0]
    assert struct.unpack(">12f", io.get(104, 24)) == (*parts[0].pose, *parts[1].pose)
    io.run(102)
    assert (io.words(100, 4), io.words(584, 2)) == ([1100, 1, 1, 0], [3, 2])
    assert (io.run(102), io.words(102), io.run(110), io.run(901)) == (1002, [1], 3001, 1101)

    sim.viz.branches, sim.viz.indexes, sim.viz.notifications = {3: 2}, {4: 1}, [1000, 7]
    io.set(30, 3, 2, 4, 9)
    io.put(34, struct.pack(">9f", 0.1, 2, 3, 4, 5, 6, 7, 8, 9))
    statuses = [io.run(command, 2) for command in (501, 502, 201, 204, 203, 205)]
    assert (statuses, io.words(103)) == ([1108, 2107, 2103, 2106, 2105, 2100], [2])
    assert [command.text for command in sim.commands[-6:-1]] == [
        "501,1,0.1,2,3",
        "502,4,5,6,7,8,9",
        "201,2,0,1,2,3,4,5",
        "204,4,9",
        "203,3,2",
    ]
    assert io.run(206) == 2102
    assert io.words(664 if wire == "modbus" else 704, 64) == [1, 3, 5, 6] + [-1] * 60
    assert io.words(98) == [1000]
    io.set(98, 0)
    poll(lambda: io.words(98) == [7])
    for beat in (1, 0):
        poll(lambda beat=beat: io.words(99) == [beat])
    assert {"in", "out"} == set(traffic)


def test_modbus_answers_by_the_next_read(start, plc):
    io = plc(start("modbus"))
    io.set(0, 1, 901)
    assert io.words(97, 4)[::3] == [1, 1101]
    io.set(0, 0)
    assert io.words(97) == [0]
    assert io.client.read_holding_registers(727, count=2).exception_code == 2
    assert io.client.read_input_registers(100).exception_code == 1


@pytest.mark.parametrize(
    ("order", "word"),
    [("ABCD", "42f6e979"), ("CDAB", "e97942f6"), ("BADC", "f64279e9"), ("DCBA", "79e9f642")],
)
def test_float_orders(start, plc, order, word):
    sim = start("modbus", float_order=order)
    sim.projects[1].parts = [Part([123.456] * 6)]
    io = plc(sim)
    io.put(18, bytes.fromhex(word) * 6)
    assert [io.run(101, 2), io.run(102)] == [1102, 1100]
    assert (io.get(104, 2).hex(), sim.projects[1].flange.x) == (word, 123.456)


def test_an_older_device_that_keeps_its_status(start, plc):
    io = plc(start("modbus", version="2.1", keeps_status=True))
    io.send(101)
    io.send(102)
    assert io.words(100, 3) == [1100, 1, 20]
    io.set(100, 0, 0, 0, 0)
    assert io.words(100, 3) == [1100, 0, 20]
    io.send(999)
    assert io.words(100, 8) == [3103] + [0] * 7


def test_s7_with_a_boolean_trigger_and_the_older_offset(start, plc, poll):
    io = plc(start("s7", trigger_type="bool", outputs_offset=1328))
    for command, status in [(201, 2103), (205, 2100), (206, 2102)]:
        io.set(0, 0x0100, command, 2)
        poll(lambda status=status: io.words(97, 4)[::3] == [0x0100, status])
        io.set(0, 0)
        poll(lambda: io.words(97) == [0])
    assert (io.words(664, 5), io.words(728)) == ([1, 3, 5, 6, -1], [0])


@pytest.mark.parametrize(
    ("options", "true", "false"),
    [
        ({}, "0100", "0000"),
        ({"trigger_type": "bool"}, "0100", "0000"),
        ({"spare_bits": True}, "ff00", "fe00"),
        ({"trigger_type": "int"}, "0001", "0000"),
    ],
)
def test_the_four_bools_of_s7(start, plc, poll, options, true, false):
    io = plc(start("s7", heartbeat_period=0.01, **options))

    def wait(byte, value):
        poll(lambda: io.get(byte // 2, 1).hex() == value)

    for command, status, flag in [(101, "044e", "0000"), (102, "044c", false), (102, "044c", true)]:
        io.set(100, 0)
        io.set(0, 0x0101, command, 0, 0, 1)
        wait(194, true)
        io.put(0, bytes.fromhex(false))
        wait(194, false)
        wait(200, status)
        assert io.get(101, 1).hex() == flag
    wait(198, true)
    wait(198, false)


def test_s7_replies_in_fragments(start, connect):
    line = connect(start("s7", fragment=16))
    line.send(bytes.fromhex("03000016 11e0 0000 0001 00 c0010a c1020100 c2020100"))
    assert line.read(int.from_bytes(line.read(4)[2:], "big") - 4)[1] == 0xD0
    line.expect(
        bytes.fromhex("03000019 02f080 3201 0000 0001 0008 0000 f000 0001 0001 01e0"),
        bytes.fromhex(
            "03000007 02f000"
            "03000017 02f000 3203 0000 0001 0008 0000 0000 f000 0001"
            "0300000b 02f080 0001 01e0"
        ),
    )


@pytest.mark.parametrize("wire", WIRES[:2])
def test_late_answers_leave_the_last_one_in_place(start, plc, poll, wire):
    sim = start(wire)
    io = plc(sim)
    io.run(101)
    gate = sim.faults.hold()
    sim.data_delay = 1000
    io.send(102)
    assert io.words(100) == [1102]
    gate.set()
    poll(lambda: io.words(100) == [1100])
    assert not any(io.get(104, 12))


@pytest.mark.parametrize("wire", WIRES[:2])
def test_status_split_and_corrupt(start, plc, poll, wire):
    sim = start(wire, page_size=1, result_delay=0.002)
    parts, io = sim.fill(3), plc(sim)
    sim.faults.status(1023)
    assert (io.run(101), sim.commands) == (1023, [])
    sim.faults.corrupt()
    assert io.run(101) == -1
    sim.faults.corrupt()
    assert (io.run(102), *struct.unpack(">f", io.get(104, 2))) == (1100, math.inf)
    sim.faults.split()
    assert io.run(102) == 1100
    poll(lambda: struct.unpack(">6f", io.get(104, 12)) == tuple(parts[1].pose))
    sim.projects[1].parts = [Part([0] * 6, label=40000)]
    assert [io.run(101), io.run(102)] == [1102, 3006]


@pytest.mark.parametrize("wire", WIRES[:2])
@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_a_drop_cuts_the_clients_link(start, plc, wire, when):
    sim = start(wire)
    sim.faults.drop(when)
    with pytest.raises(CUT):
        plc(sim).run(103, recipe=2)
    io = plc(sim)
    io.set(0, 0)
    io.poll(lambda: io.words(97) == [0] and (when == "before" or io.words(100) == [1107]))
    assert io.run(901) == 1101
    assert [command.name for command in sim.commands] == ["103"] * (when != "before") + ["901"]


def test_the_vision_system_redials_and_its_answer_is_lost(start, plc):
    sim = start("s7_server")
    io = plc(sim)
    sim.faults.drop("after")
    io.send(103, recipe=2)
    assert (io.words(100), sim.projects[1].recipe) == ([0], 2)
    assert io.run(901) == 1101


@pytest.mark.parametrize("wire", WIRES[:2])
def test_freeze_and_an_unread_message(start, plc, poll, wire):
    sim = start(wire, acknowledge_limit=0.01)
    io = plc(sim)
    sim.freeze()
    io.set(0, 1, 901)
    with pytest.raises(TimeoutError):
        sim.wait_until(lambda: sim.commands, 0.03)
    assert io.words(97) == [0]
    sim.thaw()
    poll(lambda: io.words(100) == [1101])
    sim.notify(5)
    poll(lambda: io.words(98, 3)[::2] == [5, 3007])


@pytest.mark.parametrize("wire", WIRES[:2])
def test_ports_and_threads(plc, wire):
    before = set(threading.enumerate())
    with MechMindSim(wire) as sim:
        assert plc(sim).run(101) == 1102
        with pytest.raises(LinkError, match="cannot listen"):
            MechMindSim(wire, port=sim.port).start()
        sim.restart()
        assert plc(sim).run(102) == 1020
    assert set(threading.enumerate()) <= before


def test_pymodbus_logs_nothing_about_a_request_for_another_unit(caplog):
    with MechMindSim("modbus", unit=7) as sim, ModbusTcpClient(sim.host, port=sim.port) as client:
        assert client.read_holding_registers(100, device_id=1).isError()
        assert client.read_holding_registers(100, device_id=7).registers == [0]
    assert caplog.records == []
