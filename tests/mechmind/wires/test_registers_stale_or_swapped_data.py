"""The register map on a device that is late, keeps its status, is shared, or swaps its floats."""

import contextlib
import itertools
import random
import struct
import threading

import pytest

from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables.stepped_registers import (
    DATA_FIRST,
    Device,
    expected,
    poses,
    rows,
    serving,
)
from tests.mechmind.vendor_tables.wires import client
from visionclient import MechMind, ProtocolError, Unsafe, VisionError
from visionclient.mechmind.wires import handshake
from visionclient.mechmind.wires.registers import register_map
from visionclient.mechmind.wires.registers.float_order import PoseReader
from visionclient.sim.mechmind import MechMindSim, Part


@pytest.fixture(autouse=True)
def short_dwell(monkeypatch):
    """No answer here may rest on waiting: each delay is longer than this."""
    monkeypatch.setattr(handshake, "DWELL", 0.005)


@pytest.mark.parametrize("field", ["labels", "poses", "count"])
def test_a_late_field_on_modbus_is_not_the_last_cycles(field):
    with MechMindSim("modbus") as sim, sim.client() as mm:
        for cycle in (1, 2):
            parts = [Part((cycle, n, 3, 4, 5, 6), label=10 * cycle + n) for n in range(12 - cycle)]
            sim.projects[1].parts = parts
            assert poses(mm.vision(1).locate()) == [(tuple(p.pose), p.label) for p in parts]
            sim.field_delays = {field: 0.05}


def test_late_poses_past_the_first_request_are_not_the_last_cycles():
    device = Device(scene=rows(14))
    with client(device, version="2.2") as mm:
        mm.vision(1).locate()
        device.scene, usual = rows(14, seed=1), device.answer

        def answer(command):
            writes = usual(command)
            if command == 102:
                writes["poses"], writes["tail"] = writes["poses"][:8], writes["poses"][8:]
            return writes

        device.answer, device.order, device.gap = answer, (*DATA_FIRST, "tail"), 6
        device.prompt = (*DATA_FIRST[:-1], "tail")
        assert poses(mm.vision(1).locate()) == expected(device.scene)


UNMARKED = {
    "poses": range(104, 584),
    "labels": range(584, 624),
    "tools": range(624, 664),
    "pick": [103],
}


@pytest.mark.parametrize("habit", ["ignores", "refuses"])
@pytest.mark.parametrize("tardy", UNMARKED)
def test_late_data_where_no_mark_holds_are_not_the_last_cycles(habit, tardy):
    with client(device := Device(**{habit: UNMARKED[tardy]})) as mm:
        device.prompt = tuple(name for name in DATA_FIRST if name != "status")
        device.order = (*(name for name in DATA_FIRST if name != tardy), tardy)
        for seed in (1, 2):
            device.scene, device.pick, device.gap = rows(3, seed), seed, 12 * (seed - 1)
            path = mm.viz.plan(start="device_default")
            assert [(tuple(p.pose), p.label, p.tool_id) for p in path] == device.scene
            assert path.pick_index == seed - 1


def test_a_device_that_ignores_marks_and_writes_its_poses_on_a_timer(monkeypatch):
    def answer(command):
        writes = usual(command)
        if command == 102:
            device.timers.append(threading.Timer(0.1, device._land, [writes.pop("poses")]))
            device.timers[-1].start()
        return writes

    with client(device := Device(ignores=range(104, 728))) as mm:
        mm.vision(1).locate()
        monkeypatch.setattr(handshake, "DWELL", 0.5)
        usual, device.answer, device.scene = device.answer, answer, rows(3, seed=1)
        assert poses(mm.vision(1).locate()) == expected(device.scene)


def test_late_outputs_where_no_mark_holds_are_not_the_last_cycles():
    with client(device := Device(ignores=range(664, 728))) as mm:
        assert list(mm.viz.outputs(64, external_trigger=True)) == [1, 3, 5, 6]
        device.order, device.gap, device.outputs = ("status", "outputs"), 12, [9]
        assert list(mm.viz.outputs(64, external_trigger=True)) == [9]


def test_a_second_status_is_not_the_first_ones_answer():
    with MechMindSim("modbus", keeps_status=True, result_delay=0.05) as sim, sim.client() as mm:
        assert mm.status().ready
        sim.projects[1].loaded = sim.viz.loaded = False
        assert not mm.status().ready


def test_a_kept_status_does_not_cost_the_other_cameras_result():
    with MechMindSim("modbus", keeps_status=True) as sim, sim.client() as mm:
        sim.projects[2] = type(sim.projects[1])()
        scenes = {1: sim.fill(3), 2: sim.fill(2, project=2)}
        for _ in range(2):
            for project in scenes:
                mm.vision(project).trigger()
            for project, parts in scenes.items():
                assert [t.pose for t in mm.vision(project).targets()] == [p.pose for p in parts]
    assert "999" not in [command.name for command in sim.commands]


# Two programs


class TwoCameras(Device):
    def answer(self, command):
        self.scene = rows(3, seed=self.get(4)[0])
        return super().answer(command)


