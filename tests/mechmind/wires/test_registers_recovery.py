"""The handshake after a timeout, a dead program, a broken link or a dead vision system."""

import itertools

import pytest

from tests.link.relay import CUT
from tests.mechmind.scripted import ONCE
from tests.mechmind.vendor_tables.stepped_registers import Device, answering, expected, poses, rows
from tests.mechmind.vendor_tables.wires import client, impatient, relayed
from visionclient import (
    HeartbeatLost,
    LinkError,
    ProtocolError,
    ReplyTimeout,
    Retry,
    StatusError,
    Unsafe,
)
from visionclient._core.call import Waiter
from visionclient.mechmind.wires import handshake, heartbeat

both = pytest.mark.parametrize("wire", ["modbus", "s7"])


@pytest.fixture(autouse=True)
def short_dwell(monkeypatch):
    """These devices move on with each request and not with time, so any dwell will do."""
    monkeypatch.setattr(handshake, "DWELL", 0.01)


# Late answers, and what a dead program left


@both
def test_an_answer_on_a_timer_is_waited_for_before_the_next_command(wire):
    with client(device := Device(late={102: 60}), wire) as mm:
        mm.vision(1).trigger()
        with impatient(mm), pytest.raises(ReplyTimeout) as late:
            mm.vision(1).targets()
        device.scene, device.late[102] = rows(2, seed=1), 0.1
        device.answer_in(0.05)
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert late.value.outcome_unknown
    assert device.ran == [101, 102, 901, 101, 102]


def test_an_answer_is_waited_for_though_its_acknowledge_was_never_seen():
    with relayed(device := Device(late={102: 60}), "modbus", retry=ONCE) as (relay, mm):
        mm.vision(1).trigger()
        relay.at(6, "reply", lambda data: CUT)  # The trigger's.
        with pytest.raises(LinkError):
            mm.vision(1).targets()
        device.scene, device.late[102] = rows(2, seed=1), 0.1
        device.answer_in(0.05)
        assert poses(mm.vision(1).locate()) == expected(device.scene)


def test_an_answer_that_never_comes_does_not_block_for_good():
    with client(device := Device(late={202: 60})) as mm:
        with impatient(mm), pytest.raises(ReplyTimeout):
            mm.viz.stop()
        with impatient(mm, 0.8):
            mm.viz.stop()
    assert device.ran == [202, 901, 202]


def test_a_restarted_device_owes_nothing():
    with client(device := Device(late={202: 60}), timeout=200) as mm:
        with impatient(mm), pytest.raises(ReplyTimeout):
            mm.viz.stop()
        device.memory[:] = bytes(1536)
        mm.viz.stop()  # Half the timeout would be more than a test may take.
    assert device.ran == [202, 901, 202]


@both
@pytest.mark.parametrize("left", ["trigger", "acknowledge", "no status"])
def test_what_a_dead_program_left_is_not_our_answer(wire, left):
    device = Device(scene=rows(3, seed=1))
    device.answer(101)
    device.put(0, 1, 102, 0, 0, 1)
    device.late[102] = 60
    if left != "trigger":
        device.turn()
    if left == "no status":
        device.put(0, 0)
    with client(device, wire) as mm:
        mm.open()
        device.scene, device.late[102] = rows(2, seed=2), 0.1
        device.answer_in(0.05)
        assert poses(mm.vision(1).locate()) == expected(device.scene)
    assert device.ran == [102, 901, 101, 102]


def test_a_trigger_that_was_never_taken_is_cleared_and_not_run():
    device = Device(asleep=True)
    device.put(0, 1, 201)
    with client(device) as mm:
        mm.open()
        device.asleep = False
        mm.viz.stop()
    assert device.ran == [901, 202]


def test_a_first_command_that_fetches_is_fenced():
    with client(device := Device()) as mm:
        device.answer(101)
        assert poses(mm.vision(1).targets(external_trigger=True)) == expected(device.scene)
    assert device.ran == [901, 102]


@pytest.mark.parametrize("status", [3007, 1102, -1])
def test_a_stray_status_during_a_fetch_does_not_leave_its_tail_to_fetch(status):
    with client(device := Device(scene=rows(21), late={102: 60})) as mm:
        mm.vision(1).trigger()
        usual = device.turn
        device.turn = lambda: (usual(), device.timers and device.put(100, status))
        with pytest.raises(StatusError if status > 0 else ProtocolError, match=f"with {status}"):
            mm.vision(1).targets()
        device.turn = usual
        with pytest.raises(Unsafe):
            mm.vision(1).targets()
        assert poses(mm.vision(1).locate()) == expected(device.scene)


def test_the_fence_passes_over_a_late_answer():
    device = Device(gap=3, statuses={202: 3007})
    answering(device, 901, (100, 1019), (100, 2104), (100, 1101))
    with client(device) as mm:
        with pytest.raises(StatusError):
            mm.viz.stop()
        mm.viz.start(start="device_default")
    assert device.ran == [202, 901, 201]


