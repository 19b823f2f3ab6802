"""ProfinetIO against snap7's server, by the I/O areas and by a mirror DB."""

import contextlib
import itertools

import pytest

from tests.fieldbus import Plc, wait_for
from visionclient import LinkError, MechMind, ProtocolError, Retry
from visionclient.mechmind import ProfinetIO
from visionclient.mechmind.wires.image import wire
from visionclient.sim.mechmind import MechMindSim
from visionclient.testing import ReplayDevice

PLACES = {"input_address": Plc.INPUTS, "input_size": 96, "output_address": Plc.OUTPUTS}
BOTH_WAYS = pytest.mark.parametrize("db", [None, 7])


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def rig(stack):
    def rig(behind=None, plc_db=None, **options):
        plc = stack.enter_context(Plc(behind, plc_db))
        io = ProfinetIO(plc.host, plc.port, **PLACES | {"db": plc_db, "timeout": 10} | options)
        stack.callback(io.close)
        return plc, io

    return rig


@BOTH_WAYS
def test_only_the_devices_bytes_are_read_and_written(rig, db):
    plc, io = rig(plc_db=db)
    plc.inputs[99:197] = range(98)
    assert repr(io) == f"ProfinetIO({plc.host}:{plc.port})"
    io.open()
    io.open()
    assert io.read_inputs() == bytes(range(1, 97))
    io.write_outputs(b"abc")
    assert plc.outputs[299:304] == b"\0abc\0"
    assert (b"abc" in plc.inputs) == bool(db)
    io.close()
    for call in (io.read_inputs, lambda: io.write_outputs(b"x")):
        with pytest.raises(LinkError, match="is not open"):
            call()


@BOTH_WAYS
def test_locate_end_to_end_and_after_a_lost_connection(stack, rig, db):
    sim = stack.enter_context(MechMindSim("image", layout="standard"))
    (plc, io), poses = rig(sim.io, db, input_size=114), [part.pose for part in sim.fill(3)]
    with MechMind.image(io, retry=Retry(attempts=1), version="2.2") as mm:
        assert [target.pose for target in mm.vision(1).locate()] == poses
        plc.hang_up()
        assert [target.pose for target in mm.vision(1).locate()] == poses
    assert [command.name for command in sim.commands] == [
        "901",
        "901",
        "101",
        "102",
        "102",
        "901",
        "101",
        "102",
        "102",
    ]


@pytest.mark.parametrize("own", [b"\x04", b"\x01\x00\x80", bytes(117) + b"\x01"])
def test_outputs_that_another_machine_uses_are_not_written(stack, rig, own):
    sim = stack.enter_context(MechMindSim("image"))
    plc, io = rig(sim.io, input_size=114, output_address=600)
    plc.outputs[600 : 600 + len(own)] = own
    before = bytes(plc.outputs)
    mm = MechMind.image(io, version="2.2")
    with pytest.raises(ProtocolError, match=r"Nothing was written\. Check output_address="):
        mm.vision(1).locate()
    mm.close()
    assert plc.outputs == before


def test_wrong_outputs_that_are_all_off_get_one_901_and_are_set_back(stack, rig, monkeypatch):
    monkeypatch.setattr(wire, "_PROOF_WAIT", 0.05)
    sim = stack.enter_context(MechMindSim("image"))
    plc, io = rig(sim.io, input_size=114, output_address=600)
    write, written = io.write_outputs, []
    io.write_outputs = lambda data: (written.append(data), write(data))
    mm = MechMind.image(io, version="2.2")
    with pytest.raises(ProtocolError, match=r"does not react.*output_address="):
        mm.vision(1).locate(joints=[10] * 6, flange=[20] * 6)
    assert not any(plc.outputs)
    mm.close()
    assert [data.replace(b"\0", b"").hex() for data in written] == ["010385", "030385", ""]


@pytest.mark.parametrize("address", [600, 300])
def test_the_901_of_a_killed_program_does_not_prove_the_outputs(stack, rig, monkeypatch, address):
    sim = stack.enter_context(MechMindSim("image"))
    plc, io = rig(sim.io, input_size=114, output_address=address)
    plc.outputs[address], plc.outputs[address + 28 : address + 30] = 3, b"\x03\x85"
    mm = stack.enter_context(contextlib.closing(MechMind.image(io, version="2.2")))
    if address == 300:  # The vision system's own.
        assert mm.vision(1).locate(count=1)
        return
    monkeypatch.setattr(wire, "_PROOF_WAIT", 0.05)
    with pytest.raises(ProtocolError, match=r"does not react.*output_address="):
        mm.vision(1).locate()
    assert not any(plc.outputs)


