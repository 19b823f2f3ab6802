"""The user's functions: those that never run, those that report failure, and their exceptions."""

from concurrent.futures import Future
from unittest import mock

import pytest
from pymodbus.pdu import ExceptionResponse

import visionclient as vc
from tests.feedware.scripts import sent
from tests.feedware.test_production import one, produce, still
from visionclient.sim import SimRobot


async def never_runs(*_):
    pass


class Frozen(Exception):
    def __setattr__(self, name, value):
        raise AttributeError(name)


def test_an_async_function_is_refused_before_anything_is_sent(sim, fw):
    robot = SimRobot()
    robot.put_back = never_runs
    for call in (
        lambda: produce(fw, sim, pick_signal=never_runs),
        lambda: fw.stop(pick_signal=never_runs),
        lambda: fw.purge(pick_signal=never_runs),
        lambda: fw.calibrate(robot),
    ):
        with pytest.raises(TypeError, match="awaitable"):
            call()
    assert not sim.commands


def test_a_function_that_returns_an_awaitable_does_not_count_as_done(sim, fw):
    with pytest.raises(TypeError, match="awaitable"):
        produce(fw, sim, pick_signal=lambda high: never_runs()).__enter__()
    assert "SIT0120" not in sent(sim)
    with pytest.raises(TypeError, match="awaitable"), produce(fw, sim) as feeder:
        feeder.pick_all(lambda pick: never_runs())
    assert still(sim) and not sim.picked


@pytest.mark.parametrize("failure", [False, ExceptionResponse(5, 2)])
def test_a_signal_that_reports_failure_keeps_the_robot_out(sim, fw, failure):
    with produce(fw, sim, pick_signal=lambda high: failure if high else None) as feeder:
        with pytest.raises(vc.Unsafe, match=r"pick_signal\(True\) returned"), feeder.pick():
            pytest.fail("The block ran.")
        assert still(sim)


def test_a_mock_is_not_taken_for_a_signal_that_can_be_read(sim, fw):
    with produce(fw, sim, pick_signal=mock.Mock(side_effect=sim.set_pick_signal)) as feeder:
        assert one(feeder) == sim.picked[0]


def test_an_action_that_returns_false_is_a_robot_fault(sim, feeder):
    with pytest.raises(vc.Unsafe, match="action returned False"):
        feeder.pick_all(lambda pick: False)
    assert still(sim) and sim.pick_signal


@pytest.mark.parametrize("method", ["place", "put_back"])
def test_a_calibration_move_that_returns_false_is_a_robot_fault(sim, fw, method):
    robot = SimRobot()
    setattr(robot, method, lambda *_: False)
    with pytest.raises(vc.Unsafe, match=f"{method} returned False"):
        fw.calibrate(robot)
    assert sent(sim)[-1] == "SIH0001"
    with pytest.raises(vc.Unsafe, match="confirm_arm_clear"):
        fw.purge()


@pytest.mark.parametrize("fault", [Frozen(), StopIteration()])
@pytest.mark.parametrize("where", ["action", "signal", "robot"])
def test_an_exception_does_not_change_on_its_way(sim, fw, fault, where):
    def fail(high=True, *_):
        if high:
            raise fault

    with pytest.raises(type(fault)) as caught:
        if where == "robot":
            fw.calibrate(SimRobot(on_place=fail))
        with produce(fw, sim, pick_signal=fail if where == "signal" else bool) as feeder:
            feeder.pick_all(fail)
    assert caught.value is fault and still(sim)


@pytest.mark.parametrize("signal", [lambda high: (yield), lambda high: Future() if high else None])
def test_a_signal_that_has_only_promised_its_work_keeps_the_robot_out(sim, fw, signal):
    with pytest.raises(vc.Unsafe, match="not known to be done"):
        with produce(fw, sim, pick_signal=signal) as feeder, feeder.pick():
            pytest.fail("The block ran.")
