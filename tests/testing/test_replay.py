import contextlib
import json
from contextlib import closing

import pytest

from tests.insight.scripts import SERIAL_INFO, SERIAL_OPENING
from visionclient import (
    Busy,
    HeartbeatLost,
    InSight,
    Limits,
    LinkError,
    MechMind,
    NothingFound,
    ReplyTimeout,
    Retry,
    VisionError,
)
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim, SimRobot
from visionclient.testing import ReplayDevice, ScriptedDevice, ScriptError, step_server

WIRES = {
    "ascii": {},
    "1.6": {"version": "1.6"},
    "hex": {"format": "hex", "byte_order": "little"},
    "modbus": {"wire": "modbus", "float_order": "CDAB"},
    "s7": {"wire": "s7"},
    "s7_server": {"wire": "s7_server"},
    "melsec": {"wire": "melsec"},
    "image": {"wire": "image", "layout": "standard"},
    "adapter": {"wire": "adapter", "adapter": {"count": True, "poses": 30, "tail": "#"}},
    "dialling adapter": {"wire": "adapter", "adapter": {"tail": "#"}, "dial": True},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.jsonl"


def outcome(action):
    try:
        return action()
    except VisionError as error:
        return type(error), getattr(error, "code", None)


def replayed(path, program, **options):
    with ReplayDevice(path) as device, device.client(**options) as client:
        return program(client)


@pytest.mark.parametrize("wire", WIRES.values(), ids=WIRES)
def test_a_night_with_faults_replays_on_every_wire(wire, path):
    def program(mm, between=lambda cycle: None):
        results = []
        for cycle in range(3):
            between(cycle)
            results.append(outcome(lambda: mm.vision(1).locate(recipe=2)))
        return results

    def trouble(cycle):
        if cycle == 1:
            sim.faults.drop("before")
        if cycle == 2:
            sim.fill(0)

    with MechMindSim(**wire) as sim, sim.client(record=path, timeout=2) as mm:
        recorded = program(mm, trouble)
    assert recorded[0] == recorded[1] and len(recorded[0]) > 0 and recorded[2][0] is NothingFound
    assert replayed(path, program) == recorded


@pytest.mark.parametrize("wire", ["ascii", "modbus", "s7", "s7_server", "image"])
def test_a_timeout_replays_however_often_the_client_polls(wire, path):
    def program(mm, thaw=lambda: None):
        mm.status()
        silent = outcome(mm.viz.stop)
        thaw()
        return silent

    with (
        MechMindSim(**WIRES[wire]) as sim,
        sim.client(record=path, timeout=1, retry=Retry(1)) as mm,
    ):
        gate = sim.faults.hold(on=202)
        assert program(mm, gate.set) == (ReplyTimeout, None)
    assert replayed(path, program, timeout=0.4) == (ReplyTimeout, None)


@pytest.mark.parametrize("wire", ["ascii", "hex", "modbus", "s7", "image"])
def test_every_kind_of_fault_replays(wire, path):
    troubles = [
        lambda: sim.faults.status(1002, on=102),
        lambda: sim.faults.corrupt(on=102),
        lambda: sim.faults.split(64, on=102),
        lambda: sim.faults.drop("during", on=102),
        lambda: sim.faults.drop("after", on=101),
        lambda: sim.restart(),
    ]

    def night(mm, troubles):
        return [(trouble(), outcome(mm.vision(1).locate))[1] for trouble in troubles]

    with MechMindSim(**WIRES[wire]) as sim, sim.client(record=path, retry=Retry(3, 0)) as mm:
        recorded = night(mm, troubles)
    assert recorded[0] == (NothingFound, 1002) and len(recorded[2]) == 27
    assert replayed(path, lambda mm: night(mm, [lambda: None] * len(troubles))) == recorded


@pytest.mark.parametrize("wire", ["modbus", "s7", "s7_server", "melsec", "image"])
def test_getting_back_in_step_after_a_timeout_replays_at_any_pace(wire, path):
    def program(mm, thaw=lambda: None):
        return outcome(mm.vision(1).locate), thaw(), outcome(mm.vision(1).locate)

    with MechMindSim(wire) as sim, sim.client(record=path, timeout=0.4, retry=Retry(1)) as mm:
        recorded = program(mm, sim.faults.hold(on=102).set)
    assert recorded[0] == (ReplyTimeout, None)
    assert replayed(path, program) == replayed(path, program, timeout=0.1) == recorded


def test_a_stopped_heartbeat_replays_sooner_than_it_can_be_told(path):
    class Frozen:
        def read_inputs(self):
            return bytes(layout.input_size)

        def write_outputs(self, data):
            pass

    layout = MechMindSim("image").layout
    mm = MechMind.image(Frozen(), layout, record=path, timeout=0.4, retry=Retry(1), version="2.2")
    assert outcome(mm.viz.stop) == (HeartbeatLost, None)
    mm.close()
    with ReplayDevice(path) as device, contextlib.closing(device.client(timeout=0.05)) as mm:
        assert outcome(mm.viz.stop) == (HeartbeatLost, None)


def test_a_write_that_differs_is_shown_in_a_command_that_timed_out(path):
    with MechMindSim("image") as sim, sim.client(record=path, timeout=0.3, retry=Retry(1)) as mm:
        gate = sim.faults.hold(on=103)
        assert outcome(lambda: mm.vision(1).switch_recipe(2)) == (ReplyTimeout, None)
        gate.set()
    with pytest.raises(ScriptError, match="differs"):
        replayed(path, lambda mm: outcome(lambda: mm.vision(1).switch_recipe(1)))


@pytest.mark.parametrize("wire", ["ascii", "modbus", "image"])
@pytest.mark.parametrize("pace", [{"timeout": 0.01}, {"timeout": 30}, {"retry": Retry(3, 0)}])
def test_busy_is_retried_as_often_as_it_was(wire, pace, path):
    def program(mm):
        def start():
            mm.viz.start(start="device_default")

        return [outcome(action) for action in (start, start, mm.viz.stop)]

    with MechMindSim(**WIRES[wire], run_time=60) as sim, sim.client(record=path, timeout=0.5) as mm:
        recorded = program(mm)
    assert replayed(path, program, **pace) == recorded


def rewrite(path, events):
    """Keep the trace's header, and give it these (time, event, note or text)."""
    header = json.loads(path.read_text().splitlines()[0]) | {"version": 1}
    lines = [
        {"run": header["run"], "t": t, "event": e, "text" if e in ("send", "recv") else "note": x}
        for t, e, x in events
    ]
    path.write_text("\n".join(map(json.dumps, [header, *lines])))


def test_a_call_after_the_last_busy_is_no_retry(mechmind_sim, path):
    with mechmind_sim.client(record=path, timeout=60, retry=Retry(3, 20, 20)):
        pass
    events = [(0, "call", "open"), (0, "open", ""), (0, "done", "")]
    for time in (0, 30, 60, 70):
        events += [(time, "call", "201"), (time, "send", "201,0,0,0,0,0,0,0\r")]
        if time < 70:
            events += [(time + 10, "recv", "201,2002\r"), (time + 10, "error", "Busy: ")]
    rewrite(path, [*events, (71, "recv", "201,2103\r"), (71, "done", "")])
    with ReplayDevice(path) as device, device.client() as mm:
        with pytest.raises(Busy):
            mm.viz.start(start="device_default")
        mm.viz.start(start="device_default")


@pytest.mark.parametrize("late", ["", "1", "1\rSerial"])
@pytest.mark.parametrize("command", ["SO0", "SO1"])
def test_a_serial_line_that_got_in_step_too_late_replays(late, command, path):
    with ScriptedDevice(SERIAL_OPENING) as device:
        InSight.serial(f"socket://{device.host}:{device.port}", record=path).open().close()
    events = [(0, "call", "open"), (0, "open", ""), (0, "send", "GI\r"), (0.1, "recv", late)]
    events += [(0.2, "error", "ReplyTimeout: No whole reply came"), (1, "call", "open")]
    events += [(1, "send", "GI\r"), (1, "recv", SERIAL_INFO.decode())]
    events += [(1, "send", "GO\r"), (1, "recv", "1\r")] * 3 + [(1, "done", ""), (1, "call", "SO")]
    rewrite(path, [*events, (1, "send", f"{command}\r"), (1, "recv", "1\r"), (1, "done", "")])

    def program(camera):
        camera.set_online(False)

    if command == "SO0":
        replayed(path, program, timeout=0.3)
    else:
        with pytest.raises(ScriptError, match=r"expected: b'SO1.*\n.*received: b'SO0"):
            replayed(path, program, timeout=0.3)


class FailingBus:
    """Fails the accesses whose numbers are in `failing`."""

    def __init__(self, io, failing):
        self.io, self.failing, self.count = io, failing, 0

    def open(self):
        self.count += 1
        if self.count in self.failing:
            raise OSError("no bus")

    def read_inputs(self):
        self.open()
        return self.io.read_inputs()

    def write_outputs(self, data):
        self.open()
        self.io.write_outputs(data)


@pytest.mark.parametrize("then", [0, 1, 2])
@pytest.mark.parametrize("first", [1, 2, 3, 4, 5, 6, 7, 8])
def test_the_access_to_a_bus_that_failed_fails_again(first, then, path):
    def program(mm):
        return outcome(mm.viz.stop), outcome(mm.status)

    with MechMindSim("image", heartbeat_period=0.05) as sim:
        bus = FailingBus(sim.io, {first, first + then})
        with closing(
            MechMind.image(bus, sim.layout, record=path, retry=Retry(1), version="2.2")
        ) as mm:
            recorded = program(mm)
    assert recorded[0] == (LinkError, None)
    with ReplayDevice(path) as device, closing(device.client()) as mm:
        assert program(mm) == recorded


def test_a_vision_system_that_never_came_to_our_block_replays(path):
    with MechMindSim("s7_server") as sim:
        mm = sim.client(record=path, timeout=0.3, retry=Retry(1))
    with mm:
        assert outcome(mm.status) == (HeartbeatLost, None)
    assert replayed(path, lambda mm: outcome(mm.status)) == (HeartbeatLost, None)


def test_an_empty_feeder_replays_as_empty_and_not_as_silent(feedware_sim, path):
    def program(fw):
        with fw.production("washer.job", pick_signal=lambda high: None) as feeder:
            return feeder.pick_all(print, timeout=1.5)

    feedware_sim.fill(0)
    with feedware_sim.client(record=path) as fw:
        assert program(fw) == 0
    assert replayed(path, program) == 0


def test_a_poll_may_come_more_often_than_it_was_recorded(path):
    with MechMindSim() as sim, sim.client(record=path, notifications=True) as mm:
        assert (mm.notification(), mm.notification(), mm.status().ready) == (None, None, True)
    assert replayed(path, lambda mm: (mm.notification(0.1), mm.status().ready)) == (None, True)


def test_a_link_that_was_lost_while_idle_and_a_device_that_was_down_replay(path):
    def program(mm, down=lambda: None, up=lambda: None):
        mm.viz.stop()
        down()
        refused = outcome(mm.viz.stop)
        up()
        return refused, mm.viz.stop()

    with MechMindSim() as sim, sim.client(record=path, retry=Retry(2, 0)) as mm:
        recorded = program(mm, sim.stop, sim.start)
    assert replayed(path, program) == recorded == ((LinkError, None), None)


def test_the_clients_limits_are_part_of_the_trace(mechmind_sim, path):
    with mechmind_sim.client(record=path, limits=Limits(z=(0, 1))) as mm:
        recorded = outcome(mm.vision(1).locate)
    assert replayed(path, lambda mm: outcome(mm.vision(1).locate)) == recorded
    assert recorded[0].__name__ == "OutOfBounds"


@pytest.mark.parametrize("results", ["serve", "dial"])
def test_alignplus_replays_on_both_connections(results, path):
    def program(ap):
        first = ap.align("Features0", "Alignment0", part_id="A", at=(0, 0, 0))
        ap.find_async(5, "B", (0, 0, 0)).result()
        ap.find_async(6, "B", (0, 0, 0))
        return first, ap.get_pose_async("Alignment0", "B", (0, 0, 0)).result()

    with AlignPlusSim(results=results) as sim, sim.client(record=path) as ap:
        recorded = program(ap)
    assert replayed(path, program) == recorded


@pytest.mark.parametrize("options", [{"password": "hunter2"}, {"login": None, "line_end": "\r"}])
def test_a_feeder_replays_the_same_picks(options, path):
    def program(fw, signal=lambda high: None):
        placed, picks = fw.calibrate(SimRobot(), points=[2]), []
        with fw.production("washer.job", pick_signal=signal) as feeder:
            feeder.pick_all(picks.append, count=4)
        fw.purge()
        return placed, picks

    with FeedWareSim(**options) as sim, sim.client(record=path) as fw:
        recorded = program(fw, sim.set_pick_signal)
    assert len(set(recorded[1])) == 4
    assert replayed(path, program) == recorded


@pytest.mark.parametrize(
    ("wire", "expected", "received"),
    [("ascii", r"b'103,1,2\r'", r"b'103,1,1\r'"), ("modbus", "0001 0002 ", "0001 0001 ")],
)
def test_a_request_that_differs_is_shown_beside_the_recorded_one(wire, expected, received, path):
    with MechMindSim(**WIRES[wire]) as sim, sim.client(record=path) as mm:
        mm.vision(1).switch_recipe(2)
    with pytest.raises(ScriptError) as caught:
        replayed(path, lambda mm: mm.vision(1).switch_recipe(1), retry=Retry(1))
    _, first, second = str(caught.value).splitlines()
    assert first.startswith("  expected:") and second.startswith("  received:")
    if wire == "modbus":
        first, second = (bytes.fromhex(line.split(":")[1]) for line in (first, second))
        expected, received = bytes.fromhex(expected), bytes.fromhex(received)
    assert expected in first and received in second and expected not in second


def test_a_recorded_request_that_never_comes_fails(mechmind_sim, path, monkeypatch):
    with mechmind_sim.client(record=path) as mm:
        mm.status()
        mm.viz.stop()
    monkeypatch.setattr(step_server, "IN_TRANSIT", 0.3)
    with pytest.raises(ScriptError, match="never came"):
        replayed(path, lambda mm: mm.status())


def test_a_page_too_many_is_no_poll(mechmind_sim, path):
    mechmind_sim.fill(60)
    with mechmind_sim.client(record=path) as mm:
        mm.vision(1).locate()
    with pytest.raises(ScriptError, match="script has ended"):
        replayed(
            path, lambda mm: (mm.vision(1).locate(), mm.vision(1).targets(external_trigger=True))
        )


def test_a_run_can_be_chosen_and_a_replay_recorded(mechmind_sim, path, tmp_path):
    for action in (lambda mm: mm.status(), lambda mm: mm.viz.stop()):
        with mechmind_sim.client(record=path) as mm:
            action(mm)
    with ReplayDevice(path, run=0) as device, device.client(record=tmp_path / "again") as mm:
        assert mm.status().ready
    assert replayed(tmp_path / "again", lambda mm: mm.status().ready)
    with pytest.raises(ValueError, match="no run 2"):
        ReplayDevice(path, run=2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mechmind+tcp", "other+tcp", "cannot replay"),
        ('"open"', '"open", "channel": "x"', "channel"),
    ],
)
def test_a_trace_that_cannot_be_replayed_says_why(mechmind_sim, path, old, new, message):
    with mechmind_sim.client(record=path) as mm:
        mm.status()
    path.write_text(path.read_text().replace(old, new))
    assert all(map(json.loads, path.read_text().splitlines()))
    with pytest.raises(ValueError, match=message):
        ReplayDevice(path)
