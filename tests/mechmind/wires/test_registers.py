"""The handshake against awkward devices, behind pyModbusTCP's server and behind snap7's."""

import struct

import pytest

from tests.mechmind.vendor_tables.stepped_registers import (
    DATA_FIRST,
    Device,
    answering,
    expected,
    poses,
    rows,
)
from tests.mechmind.vendor_tables.wires import client, relayed
from visionclient import (
    NothingFound,
    NotReady,
    OutOfOrder,
    PlanningFailed,
    ProtocolError,
    StatusError,
)
from visionclient.mechmind.wires import handshake

both = pytest.mark.parametrize("wire", ["modbus", "s7"])


@pytest.fixture(autouse=True)
def short_dwell(monkeypatch):
    """These devices move on with each request and not with time, so any dwell will do."""
    monkeypatch.setattr(handshake, "DWELL", 0.01)


def last(*names):
    return (*(name for name in DATA_FIRST if name not in names), *names)


# Literal words

JOINTS, FLANGE = (1, 2, 3, 4, 5, -6), (100, 200, 300, 0, 0.5, 180)
JOINT_WORDS = [0x3F80, 0, 0x4000, 0, 0x4040, 0, 0x4080, 0, 0x40A0, 0, 0xC0C0, 0]
FLANGE_WORDS = [0x42C8, 0, 0x4348, 0, 0x4396, 0, 0, 0, 0x3F00, 0, 0x4334, 0]
REQUESTS = [
    (
        lambda mm: mm.vision(2).trigger(count=5, joints=JOINTS, flange=FLANGE),
        {1: [101, 1, 5, 2], 6: JOINT_WORDS, 18: FLANGE_WORDS},
    ),
    (lambda mm: mm.vision(2).targets(external_trigger=True), {1: [102], 4: [2]}),
    (lambda mm: mm.vision(1).trigger(flange=FLANGE), {1: [101, 2, 0, 1], 18: FLANGE_WORDS}),
    (lambda mm: mm.vision(1).path("joints", external_trigger=True), {1: [105, 1], 4: [1]}),
    (lambda mm: mm.vision(3).switch_recipe(99), {1: [103], 4: [3, 99]}),
    (lambda mm: mm.viz.start(start=JOINTS), {1: [201, 2], 6: JOINT_WORDS}),
    (lambda mm: mm.viz.set_branch(7, 2), {1: [203], 30: [7, 2]}),
    (lambda mm: mm.viz.set_index(8, 4), {1: [204], 32: [8, 4]}),
    (lambda mm: mm.viz.path(external_trigger=True), {1: [205, 2]}),
    (lambda mm: mm.viz.stop(), {1: [202]}),
    (
        lambda mm: mm.vision(1).set_dimensions(100, 200, 300),
        {1: [501], 4: [1], 34: FLANGE_WORDS[:6]},
    ),
    (lambda mm: mm.viz.set_pose(FLANGE), {1: [502], 40: FLANGE_WORDS}),
    (lambda mm: mm.status(), {1: [901]}),
    (lambda mm: mm.viz.outputs(4, external_trigger=True), {1: [206], 53: [4]}),
]


@both
def test_each_command_writes_the_manuals_registers_and_leaves_none_over(wire):
    with client(device := Device(), wire) as mm:
        for call, fields in REQUESTS:
            call(mm)
            image = [0] * 97
            for register, values in fields.items():
                image[register : register + len(values)] = values
            assert list(struct.unpack_from(">97H", device.memory)) == image
            assert device.ran[-1] == fields[1][0]


@both
def test_a_page_and_outputs_are_read_from_the_manuals_registers(wire):
    device = Device()
    page = struct.unpack(">24h", struct.pack(">24H", *FLANGE_WORDS, *JOINT_WORDS))
    answering(device, 205, (104, *page), (584, 11, -2), (624, -1, 3), (100, 2100, 1, 2, 2))
    answering(device, 206, (664, 1, 3, 5, 6, *[-1] * 60), (100, 2102))
    with client(device, wire) as mm:
        path, outputs = (
            mm.viz.plan(start="device_default"),
            mm.viz.outputs(64, external_trigger=True),
        )
    assert [(tuple(p.pose), p.label, p.tool_id) for p in path] == [
        (FLANGE, 11, -1),
        (JOINTS, -2, 3),
    ]
    assert (path.pick_index, list(outputs)) == (1, [1, 3, 5, 6])