def test_the_fence_takes_any_way_of_saying_not_ready():
    with client(device := Device(statuses={202: 3007, 901: 1023})) as mm:
        with pytest.raises(StatusError):
            mm.viz.stop()
        with impatient(mm, 0.8):
            status = mm.status()
    assert (status.ready, status.code, device.ran) == (False, 1023, [202, 901, 901])


# A link that breaks


@both
@pytest.mark.parametrize("side", ["request", "reply"])
def test_link_cut_at_every_step(wire, side):
    device, outcomes = Device(), set()
    with relayed(device, wire, retry=Retry(wait=0), timeout=10) as (relay, mm):
        for step in itertools.count():
            mm.close()  # So that connecting is among the steps.
            device.scene, before = rows(2, seed=step), len(relay.requests)
            device.ran.clear()
            relay.at(step, side, lambda data: CUT)
            try:
                assert poses(mm.viz.plan(start="device_default")) == expected(device.scene)
                outcomes.add("whole")
            except LinkError as error:
                outcomes.add(error.outcome_unknown)
                assert error.outcome_unknown or not device.ran
            if len(relay.requests) - before <= step:
                break
            mm.status()  # Whatever was left set has had its chance to run.
            assert [n for n in device.ran if n != 901] in ([], [201], [201, 205])
    assert outcomes == {"whole", True}
    assert step > 13


@both
def test_a_dead_link_is_no_dead_vision_system_and_the_trigger_is_withdrawn(wire):
    with relayed(device := Device(asleep=True), wire, retry=ONCE) as (relay, mm):
        mm.open()
        relay.on_reply = lambda data: b"" if device.get(0)[0] else data
        with impatient(mm, grace=0.25), pytest.raises(ReplyTimeout, match="No whole") as silent:
            mm.viz.start(start="device_default")
        relay.on_reply = lambda data: data
        mm.close()
    assert not isinstance(silent.value, HeartbeatLost)
    assert device.get(0) == [0]


def test_ctrl_c_withdraws_the_trigger(monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    with client(device := Device(asleep=True)) as mm:
        mm.open()
        monkeypatch.setattr(Waiter, "pause", staticmethod(interrupt))
        with pytest.raises(KeyboardInterrupt):
            mm.viz.start(start="device_default")
    assert device.get(0, 2) == [0, 201]


@pytest.mark.parametrize("side", ["request", "reply"])
def test_a_notification_comes_once_though_its_reset_is_cut(side):
    with relayed(device := Device(), "modbus", retry=ONCE, notifications=True) as (relay, mm):
        mm.open()
        device.put(98, 42)
        relay.at(1, side, lambda data: CUT)
        with pytest.raises(LinkError):
            mm.notification()
        assert [mm.notification(), mm.notification()] == [42, None]
    assert device.get(98) == [0]


# The heartbeat


def test_a_stopped_heartbeat_is_called_dead_only_after_more_than_a_beat():
    with client(Device(asleep=True)) as mm, impatient(mm, 2.5):
        with pytest.raises(HeartbeatLost, match=r"No acknowledge came.*link .* works") as dead:
            mm.viz.start(start="device_default")
    assert dead.value.outcome_unknown


def test_a_short_wait_gives_no_verdict(monkeypatch):
    monkeypatch.setattr(heartbeat, "_OVERDUE", 60)
    device = Device(asleep=True)
    with client(device) as mm, impatient(mm), pytest.raises(ReplyTimeout, match="too short"):
        mm.viz.start(start="device_default")


def test_an_acknowledge_that_stays_up_stops_the_command_before_its_trigger():
    with client(device := Device()) as mm:
        mm.status()
        device.asleep = True
        device.put(97, 1)
        with impatient(mm), pytest.raises(ReplyTimeout, match="last acknowledge") as stuck:
            mm.viz.start(start="device_default")
    assert not stuck.value.outcome_unknown


@pytest.mark.parametrize(("command", "header"), [(205, (2100, 1, 3, 0)), (206, (2102,))])
def test_data_that_never_come_are_not_blamed_on_the_heartbeat(command, header, monkeypatch):
    answering(device := Device(beats=False), command, (100, *header))
    usual = device.turn
    device.turn = lambda: (usual(), device.greetings or device.put(99, len(device.requests)))
    monkeypatch.setattr(heartbeat, "_OVERDUE", 0.2)
    with client(device) as mm:
        mm.viz.start(start="device_default")
        with impatient(mm, 0.3), pytest.raises(ReplyTimeout, match="It is running"):
            mm.viz.path() if command == 205 else mm.viz.outputs(4)


def test_901_is_run_again_if_its_acknowledge_was_a_late_commands():
    with client(device := Device(asleep=True)) as mm:
        with impatient(mm), pytest.raises(ReplyTimeout):
            mm.viz.stop()
        run, stale = device._run, [202]  # It had read this one just before it fell asleep.
        device._run = lambda command: run(stale.pop() if stale else command)
        device.asleep = False
        with impatient(mm, 3):
            mm.viz.start(start="device_default")
    assert device.ran == [202, 901, 201]
