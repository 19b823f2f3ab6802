"""Every blocking method has a twin, and callbacks, errors and threads behave."""

import ast
import asyncio
import contextvars
import dataclasses
import gc
import inspect
import os
import threading
from typing import Protocol

import pytest

import visionclient
from visionclient import LinkError, NotReady, ReplyTimeout, Stopped, Unreachable, aio, deadline
from visionclient.aio import jobs, twins
from visionclient.sim import SimRobot

from . import stub
from .support import in_loop, our_threads, twin, until

VENDORS = [getattr(visionclient, name) for name in ("mechmind", "alignplus", "insight", "feedware")]


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_every_class_that_talks_to_a_device_has_a_twin_with_every_method():
    # The others are values, or what the user hands to a client.
    handed_in = {"Application", "CameraImage", "Inspection", "EtherNetIPIO", "ProfinetIO"}
    handed_in |= {"Pick", "PlannedPick", "BinEmpty", "NothingPickable", "NothingRecognised"}
    kinds = {getattr(vendor, name) for vendor in VENDORS for name in vendor.__all__}
    talking = {
        kind
        for kind in filter(inspect.isclass, kinds)
        if kind.__module__.startswith("visionclient.")
        and not (
            hasattr(kind, "__attrs_attrs__") or issubclass(kind, int) or Protocol in kind.__bases__
        )
        and kind.__name__ not in handed_in
    }
    assert talking == twins.Twin._twins.keys()
    for kind in talking:
        other = getattr(aio, kind.__name__)
        assert public(kind) == public(other)
        for name in public(kind) - public(twins.ClientTwin):
            ours, theirs = getattr(other, name), getattr(kind, name)
            if isinstance(theirs, property):
                continue
            assert inspect.signature(ours) == inspect.signature(theirs), name
            returns = str(inspect.signature(theirs).return_annotation)
            is_block = inspect.isgeneratorfunction(inspect.unwrap(theirs))
            assert (is_block or "ContextManager" in returns) == (name in twins.BLOCKS), name


def test_the_stub_for_type_checkers_is_current():
    def classes(text):
        return [ast.dump(node) for node in ast.parse(text).body if isinstance(node, ast.ClassDef)]

    assert classes(stub.STUB.read_text("utf-8")) == classes(stub.text()), stub.__doc__


@in_loop
async def test_results_errors_and_attributes_are_those_of_the_blocking_client(mechmind_sim):
    parts = mechmind_sim.fill(3)
    async with aio.MechMind.tcp(mechmind_sim.host, mechmind_sim.port, version="2.2") as mm:
        assert [target.pose for target in await mm.vision(1).locate()] == [p.pose for p in parts]
        with pytest.raises(NotReady, match="no project 3"):
            await mm.vision(3).locate()
        assert (mm.vision(2).project, type(mm.viz)) == (2, aio.Viz)
        assert repr(mm).startswith("<asyncio MechMind mechmind+tcp://127.0.0.1")
        assert "<table" in mm._repr_html_()
        assert not hasattr(mm, "visoin")


@in_loop
async def test_connect_takes_a_url_and_checks_the_class(mechmind_sim):
    url = f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2"
    async with aio.connect(url) as mm, aio.connect(url, aio.MechMind) as typed:
        assert (await mm.status()).ready and type(typed) is aio.MechMind
    with pytest.raises((TypeError, ValueError), match="FeedWare"):
        aio.connect(url, aio.FeedWare)


@in_loop
async def test_callbacks_run_in_the_callers_task_and_may_call_the_client(mechmind_sim):
    arm, tasks = SimRobot(), set()

    class Robot:
        joints = staticmethod(arm.joints)

        async def flange(self):
            return arm.flange()

        async def move(self, target):
            tasks.add(asyncio.current_task())
            assert all(status.ready for status in await asyncio.gather(mm.status(), mm.status()))
            if len(arm.moves) == 2 and not skipped:
                skipped.append(target)
                raise Unreachable
            arm.move(target)

    skipped = []
    async with twin(mechmind_sim) as mm:
        result = await mm.calibrate(
            Robot(), settle=0, progress=lambda _: tasks.add(asyncio.current_task())
        )
    assert tasks == {asyncio.current_task()}
    assert [point.flange for point in result.skipped] == skipped and len(result) == 9