# Paging


@both
@pytest.mark.parametrize("last_page_flag", [False, True])
def test_both_meanings_of_the_flag(wire, last_page_flag):
    with client(device := Device(last_page_flag=last_page_flag), wire) as mm:
        for count in (1, 20, 21, 40, 41):
            device.scene = rows(count, seed=count)
            assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran.count(102) == 1 + 2 + 2 + 3 + 3  # After a full page it asks again.


def test_before_version_2_1_2_it_always_asks_again():
    with client(device := Device(), version="2.1") as mm:
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran == [101, 102, 102]


@pytest.mark.parametrize("count", [3, None], ids=["ours", "another program's"])
def test_a_path_page_that_a_count_has_capped_is_not_the_last(count):
    with client(device := Device(), version="2.1") as mm:
        device.answer(101)
        if count:
            mm.vision(1).trigger(count=count)
        assert len(mm.vision(1).path(external_trigger=True)) == 3
    assert device.ran[1:] == [105, 105]


def test_a_tail_that_was_announced_and_is_gone():
    device = Device(scene=rows(21), last_page_flag=True)
    usual = device.answer

    def forgetful(command):
        writes = usual(command)
        if command == 102:
            device.statuses[102] = 1020
        return writes

    device.answer = forgetful
    with client(device) as mm, pytest.raises(OutOfOrder, match="the rest of the result is gone"):
        mm.vision(1).locate()


@pytest.mark.parametrize(
    ("header", "kind", "words"),
    [
        ((1100, 1, 0), NothingFound, "empty"),
        ((1100, 0, 0), ProtocolError, "empty though more is to come"),
        ((1100, 1, 41), ProtocolError, "41 points"),
        ((1100, 1, -1), ProtocolError, "-1 points"),
        ((1100, 2, 0), ProtocolError, "0 or 1"),
    ],
)
def test_odd_headers(header, kind, words):
    answering(device := Device(), 102, (100, *header))
    with client(device) as mm, pytest.raises(kind, match=words):
        mm.vision(1).locate()


# A status that comes before its data


@both
@pytest.mark.parametrize("tardy", ["points", "pick", "flag", "poses"])
def test_status_before_a_part_of_the_page(wire, tardy):
    device = Device(order=last("status", tardy), gap=2, pick=2)
    with client(device, wire) as mm:
        for seed, count in enumerate([5, 3]):
            device.scene = rows(count, seed)
            path = mm.viz.plan(start="device_default")
            assert (poses(path), path.pick_index) == (expected(device.scene), 1)
    assert device.ran == [201, 205] * 2


@both
@pytest.mark.parametrize("ignores", [(), range(100, 200)], ids=["marked", "unmarked"])
def test_status_first_and_then_one_pose_after_another(wire, ignores):
    device = Device(ignores=ignores, scene=rows(14, seed=9))
    with client(device, wire) as mm:
        mm.viz.plan(start="device_default")
        device.prompt = ("status", "flag", "pick", "points")
        device.order, device.gap = device.prompt + DATA_FIRST[:4], 1
        for seed in (1, 2):
            device.scene = rows(14, seed)
            assert [
                (tuple(p.pose), p.label, p.tool_id) for p in mm.viz.plan(start="device_default")
            ] == device.scene


def test_a_transfer_cut_within_the_last_float():
    def finish(request):
        if request.endswith(b"\x84\x00\x24\x80"):  # The labels are read after the poses.
            device.put(211, data[107])
        return request

    data = struct.unpack(">108h", struct.pack(">6f", *FLANGE) * 9)
    answering(device := Device(), 102, (104, *data[:107]), (584, *[7] * 9), (100, 1100, 1, 9, 0))
    with relayed(device, "s7") as (relay, mm):
        relay.on_request = finish
        assert poses(mm.vision(1).locate()) == [(FLANGE, 7)] * 9


