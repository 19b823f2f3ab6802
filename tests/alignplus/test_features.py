"""No pose is computed from another part's features."""

import socket
import subprocess
import sys
import threading

import pytest

from tests.alignplus.support import HOME, keys, scripted, sent, until, until_waiting
from tests.alignplus.test_command_export import TWO_STATIONS
from visionclient import (
    Busy,
    LinkError,
    NothingFound,
    Pose2D,
    ReplyTimeout,
    Retry,
    StatusError,
    Unsafe,
    Unsupported,
)
from visionclient.alignplus import Application, Pending
from visionclient.sim import AlignPlusSim

COMPUTING = [
    lambda ap, part: ap.get_pose(7, part, HOME),
    lambda ap, part: ap.get_pose_async(7, part, HOME),
    lambda ap, part: ap.get_poses(7, part, HOME),
    lambda ap, part: ap.get_poses_async(7, part, HOME),
    lambda ap, part: ap.measure(7, part),
    lambda ap, part: ap.measure_async(7, part),
]


def find(sim, ap, part, x=1):
    sim.place_part((x, 0, 0))
    ap.find(5, part, HOME)
    ap.find(6, part, HOME)


def assert_unsafe(sim, ap, part, cause):
    before = sent(sim)
    for compute in COMPUTING:
        with pytest.raises(Unsafe, match=cause):
            compute(ap, part)
    assert sent(sim) == before


def test_get_pose_waits_for_the_find_that_the_device_would_not_wait_for(sim, ap, pool):
    find(sim, ap, "old", x=1)
    sim.place_part((2, 0, 0))
    ap.find(5, "new", HOME)
    gate = sim.faults.hold(on="LFA")
    ap.find_async(6, "new", HOME)
    with socket.create_connection((sim.host, sim.port)) as sock, sock.makefile("rb") as replies:
        sock.sendall(b"GP,2007,new,Abs,0,0,0,0,0,0\r\n")
        assert [replies.readline(), replies.readline()][1].endswith(b",new,-1,0,0,0,0,0\r\n")
    call = pool.submit(ap.get_pose, 7, "new", HOME)
    until_waiting(ap)
    assert ap.calibrate_at(2, HOME) is None  # The wait keeps no other thread out.
    gate.set()
    assert call.result(10).pose == Pose2D(-2, 0, 0)


def test_that_wait_ends(sim, ap):
    sim.faults.hold(on="LFA")
    ap.find_async(6, "P", HOME)
    ap._session.timeout = 0.02
    with pytest.raises(ReplyTimeout, match="GP was not sent") as caught:
        ap.get_pose(7, "P", HOME)
    assert (caught.value.outcome_unknown, keys(sim)) == (False, ["LFA"])


@pytest.mark.parametrize("next_part", ["B", "A"])
def test_a_find_waits_for_a_pose_that_is_being_computed_from_its_finder(sim, ap, pool, next_part):
    find(sim, ap, "A")
    gate = sim.faults.hold(on="GPA")
    pending = ap.get_pose_async(7, "A", HOME)
    call = pool.submit(ap.find, 5, next_part, HOME)
    until_waiting(ap)
    assert keys(sim) == ["LF", "LF", "GPA"]
    gate.set()
    assert (call.result(10).part_id, pending.done()) == (next_part, True)


def test_close_ends_that_wait_and_the_find_is_not_sent(sim, ap, pool):
    find(sim, ap, "A")
    sim.faults.hold(on="GPA")
    ap.get_pose_async(7, "A", HOME)
    call = pool.submit(ap.find, 5, "B", HOME)
    until_waiting(ap)
    ap.close()
    with pytest.raises(LinkError, match="closed during the call"):
        call.result(10)
    assert keys(sim) == ["LF", "LF", "GPA"]


@pytest.mark.parametrize("later", [False, True])
def test_a_failed_find_stops_computing_until_the_part_is_found(sim, ap, later):
    find(sim, ap, "P")
    sim.place_part(None)
    with pytest.raises(NothingFound):
        ap.find_async(6, "P", HOME).result() if later else ap.find(6, "P", HOME)
    assert_unsafe(sim, ap, "P", "step 6 failed")
    find(sim, ap, "P", x=3)
    assert ap.get_pose(7, "P", HOME).pose == Pose2D(-3, 0, 0)


def test_so_does_a_find_whose_reply_was_lost(sim, ap):
    find(sim, ap, "A")
    sim.faults.drop()
    with pytest.raises(LinkError):
        ap.find(6, "B", HOME)
    assert_unsafe(sim, ap, "B", "step 6 failed")
    assert_unsafe(sim, ap, "A", "may have restarted")