@contextlib.contextmanager
def two_programs(device, **options):
    with serving(device) as port, contextlib.ExitStack() as stack:
        yield [
            stack.enter_context(
                MechMind.modbus("127.0.0.1", port, retry=ONCE, **{"version": "2.2"} | options)
            )
            for _ in range(2)
        ]


@pytest.mark.parametrize("version", ["2.2", "2.1"])
def test_another_program_at_every_step_gives_our_poses_or_an_error(version):
    outcomes = set()
    with two_programs(TwoCameras(), version=version) as (ours, theirs):
        for mm in (ours, theirs):
            wire = mm._driver.wire
            wire.late_answer_wait = dict.fromkeys(wire.late_answer_wait, 0.002)
        link = ours._session.link
        usual = link.send

        def send(request, call):
            if next(sent) == step:
                outcomes.add(poses(theirs.vision(2).locate()) == expected(rows(3, seed=2)))
            usual(request, call)

        for step in itertools.count():
            link.send, sent = usual, itertools.count()
            ours.vision(1).locate()
            link.send = send
            try:
                outcomes.add(poses(ours.vision(1).locate()) == expected(rows(3, seed=1)))
            except VisionError as error:
                outcomes.add(str(error)[:27])
            if next(sent) <= step:
                break
    assert outcomes == {True, "Another program has written"}
    assert step >= 12


def test_programs_may_take_turns_but_not_share_a_result():
    with two_programs(TwoCameras(), version="2.2") as (ours, theirs):
        for mm, project in [(ours, 1), (theirs, 2)] * 2:
            assert poses(mm.vision(project).locate()) == expected(rows(3, seed=project))
        ours.vision(1).trigger()
        theirs.vision(1).locate()
        with pytest.raises(Unsafe, match="Another program"):
            ours.vision(1).targets()
        assert len(ours.vision(1).locate()) == 3


# The float order


def pages(order, count, seed):
    dice = random.Random(seed)
    for _ in range(count):
        pose = [dice.uniform(-900, 900) for _ in range(3)] + [
            dice.uniform(-180, 180) for _ in "abc"
        ]
        yield pose, register_map.encode(502, {"pose": pose}, order)["pose"]


@pytest.mark.parametrize(("sent", "given"), [*itertools.permutations(register_map.FLOAT_ORDERS, 2)])
def test_a_wrong_float_order_never_gets_through(sent, given):
    kept = PoseReader(given, settable=True)
    for _, data in pages(sent, 200, seed=1):
        for reader in (kept, PoseReader(given, settable=True)):
            with pytest.raises(ProtocolError, match=f"'{sent}'.*float_order="):
                reader.read(data)


@pytest.mark.parametrize("order", register_map.FLOAT_ORDERS)
def test_the_right_float_order_is_never_refused(order):
    for pose, data in pages(order, 200, seed=2):
        assert PoseReader(order, settable=True).read(data) == pytest.approx(pose)


@pytest.mark.parametrize("tilt", [0, 1e-14])
def test_a_flat_part_is_not_refused_in_the_default_order(tilt):
    dice = random.Random(3)
    for pose, _ in pages("ABCD", 1500, seed=3):
        pose[3:5] = tilt * dice.random(), tilt * dice.random()
        reader = PoseReader("ABCD", settable=True, given=False)
        assert reader.read(struct.pack(">6f", *pose))[0] == pytest.approx(pose[0])


def test_a_pose_with_rounding_noise_is_no_wrong_order():
    data = struct.pack(">6f", 412.37, -18.2, 95.03, 180, 7e-30, -1e-15)
    assert PoseReader("ABCD", settable=True).read(data)[4] == pytest.approx(7e-30, abs=1e-35)


@pytest.mark.parametrize(("wire", "usual"), [("modbus", "ABCD"), ("melsec", "CDAB")])
def test_a_first_page_that_fits_two_orders_is_refused_unless_the_order_is_given(wire, usual):
    (either,) = struct.unpack(">f", bytes.fromhex("42f64379"))
    device = Device()
    device.scene = [((either, either, either, 0, 0, 0), 1, 1)]
    with client(device, wire) as mm, pytest.raises(ProtocolError, match=r"as much.*float_order="):
        mm.vision(1).locate()
    with client(device, wire, float_order=usual) as mm:
        assert mm.vision(1).locate()[0].pose.x == either


def test_once_a_page_has_shown_the_order_none_is_refused_for_fitting_two():
    reader = PoseReader("ABCD", settable=True, given=False)
    reader.read(struct.pack(">6f", 412.37, -18.2, 95.03, 180, 0, 0))
    reader.reconnected()
    assert reader.read(bytes.fromhex("42f64379") * 6) == pytest.approx([123.1318] * 6)


def test_an_order_that_was_refused_once_stays_refused():
    either = (
        bytes.fromhex("42f64379") * 6
    )  # About 123 as it stands, and 249 with its words swapped.
    reader = PoseReader("ABCD", settable=True)
    assert reader.read(either)
    for data in (bytes.fromhex("e97942f6") * 6, either):
        with pytest.raises(ProtocolError, match="'CDAB'"):
            reader.read(data)