@in_loop
async def test_a_task_that_outlives_its_callback_waits_for_its_own_turn(alignplus_sim):
    async def later():
        await over.wait()
        return await ap.find(5, "B", (0, 0, 0))

    def at(step):
        tasks.append(asyncio.ensure_future(later()))
        return alignplus_sim.stage.go_to_step(step)

    over, tasks = asyncio.Event(), []
    async with twin(alignplus_sim) as ap:
        await ap.train("Features0", at=at)
        over.set()
        assert [found.part_id for found in await asyncio.gather(*tasks)] == ["B", "B"]


@dataclasses.dataclass(frozen=True)
class Frozen(Exception):
    reason: str


@in_loop
async def test_a_callbacks_exception_reaches_the_caller_unchanged(alignplus_sim):
    async def at(step):
        raise error

    async with twin(alignplus_sim) as ap:
        for error in (Frozen("emergency stop"), KeyboardInterrupt(), TimeoutError()):
            try:
                await ap.align("Features0", 7, part_id="A", at=at)
            except BaseException as raised:
                caught = raised
            assert caught is error
    assert alignplus_sim.commands == []


@in_loop
async def test_a_done_callback_runs_on_the_loop_and_may_call_the_client(alignplus_sim, caplog):
    async def go_on(pending):
        results.append((await pending, await ap.find(6, "A", (0, 0, 0))))

    results = []
    async with twin(alignplus_sim) as ap:
        pending = await ap.find_async(5, "A", (0, 0, 0))
        pending.add_done_callback(lambda _: 1 / 0)
        pending.add_done_callback(go_on)
        await until(lambda: results)
        assert await pending.result() == results[0][0]
    assert "ZeroDivisionError" in caplog.text


@in_loop
async def test_stop_does_not_queue_behind_a_pick_that_waits(feedware_sim):
    sim = feedware_sim
    sim.fill(0)
    async with twin(sim) as fw, fw.production("washer.job", pick_signal=sim.set_pick_signal) as run:
        waiting = asyncio.ensure_future(run.pick_all(print, timeout=1000))
        await asyncio.sleep(0)
        await fw.stop()
        with pytest.raises(Stopped):
            await waiting


@in_loop
async def test_a_block_that_is_entered_just_as_it_is_cancelled_is_left(feedware_sim, monkeypatch):
    async def body():
        async with feeder.pick():
            pytest.fail("the body ran")

    def post(job, message):
        if message is None and sim.pick_signal and not task.done():
            monkeypatch.undo()
            job._loop.call_soon_threadsafe(task.cancel)
        return real(job, message)

    sim, real = feedware_sim, jobs.Job._post
    async with (
        twin(sim) as fw,
        fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder,
    ):
        monkeypatch.setattr(jobs.Job, "_post", post)
        await asyncio.wait([task := asyncio.ensure_future(body())])
        assert task.cancelled() and not sim.pick_signal
        assert await feeder.pick_all(lambda pick: None, count=1) == 1


@in_loop
async def test_a_task_whose_result_another_task_replaced_is_refused(mechmind_sim):
    async with twin(mechmind_sim) as mm:
        await mm.vision(1).trigger()
        await asyncio.gather(mm.status(), mm.status())  # The next call gets another worker.
        assert len(await mm.vision(1).targets()) == 27
        await mm.vision(1).trigger()
        await asyncio.ensure_future(mm.vision(1).trigger())
        with pytest.raises(visionclient.Unsafe, match="thread or task"):
            await mm.vision(1).targets()


@in_loop
async def test_no_cancellation_ends_the_clean_up(feedware_sim):
    async def produce():
        async with fw.production("washer.job", pick_signal=sim.set_pick_signal):
            started.set()
            await asyncio.Event().wait()

    sim, started = feedware_sim, asyncio.Event()
    async with twin(sim, timeout=1000) as fw:
        task = asyncio.ensure_future(produce())
        await started.wait()
        gate = sim.faults.hold(on="SM")
        task.cancel()
        await until(lambda: sim.commands[-1].text == 'SM"Stop"0')
        for _ in range(3):
            task.cancel()
            await asyncio.wait([task], timeout=0.025)  # Its worker looks every 20 ms.
            assert not task.done()
        gate.set()
        await asyncio.wait([task])
    assert task.cancelled() and not fw.feeder_may_be_running
    assert sim.commands[-1].text == "SIT0121"