def test_a_find_that_could_not_connect_counts_as_failed(sim, ap):
    find(sim, ap, "A")
    sim.stop()
    with pytest.raises(LinkError):
        ap.find(6, "B", HOME)
    sim.start()
    assert_unsafe(sim, ap, "B", "step 6 failed")
    assert_unsafe(sim, ap, "A", "may have restarted")


def test_a_find_that_the_client_held_back_counts_as_failed(sim, ap):
    ap.find(5, "B", HOME)
    find(sim, ap, "A")
    with pytest.raises(Unsafe, match="step 5 was last used for 'A'"):
        ap.find_and_get_pose(6, 7, "B", HOME)
    assert_unsafe(sim, ap, "B", "not sent")


def test_so_does_one_that_had_no_results_connection():
    with scripted() as (ap, _):
        with pytest.raises(Unsupported):
            ap.find_async(6, "P", HOME)
        with pytest.raises(Unsafe):
            ap.get_pose(7, "P", HOME)


@pytest.mark.parametrize("stalls_at", [7, 9])
def test_so_do_the_finds_that_a_broken_off_workflow_never_reached(stalls_at):
    def at(step):
        if step == stalls_at:
            raise RuntimeError
        return HOME

    finders = ["Features0", "Features1"]
    with AlignPlusSim(AlignPlusSim.ASSEMBLY) as sim, sim.client() as ap:
        ap.align(finders, 11, part_id="A", at=HOME)
        with pytest.raises(RuntimeError):
            ap.align(finders, 11, part_id="B", at=at)
        with pytest.raises(Unsafe, match="not sent"):
            ap.get_pose(11, "B", HOME)
        assert ap.align(finders, 11, part_id="B", at=HOME).part_id == "B"


def test_an_image_that_was_never_processed_stops_computing(sim, ap):
    find(sim, ap, "P")
    ap.find(5, "P", HOME)
    assert_unsafe(sim, ap, "P", "step 5 was never processed")


def test_a_find_for_the_next_part_ends_computing_for_this_one(sim, ap):
    find(sim, ap, "A")
    ap.find(5, "B", HOME)
    assert_unsafe(sim, ap, "A", "step 5 was last used for 'B'")


@pytest.mark.parametrize(
    ("key", "status"), [("LF", -63006), ("LF", -61000), ("LFGP", -71008), ("LFGP", -72001)]
)
def test_even_if_it_failed_once_it_had_begun(sim, key, status):
    with sim.client(application=None, retry=Retry(attempts=1)) as ap:
        ap.find(6, "A", HOME)
        sim.faults.status(status, on=key)
        with pytest.raises(StatusError):
            ap.find(6, "B", HOME) if key == "LF" else ap.find_and_get_pose(6, 7, "B", HOME)
        assert_unsafe(sim, ap, "A", "last used for 'B'")


def test_but_not_if_the_finder_was_busy(sim):
    with sim.client(application=None, retry=Retry(attempts=1)) as ap:
        sim.place_part((1, 0, 0))
        gate = sim.faults.hold(on="LFA")
        ap.find_async(6, "A", HOME)
        with pytest.raises(Busy):
            ap.find_async(6, "B", HOME).result()
        with pytest.raises(Busy):
            ap.find_and_get_pose(6, 7, "C", HOME)
        gate.set()
        assert ap.get_pose(7, "A", HOME).pose == Pose2D(-1, 0, 0)
        assert_unsafe(sim, ap, "B", "failed")


def test_an_older_find_that_ends_later_does_not_hide_that_the_latest_failed(sim, ap):
    gate = sim.faults.hold(on="LFA")
    first, second = ap.find_async(6, "P", HOME), ap.find_async(6, "P", HOME)
    with pytest.raises(Busy):
        second.result()
    with pytest.raises(KeyError):
        ap.inspect([[5, 6]], 7, part_id="P", at={}.__getitem__)
    gate.set()
    first.result()
    assert_unsafe(sim, ap, "P", "failed")


def test_nor_does_its_failure_spoil_the_latest(dialled):
    lfa, gp = "LFA,6,P,0,0,0,0,0,0", "GP,2007,P,Abs,0,0,0,0,0,0"
    with scripted((lfa, "1"), (lfa, "2"), (gp, "GP,1,3,P,4,5,0,6,0,0"), **dialled.option) as (
        ap,
        _,
    ):
        ap.find_async(6, "P", HOME)
        ap.find_async(6, "P", HOME)
        dialled.send("LFA,1,2,P", "LFA,-63002,1,P")
        assert ap.get_pose(7, "P", HOME).pose == Pose2D(4, 5, 6)