def test_a_trigger_is_not_lowered_in_outputs_that_have_changed_hands(rig):
    plc, io = rig(input_size=114)
    beat, read = itertools.cycle([0, 1]), io.read_inputs

    def load_new_program_while_triggered():
        if plc.outputs[Plc.OUTPUTS] & 2:
            plc.outputs[:] = b"\x77" * 1024
            plc.hang_up()
        return bytes([next(beat)]) + read()[1:]

    io.read_inputs = load_new_program_while_triggered
    mm = MechMind.image(io, version="2.2", retry=Retry(attempts=1))
    with pytest.raises(LinkError):
        mm.viz.stop()
    mm.close()
    assert set(plc.outputs) == {0x77}


def test_a_trace_replays_whole_and_from_a_later_connection(stack, rig, tmp_path):
    sim = stack.enter_context(MechMindSim("image"))
    plc, io = rig(sim.io, input_size=114)
    sim.fill(1)
    with MechMind.image(io, version="2.2", record=tmp_path / "trace") as mm:
        mm.status()
        plc.hang_up()
        found = mm.vision(1).locate(count=1)
    with ReplayDevice(tmp_path / "trace") as device, device.client() as mm:
        mm.status()
        assert mm.vision(1).locate(count=1) == found
    lost = next(event.time for event in device.run.events if event.kind == "lost")
    for connect in (MechMind.open, lambda mm: mm):
        with ReplayDevice(tmp_path / "trace", start=lost) as device:
            mm = connect(device.client())
            assert mm.vision(1).locate(count=1) == found
            mm.close()


def test_the_plc_does_not_keep_a_trigger_after_a_lost_connection(stack, rig):
    plc, io = rig(input_size=114)
    plc.outputs[Plc.OUTPUTS + 29] = 101  # The last program's command.
    read = io.read_inputs

    def lose_while_triggered():
        if plc.outputs[Plc.OUTPUTS] & 2:
            plc.hang_up()
        return bytes([next(beat)]) + read()[1:]

    beat = itertools.cycle([0, 1])
    io.read_inputs = lose_while_triggered
    with MechMind.image(io, version="2.2") as mm:
        with pytest.raises(LinkError) as caught:
            mm.viz.stop()
        assert caught.value.outcome_unknown
        assert wait_for(lambda: plc.outputs[Plc.OUTPUTS]) == 1


def test_an_image_caught_in_mid_update_is_read_again(rig):
    _, io = rig(input_size=2)
    io.open()
    answers = [b"ab", b"ab", b"ab", b"Ab", b"AB", b"AB"]
    io._link.read = lambda *_: answers.pop(0)
    assert ([io.read_inputs() for _ in range(3)], answers) == ([b"ab", b"ab", b"AB"], [])


def test_inputs_that_never_stand_still(rig):
    _, io = rig()
    io.open()
    count, io._timeout = itertools.count(), 0.01
    io._link.read = lambda *_: b"%d" % next(count)
    with pytest.raises(ProtocolError, match="change with every read"):
        io.read_inputs()


@pytest.mark.parametrize(
    ("options", "text"),
    [({"db": 8}, "refuses to read DB 8.*block exists"), ({"input_address": 1000}, "at least 1096")],
)
def test_a_refusal_is_explained(rig, options, text):
    with pytest.raises(ProtocolError, match=text):
        rig(plc_db=7, **options)[1].open()


def test_an_image_that_takes_two_requests_is_refused(rig):
    _, io = rig(input_size=900)
    io.open()
    for call in (io.read_inputs, lambda: io.write_outputs(bytes(700))):
        with pytest.raises(ProtocolError, match="could mix two bus cycles"):
            call()


def test_images_must_not_overlap_in_a_data_block():
    with pytest.raises(ValueError, match="overlap"):
        ProfinetIO("plc.invalid", input_address=0, input_size=96, output_address=95, db=1)
    io = ProfinetIO("plc.invalid", input_address=10, input_size=96, output_address=0, db=1)
    with pytest.raises(ValueError, match="overlap"):
        io.write_outputs(bytes(11))


@pytest.mark.parametrize("name", ["input_address", "input_size", "db", "rack", "timeout"])
def test_a_bad_option(name):
    with pytest.raises(ValueError, match=name):
        ProfinetIO("plc.invalid", **PLACES | {name: -1})
