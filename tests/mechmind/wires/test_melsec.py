"""The register map in a Mitsubishi PLC's D registers, behind virtual-plc's server."""

import json
import struct

import pytest

from tests.mechmind.vendor_tables.stepped_registers import (
    BASE,
    DATA_FIRST,
    Device,
    answering,
    expected,
    poses,
    rows,
    serving,
)
from tests.mechmind.vendor_tables.wires import client, relayed
from visionclient import MechMind, ProtocolError, connect
from visionclient.cli import main
from visionclient.testing import ReplayDevice

FLANGE = (100, 200, 300, 0, 0.5, 180)
FLANGE_WORDS = [0, 0x42C8, 0, 0x4348, 0, 0x4396, 0, 0, 0, 0x3F00, 0, 0x4334]


def test_floats_go_both_ways_with_the_low_word_first():
    answering(device := Device(), 102, (104, *FLANGE_WORDS), (584, -2), (100, 1100, 1, 1, 0))
    with client(device, "melsec") as mm:
        mm.vision(2).trigger(count=5, flange=FLANGE)
        assert device.get(0, 30) == [0, 101, 2, 5, 2, *[0] * 13, *FLANGE_WORDS]
        assert poses(mm.vision(2).targets()) == [(FLANGE, -2)]


def test_the_trigger_is_the_word_1():
    with relayed(Device(), "melsec", base=BASE) as (relay, mm):
        mm.viz.stop()
    written = [request[11:] for request in relay.requests[-3:] if request[12] == 0x14]
    assert written == [
        bytes.fromhex(f"0114 0000 102700 a8 0100 {word}") for word in ("0100", "0000")
    ]


def test_a_cycle_of_several_pages_and_its_replay(tmp_path):
    def program(mm):
        targets, path = mm.vision(1).locate(recipe=2), mm.viz.plan(start="device_default")
        outputs = list(mm.viz.outputs(64, external_trigger=True))
        mm.clear()
        return poses(targets), poses(path), path.pick_index, outputs

    device, trace = Device(scene=rows(41), pick=2), tmp_path / "cycle.jsonl"
    with client(device, "melsec", record=trace) as mm:
        assert program(mm) == (result := (*[expected(device.scene)] * 2, 1, [1, 3, 5, 6]))
    assert device.ran == [103, 101, *[102] * 3, 103, 201, *[205] * 3, 206, 999]
    with ReplayDevice(trace) as replay, replay.client() as mm:
        assert program(mm) == result


@pytest.mark.parametrize("tardy", ["poses", "labels", "tools"])
def test_a_status_that_comes_before_its_data(tardy):
    order = (*(name for name in DATA_FIRST if name != tardy), tardy)
    with client(device := Device(order=order, gap=2), "melsec") as mm:
        for seed in (1, 2):
            device.scene = rows(3, seed)
            assert [
                (tuple(p.pose), p.label, p.tool_id) for p in mm.viz.plan(start="device_default")
            ] == device.scene


def test_a_late_status_of_another_program_does_not_lead_to_999():
    def turn():
        if device.get(1) == [101] and not device.get(100)[0] and not device.ran:
            device.put(100, 2104)
        usual()

    device = Device()
    usual, device.turn = device.turn, turn
    with client(device, "melsec", version="2.1") as mm:
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran == [101, 102, 102]


def test_a_wrong_float_order_is_named():
    device = Device()
    answering(
        device,
        102,
        (104, *struct.unpack(">12h", struct.pack(">6f", *FLANGE))),
        (584, 1),
        (100, 1100, 1, 1, 0),
    )
    with client(device, "melsec") as mm, pytest.raises(ProtocolError, match=r"'ABCD'.*float_order"):
        mm.vision(1).locate()


def test_a_block_that_does_not_fit_is_refused_before_any_write():
    device = Device(beats=False, greetings=0)
    with client(device, "melsec", base=BASE + 1) as mm:
        with pytest.raises(ProtocolError, match=r"read D10728.*0xC056.*base=") as refusal:
            mm.viz.start(start="device_default")
    assert (refusal.value.outcome_unknown, any(device.memory)) == (False, False)


@pytest.mark.parametrize(
    ("base", "kind"), [(-1, ValueError), (0xFFFFFF - 726, ValueError), ("D10000", TypeError)]
)
def test_a_bad_base(base, kind):
    with pytest.raises(kind, match="base"):
        MechMind.melsec("127.0.0.1", 5000, base=base, version="2.2")


def test_the_url_and_the_command_line(capsys):
    with serving(device := Device(), "melsec") as port:
        url = f"mechmind+melsec://127.0.0.1:{port}?version=2.2"
        with pytest.raises(ValueError, match=r"must give base="):
            connect(url)
        with connect(url, base=BASE) as mm:
            assert mm.status().ready
        assert main(["check", f"{url}&base=10000", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["ready"]
        assert main(["send", f"{url}&base=10000", "103,1,2", "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == {"status": 1107}
    assert device.ran == [901, 901, 103]
