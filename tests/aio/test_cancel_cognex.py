"""Each AlignPlus, In-Sight and feedWare workflow is cancelled at each of its steps."""

import asyncio
import itertools
import re

import pytest

from visionclient import aio
from visionclient.alignplus import calibration_grid
from visionclient.sim import AlignPlusSim, FeedWareSim, SimRobot

from .support import Canceller, device_has_caught_up, in_loop, twin, until

HERE = (0, 0, 0)
GRID = calibration_grid(HERE, spacing=5, angle=10, size=2, turns=1)
PART = {"part_id": "A"}


async def find_then_compute(ap, at, move):
    await (await ap.find_async(5, "A", await at(5)))
    await (await ap.find_async(6, "A", await at(6)))
    await (await ap.get_pose_async(7, "A", HERE))


ALIGNPLUS = {
    "align": lambda ap, at, move: ap.align("Features0", 7, at=at, move=move, **PART),
    "align_many": lambda ap, at, move: ap.align_many("Features0", 7, at=at, **PART),
    "inspect": lambda ap, at, move: ap.inspect("Features0", 7, at=at, **PART),
    "train": lambda ap, at, move: ap.train("Features0", at=at),
    "calibrate": lambda ap, at, move: ap.calibrate("CrossCalib", at=at),
    "motion guided": lambda ap, at, move: ap.calibrate_motion_guided("HECalib", GRID, move=move),
    "vision guided": lambda ap, at, move: ap.calibrate_vision_guided("HECalib", move=move),
    "asynchronous": find_then_compute,
}


@pytest.mark.parametrize("workflow", ALIGNPLUS)
@in_loop
async def test_a_cancelled_alignplus_workflow_neither_sends_nor_moves_again(workflow):
    for step in itertools.count(1):
        with AlignPlusSim() as sim:
            async with twin(sim) as ap:
                canceller = Canceller(ap, step)

                def at(number, canceller=canceller):
                    return canceller.callback("at", lambda: sim.stage.go_to_step(number))

                def move(pose, canceller=canceller):
                    return canceller.callback("move", lambda: sim.stage.move(pose))

                if not await canceller.run(ALIGNPLUS[workflow](ap, at, move)):
                    break
                await device_has_caught_up(ap, sim._server)
                assert canceller.later == [], step
                assert len(sim.commands) + len(sim.stage.moves) <= step

                await ap.train("Features0", at=sim.stage.go_to_step)
                sim.place_part((step, -1, 0))
                await ap.align(
                    "Features0", 7, part_id="B", at=sim.stage.go_to_step, move=sim.stage.move
                )
                assert tuple(sim.misalignment) == pytest.approx(HERE, abs=1e-3), step
    assert step > 2


async def produce(fw, sim, canceller):
    def signal(high):
        return canceller.callback(high, lambda: sim.set_pick_signal(high))

    async with fw.production("washer.job", pick_signal=signal) as feeder, feeder.pick():
        canceller.arm_inside = True
        await canceller.callback("arm")
        canceller.arm_inside = False


async def calibrate(fw, sim, canceller):
    class Robot:
        def place(self, *where):
            return canceller.callback("arm", lambda: SimRobot().place(*where))

        def put_back(self):
            return canceller.callback("arm")

    await fw.calibrate(Robot(), points=[1], angles=1)


FEEDWARE = {
    "production": produce,
    "purge": lambda fw, sim, canceller: fw.purge(),
    "feeder_command": lambda fw, sim, canceller: fw.feeder_command("flip", wait=True),
    "calibrate": calibrate,
}
#: What may follow a cancellation: a login, getting a serial line in step, the stop, and SO1.
MAKES_SAFE = {b"admin", b"", b"GO", b'SM"Stop"0', b"SIT0121", b"SSE000x=15", b"SE7", False}
MAKES_SAFE |= {b"SO1"}
QUICK = {"init_time": 0, "load_time": 0, "feeder_lag": 0, "feeder_time": 0.005, "angles": (0,)}


@pytest.mark.parametrize("wire", [{}, {"login": None, "line_end": "\r"}], ids=["telnet", "serial"])
@pytest.mark.parametrize("workflow", FEEDWARE)
@in_loop
async def test_a_cancelled_feedware_workflow_only_makes_the_cell_safe(workflow, wire, monkeypatch):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.03)
    monkeypatch.setattr("visionclient.feedware.station._START_TIME", 0.1)
    with FeedWareSim(**wire, **QUICK) as sim:
        sim.cells["A1"] = 0
        async with twin(sim, settle=0) as fw:
            for step in itertools.count(1):
                sim.fill(3)
                seen = set()  # A poll is a step the first time only.
                canceller = Canceller(fw, step, lambda d, seen=seen: not (d in seen or seen.add(d)))
                canceller.arm_inside = False
                if not await canceller.run(FEEDWARE[workflow](fw, sim, canceller)):
                    break
                later = {x.strip() if isinstance(x, bytes) else x for x in canceller.later}
                assert later <= MAKES_SAFE, step
                assert sim.pick_signal or not canceller.arm_inside, step
                if not wire:
                    await device_has_caught_up(fw, sim._server)

                sim.cells["A1"] = step
                assert await fw.camera.get_float("A1") == step
                assert sim.online and not (sim.automatic or sim.streaming), step
                assert "SE2" not in [command.text for command in sim.commands[:-2]]
                sim.set_pick_signal(False)
                sim.clear_commands()
                await fw.confirm_arm_clear()
    assert step > 3


