"""This computer remembers that an arm is inside a feeder, with no option given."""

import json
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import visionclient as vc
from tests.feedware.scripts import changes
from tests.feedware.test_production import Crash, one, produce, still
from tests.feedware.test_state_file import STOPS, Output
from visionclient.cli.main import main
from visionclient.feedware import record
from visionclient.sim import FeedWareSim, SimRobot
from visionclient.testing import ReplayDevice

MOVING_CALLS = [
    lambda fw, sim: produce(fw, sim).__enter__(),
    lambda fw, sim: fw.purge(pick_signal=sim.set_pick_signal),
    lambda fw, sim: fw.feeder_command("flip"),
    lambda fw, sim: fw.feeder_command("initialise", wait=False),
    lambda fw, sim: fw.calibrate(SimRobot()),
]


def fault(sim):
    with sim.client(settle=0) as fw:
        with pytest.raises(Crash), produce(fw, sim) as feeder, feeder.pick():
            raise Crash
    sim.clear_commands()


def records_in(folder):
    return sorted(folder.glob("feeder-*"))


def test_a_new_client_moves_nothing_after_a_robot_fault(sim, fw):
    fault(sim)
    sim.restart()
    for call in MOVING_CALLS:
        with pytest.raises(vc.Unsafe, match=r"confirm_arm_clear.*arm-clear"):
            call(fw, sim)
    fw.stop(pick_signal=sim.set_pick_signal)
    assert sim.pick_signal and set(changes(sim)) == STOPS
    fw.confirm_arm_clear()
    with sim.client(settle=0) as third, produce(third, sim, pick_signal=Output(sim)) as feeder:
        assert one(feeder) == sim.picked[-1]


def test_a_program_that_is_picking_and_is_then_killed(sim, fw):
    program = f"""
import visionclient
fw = visionclient.FeedWare.telnet({sim.host!r}, {sim.port}, settle=0)
with fw.production("washer.job", pick_signal=bool) as feeder, feeder.pick():
    print("inside", flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as child:
        assert child.stdout.readline() == "inside\n"
        sim.set_pick_signal(True)
        sim.clear_commands()
        for call in [*MOVING_CALLS, lambda fw, sim: fw.confirm_arm_clear()]:
            with pytest.raises(vc.Busy, match="another client"):
                call(fw, sim)
        assert sim.automatic and not changes(sim)
        child.kill()
    with pytest.raises(vc.Unsafe):
        fw.feeder_command("flip")
    assert still(sim) and sim.pick_signal and not sim.feeder_commands


def test_another_client_may_stop_a_production_but_not_lower_its_signal(sim, feeder):
    with feeder.pick(), sim.client() as other:
        other.stop(pick_signal=sim.set_pick_signal)
        assert still(sim) and sim.pick_signal
    assert not sim.pick_signal


def test_a_pick_says_that_another_client_has_stopped_the_feeder(sim, fw):
    with produce(fw, sim) as feeder, sim.client() as other:
        other.stop()
        with pytest.raises(vc.Stopped, match="another client") as caught:
            one(feeder)
        assert not caught.value.transient  # So no program starts again by itself.
    with produce(fw, sim) as feeder:
        assert one(feeder) == sim.picked[-1]


def test_the_end_of_a_pause_does_not_undo_another_clients_stop(sim, feeder):
    with feeder.paused(), sim.client() as other:
        other.stop()
    assert still(sim)


def test_another_clients_stop_ends_a_purge(sim, fw):
    sim.feeder_time = 1000
    with ThreadPoolExecutor() as pool, sim.client() as other:
        purge = pool.submit(fw.purge, timeout=20)
        sim.wait_until(lambda: sim.feeder_commands, 20)
        other.stop()
        assert isinstance(purge.exception(), vc.Stopped)
    assert sim.feeder_commands == ["x=7", "x=15"]


def test_a_stop_does_not_wait_for_another_clients_calibration(sim, fw):
    def stop_from_outside(_):
        other.stop(pick_signal=lowered.append)
        raise Crash

    lowered = []
    with sim.client() as other:
        with pytest.raises(Crash):
            fw.calibrate(SimRobot(on_place=stop_from_outside))
    assert set(changes(sim)[-2:]) == STOPS and not lowered


def test_the_record_belongs_to_the_serial_number_and_not_to_the_address(sim, fw, records):
    fault(sim)
    (path,) = records.glob("*.json")
    assert path.name == f"feeder-{sim.serial_number}.json"
    assert json.loads(path.read_text()) == {
        "format": "visionclient feeder state",
        "version": 1,
        "arm_inside": True,
    }
    first, sim.serial_number = sim.serial_number, "../another camera"
    fw.purge(pick_signal=sim.set_pick_signal)
    assert records / "feeder-..%2Fanother%20camera.json" in records_in(records)
    sim.serial_number = first
    with pytest.raises(vc.Unsafe):
        fw.purge()


def test_a_feeder_is_not_started_without_a_record(sim, fw, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("VISIONCLIENT_STATE_DIR", str(tmp_path / "file" / "state"))
    for call in MOVING_CALLS:
        with pytest.raises(vc.Unsafe, match="VISIONCLIENT_STATE_DIR"):
            call(fw, sim)
    assert not changes(sim)
    fw.stop()
    assert set(changes(sim)) == STOPS


@pytest.mark.parametrize("when", ["start", "pick"])
def test_a_full_disk_keeps_the_robot_out(sim, fw, monkeypatch, when):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    if when == "start":
        monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(vc.Unsafe, match=r"No space.*VISIONCLIENT_STATE_DIR"):
        with produce(fw, sim) as feeder:
            monkeypatch.setattr(os, "fsync", full)
            with feeder.pick():
                pytest.fail("The block ran.")
    assert still(sim) and bool(changes(sim)) == (when == "pick")


@pytest.fixture
def folders(monkeypatch, tmp_path):
    """The folder that all accounts share, and this account's own."""
    shared, own = tmp_path / "shared", tmp_path / "own"
    monkeypatch.setattr(record, "_shared_folder", lambda: shared)
    monkeypatch.setattr(record, "_folders", lambda serial_number: [shared, own])
    return shared, own


