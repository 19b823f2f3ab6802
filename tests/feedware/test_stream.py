"""Production against literal bytes: which line counts, and what is told apart."""

import contextlib
import threading

import pytest

import visionclient as vc
from tests.feedware.scripts import IDLE, PICK, STOP, feedware, pick_line, start, state
from tests.insight.scripts import CATCH_UP, LOGIN, ask, done
from tests.peers import CLOSE
from visionclient._core.call import Waiter
from visionclient.feedware.stream import Tasks


@contextlib.contextmanager
def producing(*steps, **options):
    with feedware(*steps, *STOP, **options) as fw:
        fw.signals = []
        with fw.production("washer.job", pick_signal=fw.signals.append) as feeder:
            yield fw, feeder


def x_of_next(feeder, timeout=20):
    with feeder.pick(timeout) as pick:
        return pick.poses[0].x


def test_the_manuals_start_up_pick_and_stop():
    def signal(high):
        signals.append((high, fw._session.link.journal.last_frames()[-2]))

    signals = []
    with (
        feedware(*start(pick_line(1)), *PICK, *STOP) as fw,
        fw.production("washer.job", pick_signal=signal) as feeder,
        feeder.pick() as pick,
    ):
        assert pick.poses == (vc.Pose2D(1, -20.5, 90),)
        assert signals[-1][0] is True
    assert [high for high, _ in signals] == [False, True, False, False]
    assert signals[0][1] == signals[-1][1] == r"> SIT0121\r\n"


def test_a_camera_that_is_offline_already_and_slow_to_initialise():
    steps = start()
    steps[2:4] = [ask(b"GO", b"0")]
    steps[6:6] = [state(b"M017", b"-1.000"), state(b"M017", b"0.000")]
    with producing(*steps) as (fw, _):
        assert fw.signals == [False]


def test_only_the_newest_line_counts():
    lines = pick_line(1), pick_line(2), b"", pick_line(3), b""
    voiding = ask(b"GO", b"1", pick_line(4), b"NoPart")
    with producing(*start(*lines), ask(b"GO"), voiding) as (_, feeder):
        assert x_of_next(feeder) == 3
        with pytest.raises(vc.NothingFound):
            x_of_next(feeder, 0.02)


def test_lines_from_before_the_signal_fell_are_void_even_if_they_come_after_it():
    fresh = threading.Event()
    voiding = (*ask(b"GO", pick_line(1), b"", pick_line(1), b"1"), fresh, pick_line(2) + b"\r\n")
    steps = *start(pick_line(1)), ask(b"GO"), voiding, ask(b"GO"), ask(b"GO", b"-6"), *CATCH_UP
    with producing(*steps) as (_, feeder):
        assert x_of_next(feeder) == 1
        with pytest.raises(vc.ReplyTimeout, match="silent"):
            x_of_next(feeder, 0.06)
        fresh.set()
        assert x_of_next(feeder) == 2


def test_the_position_is_the_newest_one_after_the_signal_has_risen():
    steps = *start(pick_line(1)), ask(b"GO", b"NoPart", pick_line(2), b"1"), ask(b"GO")
    with producing(*steps) as (fw, feeder):
        assert x_of_next(feeder) == 2
        assert fw.signals == [False, True, False]


def test_a_camera_that_has_gone_offline_as_the_signal_rose_gives_no_position():
    with producing(*start(pick_line(1)), ask(b"GO", b"0"), ask(b"GO", b"0")) as (fw, feeder):
        with pytest.raises(vc.ReplyTimeout, match="online"):
            x_of_next(feeder, 0.2)
        assert fw.signals == [False, True, False]


def test_a_part_that_is_gone_once_the_signal_has_risen_is_not_given():
    gone = ask(b"GO", b"NoPart", b"1"), ask(b"GO", b"1", pick_line(3))
    with producing(*start(pick_line(1)), *gone, *PICK) as (fw, feeder):
        assert x_of_next(feeder) == 3
        assert fw.signals == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("line", "kind"), [(b"ERROR", vc.DeviceFault), (pick_line(101), vc.OutOfBounds)]
)
def test_a_bad_line_as_the_signal_rises_is_no_robot_fault(line, kind):
    bad = ask(b"GO", line, b"1"), ask(b"GO", b"1", pick_line(3))
    steps = *start(pick_line(1)), *bad, *PICK
    with producing(*steps, limits=[(0, 100), (-50, 0)]) as (fw, feeder):
        with pytest.raises(kind):
            x_of_next(feeder)
        assert fw.signals == [False, True, False]
        assert x_of_next(feeder) == 3