def test_features_per_part_lets_a_finder_go_on_to_the_next_part(sim):
    with sim.client(features_per_part=True) as ap:
        find(sim, ap, "A")
        find(sim, ap, "B")
        sim.faults.hold(on="GPA")
        ap.get_pose_async(7, "A", HOME)
        sim.place_part(None)
        with pytest.raises(NothingFound):
            ap.find(6, "C", HOME)
        assert_unsafe(sim, ap, "C", "failed")
        assert keys(sim)[-2:] == ["GPA", "LF"]


def test_a_part_that_another_controller_found_can_be_computed(sim):
    with sim.client(external_finds=True) as ap, sim.client(results_listen=None) as other:
        find(sim, ap, "mine")
        find(sim, other, "theirs", x=4)
        assert ap.get_pose(7, "theirs", HOME).pose == Pose2D(-4, 0, 0)


def test_a_part_that_was_never_found_is_refused(sim, ap):
    find(sim, ap, "SN1")
    assert_unsafe(sim, ap, "SN2", "has not found the part.*external_finds=True")


def test_so_is_a_camera_position_that_is_left_out(sim, ap):
    find(sim, ap, "SN1")
    ap.find(6, "SN2", HOME)
    assert_unsafe(sim, ap, "SN2", "has not found the part at step 5")


def test_even_if_an_earlier_part_had_the_same_id(sim, ap):
    find(sim, ap, "P")
    ap.find(6, "P", HOME)
    assert_unsafe(sim, ap, "P", "step 5 was used up")


def test_the_only_computing_task_needs_every_finder_before_the_stage_moves():
    with AlignPlusSim(AlignPlusSim.ASSEMBLY) as sim, sim.client() as ap:
        with pytest.raises(Unsafe, match="needs a find at step 7"):
            ap.align("Features1", "Alignment0", part_id="P", at=pytest.fail)
        for step in (7, 8):
            ap.find(step, "P", HOME)
        with pytest.raises(Unsafe, match="not found the part at step 9"):
            ap.get_pose("Alignment0", "P", HOME)
        assert keys(sim) == ["LF", "LF"]
        assert ap.align("Features1", "Alignment0", part_id="P", at=HOME).part_id == "P"


def test_an_export_says_which_finders_each_task_needs():
    application = Application.from_text(TWO_STATIONS)
    with AlignPlusSim(application.to_text()) as sim, sim.client() as ap:
        for step, part in ((7, "A"), (8, "A"), (9, "A"), (10, "A"), (7, "B"), (8, "B")):
            ap.find(step, part, HOME)
        assert ap.get_pose("Lid", "A", HOME).part_id == "A"
        assert ap.measure("Gauge", "B")
        with pytest.raises(Unsafe, match="step 7 was last used for 'B'"):
            ap.measure("Gauge", "A")
        with pytest.raises(Unsafe, match="has not found the part"):
            ap.get_pose("Lid", "B", HOME)


def test_training_ends_computing_for_the_last_part(sim, ap):
    find(sim, ap, "P")
    ap.train("Features0")
    assert_unsafe(sim, ap, "P", "last used for training")


@pytest.mark.parametrize("in_one_step", [False, True])
@pytest.mark.parametrize("noticed", [False, True])
def test_an_image_from_before_a_restart_is_not_computed_from(in_one_step, noticed):
    def compute(ap):
        if in_one_step:
            return ap.find_and_get_pose(6, 7, "SN1", HOME)
        ap.find(6, "SN1", HOME)
        return ap.get_pose(7, "SN1", HOME)

    with AlignPlusSim() as sim, sim.client() as ap:
        ap.find(5, "SN1", HOME)
        sim.restart()
        until(lambda: not ap._wire.link.is_alive())
        if noticed:
            ap.close()
        with pytest.raises(Unsafe, match="may have restarted"):
            compute(ap)
        assert not {"GP", "LFGP"} & set(keys(sim))
        ap.find(5, "SN1", HOME)
        assert compute(ap).part_id == "SN1"


OTHER_PROGRAM = """
import sys
from visionclient import AlignPlus
with AlignPlus.tcp("localhost", int(sys.argv[1])) as ap:
    ap.align([[5, 6]], 7, part_id="P", at=(0, 0, 0))
"""


