"""Two stations at once, camera positions in each round, and what a line's record gets to see."""

import asyncio
import datetime
import threading

import pytest

from tests.alignplus.support import HOME, keys, sent, until
from visionclient import Busy, NothingFound, Pose2D, ReplyTimeout, Retry, aio, deadline
from visionclient.recording.trace import read_trace
from visionclient.sim import AlignPlusSim
from visionclient.testing import ReplayDevice

STATIONS = """
StepID = 1 Left, Calibration: A, camera position: 0
StepID = 2 Right, Calibration: B, camera position: 0
StepID = 3 AlignLeft
StepID = 4 AlignRight
"""


@pytest.fixture
def line():
    with AlignPlusSim(STATIONS) as sim:
        yield sim


def test_with_results_to_plc_a_workflow_sends_the_asynchronous_commands(sim, ap):
    ap.align("Features0", 7, part_id="P", at=HOME, user_string="u")
    assert sent(sim) == [
        "LFA,1005,P,0,0,0,0,0,0,u",
        "LFA,6,P,0,0,0,0,0,0,u",
        "GPA,2007,P,Abs,0,0,0,0,0,0,u",
    ]
    ap.align_many("Features0", 7, part_id="P", at=HOME)
    ap.inspect("Features0", 7, part_id="P", at=HOME)
    assert keys(sim)[3:] == ["LFA", "LFA", "MGPA", "LFA", "LFA", "MEAA"]


def test_the_stage_stays_until_each_image_is_taken(sim, ap):
    sim.late_images, sim.run_time = True, 0.01
    sim.stage.positions = {5: (10, 0, 0), 6: (20, 0, 0)}
    sim.place_part((1, 0, 0))
    assert ap.align("Features0", 7, part_id="P", at=sim.stage.go_to_step).pose == Pose2D(-1, 0, 0)


@pytest.mark.parametrize("key", ["LFA", "GPA"])
def test_a_busy_task_is_asked_again(sim, ap, key):
    sim.faults.status(-1008, on=key)
    assert ap.align("Features0", 7, part_id="P", at=HOME).part_id == "P"
    assert key[:-1] in keys(sim)
    ap.close()
    sim.faults.status(-1008, on=key)
    with sim.client(retry=Retry(attempts=1)) as once, pytest.raises(Busy):
        once.align("Features0", 7, part_id="P", at=HOME)


@pytest.mark.parametrize("options", [{}, {"results_port": None}])
def test_two_stages_move_at_the_same_time(line, pool, options):
    both_are_moving = threading.Barrier(2, timeout=20)

    def align(side):
        def move(pose):
            both_are_moving.wait()

        return ap.align(side, f"Align{side}", part_id=side, at=HOME, move=move).part_id

    with line.client(**options) as ap:
        assert list(pool.map(align, ["Left", "Right"])) == ["Left", "Right"]


def test_they_do_on_asyncio_too(line):
    async def main():
        moving = {"Left": asyncio.Event(), "Right": asyncio.Event()}

        async def align(side):
            async def move(pose):
                moving[side].set()
                await asyncio.gather(*(event.wait() for event in moving.values()))
                await ap.find(side, "next", pose)  # Its own finder is open to it.

            return (await ap.align(side, f"Align{side}", part_id=side, at=HOME, move=move)).part_id

        options = {"results_port": line.results_port, "application": line.client().application}
        async with aio.AlignPlus.tcp(line.host, line.port, **options) as ap:
            return await asyncio.wait_for(asyncio.gather(*map(align, moving)), 20)

    assert asyncio.run(main()) == ["Left", "Right"]


def test_one_station_works_while_the_other_waits_for_its_image(line, pool):
    with line.client() as ap:
        gate = line.faults.hold(on="LFA")
        left = pool.submit(ap.align, "Left", "AlignLeft", part_id="L", at=HOME)
        until(lambda: line.running)
        assert ap.align("Right", "AlignRight", part_id="R", at=HOME).part_id == "R"
        gate.set()
        assert left.result(10).part_id == "L"


