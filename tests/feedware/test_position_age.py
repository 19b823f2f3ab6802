"""A position is given only while it can still be true."""

import time

import pytest

import visionclient as vc
from tests.feedware.scripts import pick_line
from tests.feedware.test_production import one
from visionclient._core.call import Waiter
from visionclient.feedware.codec import read_pick
from visionclient.feedware.stream import Tasks


class Stream:
    """A run's tasks, on clocks that only the test moves."""

    def __init__(self, monkeypatch):
        self.now = self.slept = 0.0
        monkeypatch.setattr("visionclient.feedware.stream.monotonic", lambda: self.now)
        monkeypatch.setattr("visionclient.feedware.stream.time", lambda: self.now + self.slept)
        self.tasks = Tasks(Waiter("the camera"), timeout=5)

    def listen(self, seconds, line=None, size=37):
        for _ in range(round(seconds / 0.02)):
            self.now += 0.02
            self.tasks.polled(0)
        if line:
            self.tasks.polled(size)
            self.tasks.take(line)

    def x(self):
        task = self.tasks.use_offer()
        return task and read_pick(task.line).poses[0].x


@pytest.fixture
def stream(monkeypatch):
    return Stream(monkeypatch)


@pytest.mark.parametrize(
    ("gaps", "silence", "x"),
    [
        ([0.1] * 5, 0.2, 1),
        ([0.1] * 5, 0.4, None),
        ([0.1] * 5, 3, None),
        ([0.1, 0.1, 0.1, 4, 0.1], 3, None),
        ([1.5] * 5, 3, 1),
        ([3] * 5, 5.5, None),
        ([0.1], 0.8, 1),
        ([0.1], 3, None),
    ],
)
def test_a_line_is_too_old_once_the_camera_has_missed_its_own_pace(stream, gaps, silence, x):
    for gap in gaps:
        stream.listen(gap, pick_line(1))
    stream.listen(silence)
    assert stream.x() == x


@pytest.mark.parametrize("clock", ["now", "slept"])
def test_lines_that_waited_for_a_suspended_process_are_void(stream, clock):
    stream.listen(0.1, pick_line(1))
    setattr(stream, clock, getattr(stream, clock) + 0.9)
    assert stream.x() is None  # The pick may wake before the reader does.
    for _ in range(5):
        stream.listen(0.1, pick_line(2), size=65536)
        assert stream.x() is None
    stream.listen(0.02, pick_line(2))
    assert stream.x() is None
    stream.listen(0.3, pick_line(3))
    assert stream.x() == 3


def test_a_short_hold_up_counts_towards_a_lines_age(stream):
    for _ in range(5):
        stream.listen(0.02, pick_line(1))
    stream.now += 0.4
    stream.listen(0, pick_line(2))
    assert stream.x() is None
    stream.listen(0.02, pick_line(3))
    assert stream.x() == 3


def test_the_reader_notices_that_it_was_held_up(sim, fw, feeder, monkeypatch):
    sim.silent = True
    assert fw.camera.get_value("L0")  # This voids the lines so far.
    monkeypatch.setattr("visionclient.feedware.stream._CATCH_UP", 1000)
    monkeypatch.setattr("visionclient.feedware.stream.time", lambda: time.time() + 60)
    sim.emit(pick_line(1))
    fw.camera.online()
    with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
        one(feeder, 0)


def test_the_position_from_before_a_flip_is_never_given(sim, fw, feeder):
    sim.force("L000", pick_line(1).decode())
    sim.force("M016", 1)
    fw.feeder_command("flip", wait=False)
    for state in (1, 0):  # The motion has not begun, and then it has not ended.
        sim.force("M016", state)
        reads = len(sim.commands)
        while len(sim.commands) == reads:
            with pytest.raises((vc.NothingFound, vc.ReplyTimeout)):
                one(feeder, 0.02)
    sim.force("L000", pick_line(2).decode())
    sim.force("M016", 1)
    assert one(feeder).x == 2
