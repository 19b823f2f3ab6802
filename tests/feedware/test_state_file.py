"""That the arm is inside the feeder outlives the client."""

import json

import pytest

import visionclient as vc
from tests.feedware.scripts import changes
from tests.feedware.test_production import Crash, one, produce
from visionclient.sim import SimRobot

CLEAR = '{"format": "visionclient feeder state", "version": 1, "arm_inside": false}\n'
INSIDE = CLEAR.replace("false", "true")
CONFIRMED = CLEAR.replace("}", ', "signal_may_be_high": true}')
STOPS = {'SM"Stop"0', "SIT0121"}


class Output:
    def __init__(self, sim):
        self.sim = sim

    def __call__(self, high):
        self.sim.set_pick_signal(high)

    def read(self):
        return self.sim.pick_signal


@pytest.fixture
def file(tmp_path):
    return tmp_path / "feeder.json"


def test_a_file_from_another_computer_keeps_the_feeder_still(sim, fw, file):
    file.write_text(INSIDE)
    sim.set_pick_signal(True)
    for call in (
        lambda fw: produce(fw, sim, state_file=file).__enter__(),
        lambda fw: fw.purge(pick_signal=sim.set_pick_signal, state_file=file),
        lambda fw: fw.calibrate(SimRobot(), state_file=file),
    ):
        with sim.client() as new, pytest.raises(vc.Unsafe, match=r"feeder\.json.*--state-file"):
            call(new)
    assert sim.pick_signal and set(changes(sim)) == STOPS and file.read_text() == INSIDE
    fw.confirm_arm_clear()
    with produce(fw, sim, state_file=file) as feeder:
        assert one(feeder) == sim.picked[-1]


def test_the_file_follows_each_pick_and_the_users_word(sim, fw, file):
    with pytest.raises(Crash), produce(fw, sim, state_file=file) as feeder:
        assert file.read_text() == CLEAR
        with feeder.pick():
            fw.confirm_arm_clear()
            assert file.read_text() == INSIDE
        assert file.read_text() == CLEAR
        with feeder.pick():
            raise Crash
    assert file.read_text() == INSIDE
    fw.confirm_arm_clear()
    assert file.read_text() == CONFIRMED and list(file.parent.iterdir()) == [file]
    file.write_text(INSIDE)  # An old confirmation does not cover another program's later pick.
    with pytest.raises(vc.Unsafe):
        produce(fw, sim, state_file=file).__enter__()


def test_the_file_follows_a_calibration(sim, fw, file):
    seen = set()
    robot = SimRobot(on_place=lambda _: seen.add(file.read_text()))
    fw.calibrate(robot, points=[1], state_file=file)
    assert seen == {INSIDE} and file.read_text() == CLEAR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "cannot be read"),
        (CLEAR[:-5], "cannot be read"),
        (CLEAR[:-7] + "[" * 4000, "cannot be read"),
        (CLEAR.replace("1", "2"), "version 2"),
        (CLEAR.replace("false", "null"), "has not ended"),
    ],
    ids=range(5),
)
def test_a_file_that_cannot_be_judged_is_no_proof(sim, fw, file, text, words):
    file.write_text(text)
    with pytest.raises(vc.Unsafe, match=words):
        produce(fw, sim, state_file=file).__enter__()
    assert file.read_text() == text and set(changes(sim)) == STOPS


@pytest.mark.parametrize("text", ["[]", "x = 5", "a" * 5000], ids=range(3))
def test_another_kind_of_file_is_never_replaced(sim, fw, file, text):
    file.write_text(text)
    fw.confirm_arm_clear()
    with pytest.raises(ValueError, match=r"feeder\.json"):
        produce(fw, sim, state_file=file).__enter__()
    assert file.read_text() == text and not changes(sim)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_has_saved(sim, fw, file, encoding):
    file.write_text(json.dumps(json.loads(CLEAR), indent=2), encoding, newline="\r\n")
    with produce(fw, sim, state_file=file):
        assert sim.automatic


def test_a_file_that_cannot_be_written_keeps_the_robot_out(sim, fw, file):
    with pytest.raises(FileNotFoundError):
        produce(fw, sim, state_file=file / "no folder").__enter__()
    assert not changes(sim)
    with pytest.raises(OSError), produce(fw, sim, state_file=file) as feeder:
        file.unlink()
        file.parent.rmdir()
        with feeder.pick():
            pytest.fail("The block ran.")


@pytest.mark.parametrize("confirmed_first", [False, True])
def test_a_signal_that_is_found_high_stays_high_until_the_user_says(sim, fw, confirmed_first):
    signal = Output(sim)
    signal(True)
    if not confirmed_first:
        with pytest.raises(vc.Unsafe, match="signal is high"):
            produce(fw, sim, pick_signal=signal).__enter__()
        with sim.client() as other:
            with pytest.raises(vc.Unsafe, match="signal is high"):
                other.purge(pick_signal=signal)
            other.stop(pick_signal=signal)
        assert sim.pick_signal and set(changes(sim)) == STOPS
    fw.confirm_arm_clear()
    with produce(fw, sim, pick_signal=signal):
        assert not sim.pick_signal
    signal(True)  # The confirmation has been used up.
    with pytest.raises(vc.Unsafe, match="signal is high"):
        produce(fw, sim, pick_signal=signal).__enter__()


def test_a_signal_behind_a_wrapper_is_still_read(sim, fw):
    class Wrapper:
        def __call__(self, high):
            signal(high)

        def __getattr__(self, name):
            return getattr(signal, name)

    signal = Output(sim)
    signal(True)
    with pytest.raises(vc.Unsafe, match="signal is high"):
        produce(fw, sim, pick_signal=Wrapper()).__enter__()


def test_a_signal_whose_level_is_unknown_is_no_proof(sim, fw):
    signal = Output(sim)
    signal.read = lambda: None
    with pytest.raises(vc.Unsafe, match="gave None"):
        produce(fw, sim, pick_signal=signal).__enter__()


@pytest.mark.parametrize("text", [CLEAR, INSIDE])
def test_a_restarted_program_that_first_stops_the_feeder(sim, fw, file, text):
    file.write_text(text)
    sim.set_pick_signal(True)
    fw.stop(pick_signal=sim.set_pick_signal, state_file=file)
    assert sim.pick_signal == (text == INSIDE) and file.read_text() == text