def test_a_deadline_in_the_wait_for_a_result_says_that_the_find_may_have_run(sim, ap):
    sim.faults.hold(on="LFA")
    pending = ap.find_async(5, "P", HOME)
    with pytest.raises(ReplyTimeout) as caught, deadline(0):
        pending.result()
    assert caught.value.outcome_unknown


def test_a_station_that_gives_up_does_not_end_the_others_connection(sim, pool):
    def give_up():
        gate = sim.faults.hold(on="IC")
        with pytest.raises(ReplyTimeout), deadline(0.05):
            ap.calibrate_at(2, HOME)
        sim.faults.clear()
        gate.set()

    def at(step):
        if step == 6:
            pool.submit(give_up).result(10)
        return HOME

    with sim.client(results_listen=None) as ap:
        assert ap.align("Features0", 7, part_id="P", at=at).part_id == "P"


@pytest.mark.parametrize("mode", ["abs", "off"])
@pytest.mark.parametrize("at_the_last_round", [False, True])
def test_a_station_that_goes_to_its_camera_positions_in_each_round_converges(
    sim, ap, mode, at_the_last_round
):
    stage = sim.stage
    stage.positions = {5: (10, 0, 0), 6: (20, 5, 0)}
    sim.place_part((2, -1, 0.5))
    options = {"mode": mode, "tolerance": (0.01, 0.01), "rounds": 2 if at_the_last_round else 5}
    result = ap.align("Features0", 7, part_id="P", at=stage.go_to_step, move=stage.move, **options)
    assert len(result.corrections) == 2
    assert tuple(sim.misalignment) == pytest.approx(HOME, abs=1e-6)


def test_each_result_has_its_time_and_its_part(sim, ap):
    before = datetime.datetime.now().astimezone()
    workflows = ap.align, ap.align_many, ap.inspect
    results = [run("Features0", 7, part_id="P", at=HOME) for run in workflows]
    for result in [*results, ap.find(5, "P", HOME)]:
        assert before <= result.time <= datetime.datetime.now().astimezone()
        assert result.part_id == "P"
    assert results[1][:1].to_records()[0]["time"] == results[1].to_records()[0]["time"]


def test_a_measurement_out_of_tolerance_is_false(sim, ap):
    assert ap.inspect("Features0", 7, part_id="P", at=HOME)
    sim.measurements = [(3, 1, 2)]
    assert not ap.inspect("Features0", 7, part_id="P", at=HOME)


def test_a_subscriber_gets_one_event_for_each_workflow(sim, ap):
    events = []
    ap.subscribe(events.append)
    result = ap.align("Features0", 7, part_id="A", at=HOME, move=sim.stage.move, tolerance=(1, 1))
    sim.place_part(None)
    with pytest.raises(NothingFound) as caught:
        ap.inspect("Features0", 7, part_id="B", at=HOME)
    told = [(e.command, e.part_id, e.result, e.error) for e in events if e.kind == "workflow"]
    assert told == [("align", "A", result, None), ("inspect", "B", None, caught.value)]


def test_asynchronous_failures_count_in_the_stats_and_in_the_trace(sim, tmp_path):
    sim.place_part(None)
    with sim.client(record=tmp_path / "trace.jsonl") as ap:
        for _ in range(5):
            with pytest.raises(NothingFound):
                ap.find_async(6, "P", HOME).result()
        assert {row.command: (row.calls, row.errors) for row in ap.stats()}["LFA"] == (5, 5)
    (run,) = read_trace(tmp_path / "trace.jsonl")
    assert [event.error for event in run.events if event.error] == ["NothingFound"] * 5
    with ReplayDevice(tmp_path / "trace.jsonl") as device, device.client() as ap:
        for _ in range(5):
            with pytest.raises(NothingFound):
                ap.find_async(6, "P", HOME).result()


def test_a_device_that_answers_is_taken_as_ready_and_nothing_is_sent(sim):
    ap = sim.client()
    ap.wait_until_ready(timeout=10)
    ap.close()
    assert keys(sim) == []