@in_loop
async def test_a_task_that_outlives_a_deadline_is_free_of_it(mechmind_sim):
    async def later():
        await block_has_ended.wait()
        return await mm.status()

    block_has_ended = asyncio.Event()
    async with twin(mechmind_sim) as mm:
        with deadline(0):
            task = asyncio.ensure_future(later())
            with pytest.raises(ReplyTimeout):
                await asyncio.ensure_future(mm.status())
        block_has_ended.set()
        assert (await task).ready


@in_loop
async def test_a_subscriber_sees_its_callers_context_and_does_not_feed_itself(mechmind_sim):
    async def subscriber(activity):
        if activity.kind == "command":
            heard.append((activity.command, station.get()))
            await mm.status()
            answered.release()

    station, heard, answered = contextvars.ContextVar("station"), [], asyncio.Semaphore(0)
    async with twin(mechmind_sim) as mm:
        mm.subscribe(subscriber)
        for name in ("left", "right"):
            station.set(name)
            with deadline(1000):
                await mm.viz.stop()
            await answered.acquire()
    assert heard == [("202", "left"), ("202", "right")]


@in_loop
async def test_a_deadline_reaches_awaited_calls_and_pending_results(alignplus_sim):
    async with twin(alignplus_sim, timeout=1000) as ap:
        alignplus_sim.faults.hold(on="LFA")
        pending = await ap.find_async(5, "A", (0, 0, 0))
        alignplus_sim.faults.hold(on="LF")
        for call in (lambda: pending, lambda: ap.find(6, "B", (0, 0, 0))):
            with deadline(0.01), pytest.raises(ReplyTimeout, match="deadline"):
                await call()
        alignplus_sim.faults.clear()  # On a busy computer the deadline passes before LF is sent.


@in_loop
async def test_no_thread_outlives_a_client_that_is_closed_under_a_call(mechmind_sim):
    before = our_threads()
    async with twin(mechmind_sim) as mm:
        await asyncio.gather(*(mm.status() for _ in range(5)))
        mechmind_sim.faults.hold(on=202)
        waiting = asyncio.ensure_future(mm.viz.stop())
        await until(lambda: mechmind_sim.commands[-1].name == "202")
    with pytest.raises(LinkError, match="closed"):
        await waiting
    assert our_threads() <= before


@in_loop
async def test_no_thread_outlives_a_client_that_is_dropped_or_never_connects(mechmind_sim):
    before = our_threads()
    await twin(mechmind_sim).status()
    await until(lambda: gc.collect() < 0 or our_threads() <= before)
    mechmind_sim.stop()
    with pytest.raises(LinkError):
        async with twin(mechmind_sim, retry=visionclient.Retry(1)):
            pass
    assert our_threads() <= before


def test_a_call_whose_loop_is_gone_frees_the_client(alignplus_sim):
    async def at(step):
        loop.stop()
        await asyncio.Event().wait()

    loop, ap = asyncio.new_event_loop(), twin(alignplus_sim)
    task = loop.create_task(ap.train("Features0", at=at))
    loop.run_forever()
    task._log_destroy_pending = False
    task.get_coro().close()
    loop.close()
    with ap._blocking as blocking:
        assert blocking.find(5, "A", (0, 0, 0)).part_id == "A"


@in_loop
async def test_all_traffic_is_off_the_loop(feedware_sim, caplog):
    caplog.set_level("DEBUG", "visionclient")
    async with twin(feedware_sim) as fw:
        async with fw.production("washer.job", pick_signal=feedware_sim.set_pick_signal) as feeder:
            await feeder.pick_all(lambda pick: fw.states(), count=1)
    threads = {record.thread for record in caplog.records if record.name == "visionclient"}
    assert threads and threading.get_ident() not in threads


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_workers_of_its_own(mechmind_sim):
    mm = twin(mechmind_sim)
    assert asyncio.run(mm.status()).ready
    if not (child := os.fork()):
        try:
            threading.Timer(20, os._exit, [2]).start()
            os._exit(0 if asyncio.run(mm.status()).ready else 1)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0
    asyncio.run(mm.close())