@pytest.mark.parametrize("order", [(1, 101), (101, 1)])
def test_a_position_outside_the_limits_does_not_withhold_its_partner(order):
    line = b"Pick;N2;" + b"".join(pick_line(x)[5:] for x in order)
    with producing(*start(line), *PICK, limits=[(0, 100), (-50, 0)]) as (_, feeder):
        with feeder.pick() as pick:
            assert pick.poses == (vc.Pose2D(1, -20.5, 90),)


def test_the_task_cells_old_value_does_not_pass_for_a_streamed_position():
    read = ask(b"GVL000", b"1", b"NoPart", pick_line(1)), ask(b"GO")
    failed = ask(b"GVL000", b"1", b"NoPart"), ask(b"GO", b"#ERR", b"1")
    with producing(*start(), *read, *failed) as (fw, feeder):
        assert fw.camera.get_value("L0") == "NoPart"
        with pytest.raises(vc.ReplyTimeout):
            x_of_next(feeder, 0.06)
        with pytest.raises(vc.DeviceFault, match="#ERR"):
            fw.camera.get_value("L0")


def test_a_feeder_command_voids_the_position_found_before_it():
    flip = *done(b"SSE000x=5", b"SE7"), ask(b"GO", pick_line(1), b"1", b"NoPart")
    with producing(*start(pick_line(1)), *flip) as (fw, feeder):
        fw.feeder_command("flip", wait=False)
        with pytest.raises(vc.NothingFound):
            x_of_next(feeder, 0.02)


def test_a_position_streamed_before_the_motion_began_is_void_after_it():
    flip = ask(b"SIT0121"), *IDLE, *done(b"SSE000x=5", b"SE7")
    motion = ask(b"GVM016", pick_line(1), b"1", b"1.000"), state(b"M016", b"0.000"), state(b"M016")
    going_on = state(b"E000", b"x=5"), *done(b"GO", b"SIT0120")
    with producing(*start(), *flip, *motion, *going_on) as (fw, feeder):
        fw.feeder_command("flip")
        with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
            x_of_next(feeder, 0)


@pytest.mark.parametrize("command", [b"SO0", b"LF7bolt.job", b"SJ7", b"SE7", b"SW7"])
def test_the_cameras_own_commands_void_a_position_that_they_outdate(command):
    with producing(*start(pick_line(1)), ask(command, pick_line(1), b"1")) as (fw, feeder):
        fw.camera.raw(command.decode())
        with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
            x_of_next(feeder, 0)


def test_lines_before_the_answer_to_start_are_an_earlier_streams():
    with producing(*start(before=[pick_line(1)])) as (_, feeder):
        with pytest.raises(vc.ReplyTimeout) as caught:
            x_of_next(feeder, 0.06)
        assert caught.value.frames


@pytest.mark.parametrize(
    ("line", "kind"),
    [
        (b"STOP", vc.Stopped),
        (b"ERROR", vc.DeviceFault),
        (b"Pick;X+1;", vc.ProtocolError),
        (b"Pick", vc.ProtocolError),
        (b"\x00garbage", vc.ProtocolError),
        (pick_line(101), vc.OutOfBounds),
        (b"Pick;N2;" + pick_line(101)[5:] + b"X+001.000;Y+000.001;C+000.000;", vc.OutOfBounds),
    ],
)
def test_a_bad_line_raises_once_and_production_goes_on(line, kind):
    steps = *start(line), ask(b"SE8", pick_line(100), b"1"), *PICK
    with producing(*steps, limits=[(0, 100), (-50, 0)]) as (fw, feeder):
        with pytest.raises(vc.VisionError) as caught:
            x_of_next(feeder)
        assert caught.type is kind
        assert fw.signals == [False]
        with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
            x_of_next(feeder, 0)
        fw.camera.trigger(wait=False)
        assert x_of_next(feeder) == 100


