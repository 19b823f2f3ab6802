"""What this computer remembers of a device: the turn between programs, and notes."""

import asyncio
import contextlib
import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE, Popen

import pytest

from visionclient import Busy, MechMind, ReplyTimeout, aio, deadline
from visionclient._core import scope
from visionclient._core.call import Waiter
from visionclient._core.device_record import FOLDER_VARIABLE, Device, DeviceRecord
from visionclient.sim import MechMindSim
from visionclient.testing import ScriptedDevice

HOLDER = """
import sys
from visionclient import MechMind
mm = MechMind.tcp("localhost", int(sys.argv[1]), version="2.2")
with mm._session.turn("calibrate"):
    mm._session.record.write("note", "from the other program")
    print(flush=True)
    input()
"""


@contextlib.contextmanager
def holding_program(sim):
    with Popen([sys.executable, "-c", HOLDER, str(sim.port)], stdin=PIPE, stdout=PIPE) as program:
        try:
            assert program.stdout.readline()
            yield program
        finally:
            program.kill()


def record(port=1, host="127.0.0.1", part=""):
    return DeviceRecord(host, Device(host, port, part), timeout=5)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    return tmp_path / "turns"


def test_another_program_keeps_the_turn_under_another_name_until_it_dies(mechmind_sim):
    with holding_program(mechmind_sim) as program, mechmind_sim.client() as mm:
        with pytest.raises(Busy, match=r"held by calibrate\(\) in process \d+"):
            mechmind_sim.client(timeout=0.05).viz.stop()
        with deadline(0.05), pytest.raises(ReplyTimeout, match=r"device is held by calibrate\(\)"):
            mm.viz.stop()
        assert mm.status().ready  # A read on its own connection disturbs nobody.
        assert [command.name for command in mechmind_sim.commands] == ["901"]
        with mm._session.without_waiting_for_programs():
            mm.viz.stop()
        program.kill()
        mm.viz.stop()
        assert mm._session.record.read("note") == "from the other program"


def test_a_client_between_workflows_holds_nothing(mechmind_sim):
    with mechmind_sim.client() as one, mechmind_sim.client(timeout=5) as two:
        with ThreadPoolExecutor(1) as pool:
            for _ in range(2):
                one.viz.stop()
                pool.submit(two.viz.stop).result()
        one.viz.stop()
        one.viz.stop()
        assert one._session.record.turns_of_others == 2


def test_the_wait_for_a_thread_of_the_same_client_has_no_timeout():
    def take_turns():
        for _ in range(200):
            with own.lock("step 7", Waiter("test"), 1e-9):
                pass

    own = record()
    with ThreadPoolExecutor(4) as pool:
        assert [f.exception() for f in [pool.submit(take_turns) for _ in range(4)]] == [None] * 4


def test_on_registers_even_a_read_waits_for_the_turn():
    with MechMindSim("modbus") as sim, sim.client() as one, ThreadPoolExecutor(1) as pool:
        with one._session.turn("locate"):
            waiting = pool.submit(sim.client(timeout=0.05).status)
            assert isinstance(waiting.exception(), Busy)


def test_notes_belong_to_one_device(folder):
    record(part="DB10").write("project 1", "mine")
    assert record(host="localhost", part="DB10").read("project 1") == "mine"
    assert record(part="DB11").read("project 1") is None
    assert record(port=11, part="DB10").read("project 1") is None
    assert DeviceRecord("own", None, 5).read("project 1") is None


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no umask")
def test_every_account_may_use_the_files(folder):
    before = os.umask(0o077)
    try:
        with record().lock("turn", Waiter("test"), 1):
            record().write("note", "text")
            (own,) = folder.iterdir()
            modes = {stat.S_IMODE(path.stat().st_mode) for path in own.iterdir()}
    finally:
        os.umask(before)
    assert (stat.S_IMODE(folder.stat().st_mode), modes) == (0o777, {0o666})


def test_with_no_writable_folder_one_program_still_shares_them(folder):
    folder.write_text("A file stands where the folder would be.")
    record().write("note", "kept")
    assert record().read("note") == "kept"
    with record().lock("turn", Waiter("test"), 1), ThreadPoolExecutor(1) as pool:
        other = pool.submit(record().lock, "turn", Waiter("test"), 0.01)
        assert isinstance(other.exception(), Busy)


def test_a_simulator_inherits_no_record_keeps_it_in_a_restart_and_leaves_none(folder):
    with MechMindSim() as sim:
        port = sim.port
    record(port).write("note", "of an earlier device")
    with MechMindSim(port=port) as sim, MechMind.tcp(sim.host, port, version="2.2") as mm:
        assert record(port).read("note") is None
        mm.vision(1).locate()
        record(port).write("note", "of this one")
        sim.restart()
        assert record(port).read("note") == "of this one"
    assert list(folder.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no umask")
def test_every_account_can_reach_a_folder_that_the_first_program_has_made(tmp_path, monkeypatch):
    state = tmp_path / "new" / "state"
    monkeypatch.setenv(FOLDER_VARIABLE, str(state))
    before = os.umask(0o077)
    try:
        record().write("note", "text")
    finally:
        os.umask(before)
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (state.parent, state, state / "turns")]
    assert modes == [0o755, 0o755, 0o777]


def test_a_note_that_cannot_be_written_counts_until_another_program_writes(folder, monkeypatch):
    record().write("note", "old")
    monkeypatch.setattr("visionclient._core.device_record._WRITE_IN_PLACE", os.O_RDONLY)
    record().write("note", "new")
    assert record().read("note") == "new"
    (file,) = folder.glob("*/*")
    file.write_text("theirs")
    assert record().read("note") == "theirs"


def test_a_subscriber_that_hears_of_a_stop_still_waits_for_other_programs(feedware_sim):
    async def main():
        heard = asyncio.Queue()
        async with aio.FeedWare.telnet(feedware_sim.host, feedware_sim.port) as fw:
            fw.subscribe(lambda activity: heard.put_nowait(scope.is_urgent()))
            await fw.stop()
            return await heard.get()

    assert asyncio.run(main()) is False


def test_a_scripted_device_leaves_no_record(folder):
    with ScriptedDevice([("103,1,2\r", "103,1107\r")]) as device:
        with MechMind.tcp(device.host, device.port, version="2.2") as mm:
            mm.vision(1).switch_recipe(2)
        assert list(folder.iterdir())
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize("wire", ["modbus", "s7", "s7_server", "melsec", "image", "adapter"])
def test_no_simulator_leaves_a_record(folder, wire):
    folder.mkdir()
    with MechMindSim(wire) as sim, sim.client() as mm:
        mm.vision(1).locate(recipe=1)
    assert list(folder.iterdir()) == []