@both
@pytest.mark.parametrize("refuses", [(), range(664, 728)], ids=["marked", "unmarked"])
def test_status_before_the_outputs(wire, refuses):
    with client(device := Device(outputs=list(range(64)), refuses=refuses), wire) as mm:
        mm.viz.plan(start="device_default")
        mm.viz.outputs(64, external_trigger=True)
        device.order, device.gap, device.outputs = last("status", "outputs"), 1, [9]
        assert list(mm.viz.outputs(64, external_trigger=True)) == [9]


@both
def test_2040_brings_its_plans_even_late(wire, monkeypatch):
    device = Device(order=last("status", "points"), gap=2)
    usual = device.answer
    device.answer = lambda n: usual(n) | ({"status": [(100, 2040)]} if n == 205 else {})
    with client(device, wire) as mm:
        with monkeypatch.context() as patch, pytest.raises(PlanningFailed) as partly:
            patch.setattr(handshake, "DWELL", 5)
            mm.viz.plan(start="device_default")
        assert poses(partly.value.partial) == expected(device.scene)
        answering(device, 205, (100, 2040))
        with pytest.raises(PlanningFailed) as bare:
            mm.viz.plan(start="device_default")
    assert bare.value.partial is None


# Devices that keep their registers


@pytest.mark.parametrize("last_page_flag", [False, True])
@pytest.mark.parametrize("habit", ["ignores", "refuses"])
@pytest.mark.parametrize("flag_too", [False, True])
def test_a_device_that_keeps_100_to_199(habit, flag_too, last_page_flag):
    kept = [register for register in range(100, 200) if flag_too or register != 101]
    with client(device := Device(last_page_flag=last_page_flag, **{habit: kept})) as mm:
        for seed, count in enumerate([41, 2]):
            device.scene = rows(count, seed)
            assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran == [101, *[102, 901] * 3, 101, 102, 901]


def test_a_kept_1001_is_reported_each_time():
    with client(device := Device(ignores=[100], statuses={103: 1001, 901: 1001})) as mm:
        for _ in range(2):
            with pytest.raises(NotReady):
                mm.vision(1).locate(recipe=2)
    assert device.ran == [103, 999, 103]


def test_a_slow_901_is_not_answered_by_a_kept_status():
    with client(device := Device(ignores=[100])) as mm:
        mm.viz.stop()
        device.late[901] = 0.05
        assert mm.status().code == 1101


def test_a_kept_status_never_answers_the_same_command_again():
    with client(device := Device(ignores=[100], statuses={103: 1012})) as mm:
        mm.clear()
        mm.viz.start(start="device_default")
        mm.viz.set_index(1, 1)
        device.late[204], device.statuses[204] = 0.03, 2028
        with pytest.raises(StatusError, match="2028"):
            mm.viz.set_index(2, 1)
        for _ in range(2):
            with pytest.raises(StatusError, match="1012"):
                mm.vision(1).switch_recipe(3)
        assert [mm.status().code, mm.status().code] == [1101, 1101]
    assert device.ran == [999, 201, 204, 901, 204, 901, 103, 901, 103, 901, 901, 901]


def test_a_kept_status_with_the_flag_written_first():
    device = Device(ignores=[100], order=last("flag", "status"), gap=2)
    with client(device) as mm:
        assert poses(mm.vision(1).locate()) == expected(device.scene)


def test_a_kept_status_and_a_first_page_with_flag_0():
    device = Device(ignores=[100], last_page_flag=True)
    with client(device) as mm:
        mm.vision(1).locate()
        device.scene = rows(21, seed=1)
        device.answer(101)  # As for a second project, which was triggered earlier.
        assert poses(mm.vision(2).targets(external_trigger=True)) == expected(device.scene)