def test_tasks_before_inside_and_after_a_reply():
    read = ask(b"GVM016", b"NoPart", b"1", b"STOP", pick_line(1), b"0.000", pick_line(2))
    with producing(*start(), read, *PICK) as (fw, feeder):
        assert fw.camera.get_float("M16") == 0
        assert x_of_next(feeder) == 2


@pytest.mark.parametrize("text", ["ERROR", pick_line(7).decode()])
def test_a_cell_that_holds_a_task_is_read_during_production(sim, fw, feeder, text, monkeypatch):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.02)
    sim.cells["A1"] = text
    assert fw.camera.get_value("A1") == text
    with feeder.pick() as pick:
        assert pick.poses[0] == sim.parts[0]


def test_a_cell_that_holds_a_position_is_offered_to_no_pick(monkeypatch):
    monkeypatch.setattr("visionclient.insight.wire._QUIET", 0.02)
    xml = b"<String>" + pick_line(7) + b"</String>"
    read = ask(b"GVA001", b"1", pick_line(7)), *CATCH_UP
    again = ask(b'EV GetCellValue("A001")', b"1", b"%d" % len(xml), xml), *CATCH_UP
    with producing(*start(), *read, *again) as (fw, feeder):
        assert fw.camera.get_value("A1", lines=1) == pick_line(7).decode()
        with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
            x_of_next(feeder, 0)


@pytest.mark.parametrize("value", [b"7.000", b"1", b"STOP"])
def test_a_value_is_told_from_a_stream_that_an_earlier_program_left_running(value):
    with feedware(ask(b"GVA000", b"1", b"STOP", value), *CATCH_UP) as fw:
        assert fw.camera.get_value("A0", lines=1) == value.decode()


def test_half_a_task_is_in_step_and_half_of_anything_else_is_not():
    steps = (b"SE8\r\n", b"1\r\nNoPa"), (b"SE8\r\n", b"rt\r\n1\r\n-"), *LOGIN, ask(b"GO")
    with feedware(*steps) as fw:
        fw.camera.trigger(wait=False)
        fw.camera.trigger(wait=False)
        assert fw.camera.online()


def test_a_link_lost_after_a_good_pick_is_the_next_picks_error():
    with producing(*start(pick_line(1)), ask(b"GO"), (b"GO\r\n", CLOSE), *LOGIN) as (fw, feeder):
        assert x_of_next(feeder) == 1
        for _ in range(2):
            with pytest.raises(vc.LinkError, match=r"start production\(\) again"):
                x_of_next(feeder)
        assert fw.signals == [False, True, False]


def test_a_command_that_times_out_ends_the_stream():
    with producing(*start(pick_line(1)), (b"SW8\r\n",), *LOGIN) as (fw, feeder):
        with pytest.raises(vc.ReplyTimeout):
            fw.camera.raw("SW8", timeout=0.05)
        with pytest.raises(vc.LinkError):
            x_of_next(feeder)


def test_an_endless_line_ends_the_stream():
    steps = start()
    steps[-1] += (b"x" * (2**20 + 1),)
    with producing(*steps, *LOGIN) as (_, feeder), pytest.raises(vc.ProtocolError, match="MiB"):
        x_of_next(feeder)


def test_silence_is_judged_by_the_cameras_own_pace(monkeypatch):
    def verdict(at):
        now[0] = at
        assert not tasks.await_offer(0)
        return type(tasks.why_no_part(0, ""))

    now = [0.0]
    monkeypatch.setattr("visionclient.feedware.stream.monotonic", lambda: now[0])
    tasks = Tasks(Waiter("the camera"), timeout=5)
    assert [verdict(0.01), verdict(1)] == [vc.NothingFound, vc.ReplyTimeout]
    tasks.take(b"NoPart")
    assert verdict(1.2) is vc.NothingFound
    tasks.take(b"NoPart")
    assert [verdict(2), verdict(3)] == [vc.NothingFound, vc.ReplyTimeout]
    tasks.void()
    tasks.camera_let_go()  # No line can come while the signal is high.
    assert verdict(3.5) is vc.NothingFound
    tasks.take(pick_line(1))
    assert verdict(9) is vc.ReplyTimeout  # A position older than the timeout is not given.