CAMERA = {
    "inspect": lambda cam, folder: cam.inspect("A1", "A2", image=True),
    "backup": lambda cam, folder: cam.backup(folder / "new"),
    "restore": lambda cam, folder: cam.restore(folder),
}


@pytest.mark.parametrize("wire", [{}, {"login": None, "line_end": "\r"}], ids=["telnet", "serial"])
@pytest.mark.parametrize("workflow", CAMERA)
@in_loop
async def test_a_cancelled_camera_workflow_leaves_it_online(workflow, wire, monkeypatch, tmp_path):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.03)
    with FeedWareSim(**wire, **QUICK, jobs={"a.job": "plain"}, image_size=(16, 16)) as sim:
        sim.cells["A1"] = sim.cells["A2"] = 0
        async with twin(sim) as fw:
            await fw.camera.backup(tmp_path)
            whole = {path.name for path in tmp_path.glob("*")}
            for step in itertools.count(1):
                canceller = Canceller(fw, step)
                if not await canceller.run(CAMERA[workflow](fw.camera, tmp_path)):
                    break
                later = {data.strip() for data in canceller.later}
                if wire:  # A serial line cannot be dropped, so a file's hex digits go to their end.
                    later = {data for data in later if not re.fullmatch(rb"[0-9A-F\r]+", data)}
                assert later <= {b"admin", b"", b"GO", b"SO1"}, step
                if not wire:
                    await device_has_caught_up(fw, sim._server)
                saved = {path.name for path in (tmp_path / "new").glob("*")}
                assert sim.online and saved in (set(), whole), step
                sim.cells["A1"] = step
                assert await fw.camera.get_float("A1") == step
    assert step > 3


async def cancel_when(condition, coroutine):
    task = asyncio.ensure_future(coroutine)
    await until(condition)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


@in_loop
async def test_cancelling_a_read_does_not_end_production(feedware_sim):
    sim = feedware_sim
    sim.cells["A1"], sim.cells["A2"] = 1, 2
    async with twin(sim) as fw, fw.production("washer.job", pick_signal=sim.set_pick_signal) as run:
        gate = sim.faults.hold(on="GV")
        await cancel_when(lambda: sim.commands[-1].text == "GVA001", fw.camera.get_float("A1"))
        gate.set()
        assert await fw.camera.get_float("A2") == 2
        async with run.pick() as pick:
            assert pick.poses[0] in sim.parts + sim.picked


@in_loop
async def test_cancelling_a_wait_for_a_part_does_not_end_production(feedware_sim):
    sim = feedware_sim
    sim.fill(0)
    async with twin(sim) as fw, fw.production("washer.job", pick_signal=sim.set_pick_signal) as run:
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(run.pick_all(print, timeout=1000), 0.02)
        sim.fill(1)
        assert await run.pick_all(lambda pick: None, count=1) == 1


@in_loop
async def test_cancelling_a_command_or_a_wait_leaves_other_results_pending():
    with AlignPlusSim(AlignPlusSim.ASSEMBLY) as sim:
        async with twin(sim) as ap:
            slow, other = (ap.application.steps(f"Features{n}")[0] for n in (0, 1))
            late = sim.faults.hold(on="LFA")
            pending = await ap.find_async(slow, "A", HERE)
            assert isinstance(pending, aio.Pending)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(pending, 0.01)
            gate = sim.faults.hold(on="LF")
            await cancel_when(lambda: len(sim.commands) == 2, ap.find(other, "B", HERE))
            gate.set()
            assert (await ap.find(other, "C", HERE)).part_id == "C"
            assert not pending.done()
            late.set()
            assert (await pending).part_id == "A"


UNDONE = [
    ("SIT0120", "SIT0121"),
    ('SM"Start"0', 'SM"Stop"0'),
    ("SE7", "SSE000x=15"),
    ("SO0", "SO1"),
]


@pytest.mark.parametrize(("command", "undoing"), UNDONE)
@in_loop
async def test_a_cancelled_command_is_undone_on_its_own_connection(command, undoing, tmp_path):
    """On another connection, the camera might run the undoing first."""
    with FeedWareSim(**QUICK) as sim:
        async with twin(sim, settle=0) as fw:
            await fw.camera.backup(tmp_path)
            work = {
                "SE7": fw.purge,
                "SO0": lambda: fw.camera.restore(tmp_path),
            }.get(command, fw.production("washer.job", pick_signal=lambda high: None).__aenter__)
            canceller = Canceller(fw, 1, lambda data: data.strip() == command.encode())
            assert await canceller.run(work())
            assert undoing.encode() in [data.strip() for data in canceller.later]
            assert fw._blocking._session.connections == 1