def test_the_record_outlives_a_clean_up_of_the_shared_folder(folders, sim, fw):
    shared, own = folders
    fault(sim)
    for path in records_in(shared):
        path.unlink()
    with pytest.raises(vc.Unsafe):
        fw.purge()
    fw.confirm_arm_clear()
    fw.purge(pick_signal=sim.set_pick_signal)
    assert not records_in(own)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no umask")
def test_other_accounts_can_read_replace_and_lock_the_record(folders, sim, fw):
    before = os.umask(0o077)
    try:
        with produce(fw, sim):
            paths = [folders[0], *records_in(folders[0])]
            modes = [stat.S_IMODE(path.stat().st_mode) for path in paths]
    finally:
        os.umask(before)
    assert modes == [0o777, 0o644, 0o666]


def test_a_simulator_leaves_no_record_behind(records):
    with FeedWareSim(init_time=0, load_time=0) as sim:
        fault(sim)
        assert records_in(records)
    assert not records_in(records)


def test_a_simulator_makes_no_lasting_folder(monkeypatch, tmp_path):
    monkeypatch.delenv("VISIONCLIENT_STATE_DIR")
    monkeypatch.setattr("visionclient._core.device_record._OPEN_TO_ALL", [])
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    monkeypatch.setattr(record, "_shared_folder", lambda: tmp_path / "shared")
    monkeypatch.setattr("platformdirs.user_state_path", lambda *_, **__: tmp_path / "own")
    with FeedWareSim(init_time=0, load_time=0) as sim:
        fault(sim)
        with sim.client() as fw, pytest.raises(vc.Unsafe):
            fw.purge()
    assert list(tmp_path.rglob("*")) == [tmp_path / "visionclient-turns"]


def test_a_replay_leaves_the_real_record_alone(sim, tmp_path):
    def program(fw):
        fw.confirm_arm_clear()
        fw.stop(pick_signal=bool)

    with sim.client(record=tmp_path / "run.jsonl") as fw:
        program(fw)
    fault(sim)
    with ReplayDevice(tmp_path / "run.jsonl") as device, device.client() as fw:
        program(fw)
    with sim.client() as fw, pytest.raises(vc.Unsafe):
        fw.purge()


def test_arm_clear_on_the_command_line(sim, fw, tmp_path, capsys):
    file = tmp_path / "feeder.json"
    with pytest.raises(Crash), produce(fw, sim, state_file=file) as feeder, feeder.pick():
        raise Crash
    sim.clear_commands()
    url = f"feedware://{sim.host}:{sim.port}"
    assert main(["arm-clear", url, "--state-file", str(tmp_path / "feder.json")]) == 1
    assert "nothing was cleared" in capsys.readouterr().err
    assert main(["arm-clear", url, "--state-file", str(file), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == [
        {"camera": sim.serial_number, "arm_inside": False}
    ]
    assert sim.pick_signal and not changes(sim)
    with produce(fw, sim, pick_signal=Output(sim), state_file=file):
        assert sim.automatic and not sim.pick_signal


def test_arm_clear_refuses_another_device_and_a_feeder_in_use(sim, feeder, capsys):
    assert main(["arm-clear", f"insight://{sim.host}:{sim.port}"]) == 1
    assert "needs a feedware URL" in capsys.readouterr().err
    assert main(["arm-clear", f"feedware://{sim.host}:{sim.port}"]) == 1
    assert "Busy" in capsys.readouterr().err