def test_a_find_by_another_program_on_this_computer_is_noticed(sim, ap):
    find(sim, ap, "P", x=1)
    sim.place_part((2, 0, 0))
    subprocess.run([sys.executable, "-c", OTHER_PROGRAM, str(sim.port)], check=True, timeout=60)
    assert_unsafe(sim, ap, "P", "another client on this computer")
    find(sim, ap, "P", x=3)
    assert ap.get_pose(7, "P", HOME).pose == Pose2D(-3, 0, 0)


def test_so_is_one_between_two_camera_positions(sim, ap):
    with sim.client(results_listen=None) as other:
        ap.find(5, "A", HOME)
        other.find(6, "B", HOME)
        with pytest.raises(Unsafe, match="another client on this computer"):
            ap.find_and_get_pose(6, 7, "A", HOME)


def test_and_one_while_a_result_is_being_computed(sim, ap):
    with sim.client(results_listen=None) as other:
        find(sim, ap, "A")
        gate = sim.faults.hold(on="GPA")
        pending = ap.get_pose_async(7, "A", HOME)
        other.find(6, "B", HOME)
        gate.set()
        with pytest.raises(Unsafe, match="meanwhile"):
            pending.result()


def test_a_workflow_keeps_another_client_from_its_finder(sim, ap, pool):
    def at(step):
        with pytest.raises(Busy, match=r"held by align\(\)"):
            pool.submit(other.find, 6, "B", HOME).result(10)
        return HOME

    with sim.client(results_listen=None) as other:
        other._session.timeout = 0.01
        sim.place_part((1, 0, 0))
        assert ap.align("Features0", 7, part_id="A", at=at).pose == Pose2D(-1, 0, 0)


@pytest.mark.parametrize("compute", COMPUTING)
def test_the_next_part_with_the_same_id_and_no_find_is_refused(sim, ap, compute):
    find(sim, ap, "P")
    if isinstance(first := compute(ap, "P"), Pending):
        first.result()
    with pytest.raises(Unsafe, match="answered already"):
        compute(ap, "P")
    find(sim, ap, "P", x=2)
    assert ap.get_pose(7, "P", HOME).pose == Pose2D(-2, 0, 0)


def test_one_find_answers_each_different_question(sim, ap):
    sim.place_part((1, 0, 0))
    assert ap.inspect("Features0", 7, part_id="P", at=HOME)
    sim.faults.status(-71000, on="GP")
    with pytest.raises(StatusError):
        ap.get_pose(7, "P", HOME)
    assert ap.get_pose(7, "P", HOME).pose == Pose2D(-1, 0, 0)
    assert ap.get_pose(7, "P", HOME, user_string="left").pose == Pose2D(-1, 0, 0)
    assert [ap.get_pose(7, "P", (x, 0, 0), mode="off").pose.x for x in (0, -1)] == [-1, 0]
    assert [ap.get_poses(7, "P", HOME, regions=[n])[0].index for n in (0, 1)] == [0, 1]


def test_a_task_whose_finders_nobody_has_named_needs_them_all():
    with AlignPlusSim(AlignPlusSim.ASSEMBLY + "\nStepID = 20 Gauge") as sim, sim.client() as ap:
        for step in (7, 8):
            ap.find(step, "P", HOME)
        with pytest.raises(Unsafe, match=r"not found the part at step 9.*declare_finders"):
            ap.get_pose("Alignment0", "P", HOME)
        ap.declare_finders("Gauge", "Features0")
        assert ap.measure("Gauge", "P")
        for step in (9, 10):
            ap.find(step, "P", HOME)
        assert ap.get_pose("Alignment0", "P", HOME).part_id == "P"


def test_two_callbacks_that_use_each_others_finder_do_not_wait_for_ever(pool):
    both_have_begun = threading.Barrier(2)

    def station(own, other, task):
        def at(step):
            both_have_begun.wait(10)
            ap.find(other, "look", HOME)
            return HOME

        return ap.align(own, task, part_id=own, at=at)

    steps = "StepID=1 Features0\nStepID=2 Features1\nStepID=3 Left\nStepID=4 Right"
    with AlignPlusSim(steps) as sim, sim.client() as ap:
        left = pool.submit(station, "Features0", "Features1", "Left")
        right = pool.submit(station, "Features1", "Features0", "Right")
        (error,) = filter(None, (left.exception(10), right.exception(10)))
    assert isinstance(error, Busy) and "another station's finder" in str(error)
