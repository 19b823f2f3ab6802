"""A trace that is written for months: rotation, outside changes, folding, and Windows."""

import contextlib
import ctypes
import datetime
import gc
import json
import os
import sys
from pathlib import Path
from subprocess import PIPE, Popen
from types import SimpleNamespace

import pytest

from tests.feedware import scripts
from tests.feedware.scripts import STOP, feedware, pick_line, state
from tests.insight.scripts import ask
from visionclient import (
    FeedWare,
    InSight,
    MechMind,
    NothingFound,
    Retry,
    TraceFile,
    connect,
)
from visionclient.cli import main
from visionclient.recording import shared_file
from visionclient.recording.run_times import period_of
from visionclient.recording.writer import journal_for
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim
from visionclient.testing import ReplayDevice, ScriptError, read_trace

DEVICES = {
    **{
        wire: (lambda wire=wire: MechMindSim(wire), lambda mm: mm.vision(1).locate(recipe=2))
        for wire in ("tcp", "modbus", "s7", "s7_server", "melsec", "image")
    },
    "alignplus": (
        AlignPlusSim,
        lambda ap: ap.align("Features0", "Alignment0", part_id="A", at=(0, 0, 0)),
    ),
    "telnet": (lambda: FeedWareSim(password="hunter2"), lambda fw: fw.camera.info()),
    "serial": (lambda: FeedWareSim(login=None, line_end="\r"), lambda fw: fw.camera.info()),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.jsonl"


def sent(path):
    return [[e.data for e in run.events if e.kind == "send"] for run in read_trace(path)]


@pytest.mark.parametrize(("device", "call"), DEVICES.values(), ids=DEVICES)
def test_each_rotated_file_replays_alone(device, call, path):
    with device() as sim, sim.client(record=TraceFile(path, max_bytes=1, keep=2)) as client:
        results = [call(client) for _ in range(3)]
    assert sorted(os.listdir(path.parent)) == ["night.jsonl", "night.jsonl.1"]
    for name, result in ((f"{path}.1", results[1]), (path, results[2])):
        with ReplayDevice(name) as replay, replay.client() as client:
            assert call(client) == result


@pytest.mark.parametrize("keep", [1, 3])
def test_a_url_gives_the_size_and_the_number_of_files(mechmind_sim, path, keep):
    query = f"record={path}&record_max_bytes=2000&record_keep={keep}"
    with connect(f"mechmind://127.0.0.1:{mechmind_sim.port}?version=2.2&{query}") as mm:
        for project in range(1, 31):
            with contextlib.suppress(Exception):
                mm.vision(project).switch_recipe(2)
    files = sorted(path.parent.iterdir(), reverse=True)
    assert len(files) == keep and all(2000 <= f.stat().st_size < 2700 for f in files[:-1])
    projects = [int(data.split(b",")[1]) for file in files for data in sent(file)[0]]
    assert projects == list(range(31 - len(projects), 31))


def test_rotation_passes_over_files_that_are_no_traces(mechmind_sim, path):
    own = {f"{path}.{number}": text for number, text in [(0, "zero"), (1, "one"), (3, "")]}
    for name, text in own.items():
        Path(name).write_text(text)
    with mechmind_sim.client(record=TraceFile(path, max_bytes=1, keep=3)) as mm:
        for _ in range(6):
            mm.status()
    assert {name: Path(name).read_text() for name in own} == own
    assert [sent(name) for name in (path, f"{path}.2", f"{path}.4")] == [[[b"901\r"]]] * 3
    assert len(os.listdir(path.parent)) == 6


SHARING = """
import sys
from pathlib import Path
from subprocess import PIPE, Popen
from visionclient import InSight, TraceFile
record = TraceFile(sys.argv[2], max_bytes=3000, keep=10_000)
with InSight.telnet("127.0.0.1", int(sys.argv[1]), record=record) as camera:
    print(flush=True)
    input()
    for number in range(150):
        camera.set_int("C7", number)
"""


def test_programs_that_share_a_rotating_trace_lose_no_command(path):
    with contextlib.ExitStack() as stack:
        programs = []
        for _ in range(3):
            sim = stack.enter_context(FeedWareSim())
            sim.cells["C7"] = 0
            command = [sys.executable, "-c", SHARING, str(sim.port), str(path)]
            programs.append(stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE)))
        for program in programs:
            program.stdout.readline()
        for program in programs:
            program.stdin.write(b"\n")
            program.stdin.flush()
        assert [program.wait() for program in programs] == [0] * 3
    requests = [data for file in path.parent.iterdir() for run in sent(file) for data in run]
    assert sorted(data for data in requests if data.startswith(b"SI")) == sorted(
        [b"SIC007%d\r\n" % number for number in range(150)] * 3
    )


@pytest.mark.parametrize("query", ["record_keep=2", "record=t&record_keep=0"])
def test_a_rotation_that_cannot_work_is_refused(query):
    with pytest.raises(ValueError, match="keep"):
        connect(f"mechmind://127.0.0.1?version=2.2&{query}")


def test_a_file_that_cannot_be_renamed_goes_on(mechmind_sim, path, monkeypatch, caplog):
    def held(*_):
        raise PermissionError("a viewer has it open")

    monkeypatch.setattr(os, "replace", held)
    with mechmind_sim.client(record=TraceFile(path, max_bytes=1)) as mm:
        mm.status(), mm.status()
    assert sent(path) == [[b"901\r"] * 2] and len(caplog.messages) == 1


@pytest.mark.parametrize("change", ["rename", "delete", "empty", "empty and regrow"])
def test_a_trace_survives_an_outside_change(mechmind_sim, path, change):
    with mechmind_sim.client(record=path) as mm:
        mm.viz.stop()
        if change == "rename":
            path.rename(f"{path}.old")
        elif change == "delete":
            path.unlink()
        else:
            os.truncate(path, 0)
        if "regrow" in change:
            with mechmind_sim.client(record=path) as other:
                other.vision(1).locate()
        mm.status()
    with ReplayDevice(path) as device, device.client() as mm:
        assert mm.status().ready
    assert change != "rename" or sent(f"{path}.old") == [[b"202\r"]]


def test_a_line_that_was_written_as_the_file_was_emptied_is_passed_over(mechmind_sim, path):
    with mechmind_sim.client(record=path) as mm:
        path.write_bytes(path.read_bytes().splitlines(keepends=True)[-1])
        mm.status()
    assert sent(path) == [[b"901\r"]]


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "image"])
def test_idle_polling_is_folded_and_replays(wire, path, capsys):
    def program(mm):
        mm.status()  # The heartbeat's last flip is through the bus before the polling begins.
        return [mm.notification() for _ in range(150)], mm.vision(1).switch_recipe(2)

    with MechMindSim(wire, heartbeat_period=60) as sim:
        with sim.client(record=path, notifications=True) as mm:
            sim.quick_heartbeat = False
            recorded = program(mm)
    events = read_trace(path)[0].events
    written = sum((event.kind, event.note) == ("call", "601") for event in events)
    assert written < 30 and written + sum(event.times for event in events) == 150
    with ReplayDevice(path) as device, device.client() as mm:
        assert program(mm) == recorded
    assert main(["trace", str(path)]) == 0
    assert f"{150 - written} more like those before" in capsys.readouterr().out


def test_looking_into_an_empty_bin_is_folded_and_replays(mechmind_sim, path):
    def program(mm):
        for _ in range(60):
            with pytest.raises(NothingFound):
                mm.vision(1).locate()

    mechmind_sim.fill(0)
    with mechmind_sim.client(record=path) as mm:
        program(mm)
    assert 0 < sum(event.kind == "error" for event in read_trace(path)[0].events) < 15
    for start in (None, "error"):
        with ReplayDevice(path, start=start) as device, device.client() as mm:
            program(mm)


def test_folding_loses_nothing_even_if_the_client_is_never_closed(path):
    journal, told = journal_for(InSight.telnet("device", record=path)._settings), []
    replies = [b"%d" % (n // 30 % 2) for n in range(300)] + [b"new"] + [b"0"] * 50
    journal.listeners.append(SimpleNamespace(write=told.append))
    for reply in replies:
        journal.note("call", "poll", first=True)
        journal.sent(b"?")
        journal.received(reply)
        journal.note("done")
        journal.received(b"NoPart")
    journal.note("call", "poll", first=True)
    del journal
    gc.collect()
    events = read_trace(path)[0].events
    read = [each for event in events for each in event.repeated * event.times or [event]]
    assert [(e.kind, e.data) for e in read] == [(e.kind, e.data) for e in told]
    assert len(path.read_text().splitlines()) < len(told) / 5


@pytest.mark.parametrize(
    ("rounds", "message"),
    [([1, 50, 4, 2], "does not have"), ([1, 4, 4, 10**12], "give start=")],
)
def test_a_repeat_that_cannot_be_replayed_says_why(mechmind_sim, path, rounds, message):
    with mechmind_sim.client(record=path) as mm:
        mm.status()
    last = json.loads(path.read_text().splitlines()[-1])
    with path.open("a") as file:
        file.write(json.dumps(last | {"event": "repeat", "rounds": [rounds]}))
    with pytest.raises(ValueError, match=message):
        ReplayDevice(path)


def test_a_transfer_is_left_out_and_its_replay_says_so(mechmind_sim, path):
    def transfer(mm):
        def exchange(request, call):
            with mm._session.link.journal.bulk():
                mm._session.link.send(request, call)
                mm._session.link.receive(call)

        mm._session.call("RB", exchange, b"901\r")

    with mechmind_sim.client(record=path) as mm:
        transfer(mm)
    assert sent(path) == [[]] and '"event": "omitted"' in path.read_text()
    with pytest.raises(ScriptError, match="record_transfers=True"):
        with ReplayDevice(path) as device, device.client() as mm:
            transfer(mm)


@pytest.mark.skipif(sys.platform == "win32", reason="it emulates Windows")
def test_on_windows_two_writers_do_not_overwrite_each_other(path, monkeypatch):
    """Windows appends by a seek and a write, unless the handle may do nothing but append."""

    def create_file(name, access, share, *_):
        may_overwrite = access & (0x40000000 | 0x0002)
        assert share == 7  # Or nobody could rename the file.
        return os.open(name, os.O_RDWR | os.O_CREAT | (0 if may_overwrite else os.O_APPEND))

    def windows_open(name, mode, buffering, opener=None):
        handle = opener(name, os.O_RDWR | os.O_CREAT) if opener else create_file(name, 2, 7)
        file = open(handle, "r+b", buffering=0)  # noqa: SIM115

        def write(data):
            file.seek(0, os.SEEK_END)
            while between:
                between.pop()()
            return file.write(data)

        opened.append(file)
        return SimpleNamespace(write=write, fileno=file.fileno)

    between, opened = [], []
    monkeypatch.setattr(shared_file, "may_append", lambda path: True)
    kernel = SimpleNamespace(CreateFileW=create_file)
    monkeypatch.setattr(shared_file, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(shared_file, "open", windows_open, raising=False)
    monkeypatch.setattr(ctypes, "WinDLL", lambda *_, **__: kernel, raising=False)
    monkeypatch.setattr(os, "O_NOINHERIT", 0, raising=False)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(open_osfhandle=lambda h, _: h))
    one, two = shared_file.SharedFile(str(path)), shared_file.SharedFile(str(path))
    between.append(lambda: two.append(b"two\n"))
    one.append(b"one\n")
    for file in opened:
        file.close()
    assert path.read_bytes() == b"two\none\n"


@pytest.fixture(params=["tcp", "modbus", "image"])
def night(request, path):
    """A trace in which the second of three cycles failed."""
    with MechMindSim(request.param) as sim, sim.client(record=path, retry=Retry(1)) as mm:
        mm.vision(1).locate()
        sim.faults.status(1002, on=102)
        with pytest.raises(NothingFound):
            mm.vision(1).locate(recipe=2)
        return mm.vision(1).locate()


@pytest.mark.parametrize(
    ("hours", "since", "until", "expected"),
    [
        (55, "02:30", "04:00", (54.5, 56)),  # The program ended at 03:00 in its third night.
        (54, "02:30", "04:00", (30.5, 32)),
        (1, "00:00", "23:00", (-20, 3)),
        (55, "23:00", "01:00", (51, 53)),
        (55, "03:00", "03:00", (55, 55)),
        (55, "2026-12-02T02:30", "04:00", (6.5, 8)),
        (55, "02:30", "2026-12-02T04:00", (6.5, 8)),
    ],
)
def test_both_ends_of_a_period_lie_in_the_same_night(hours, since, until, expected):
    started, end = datetime.datetime(2026, 12, 1, 20), SimpleNamespace(time=hours * 3600)
    period = period_of(SimpleNamespace(started=started, events=[end]), since, until)
    assert period == tuple(hour * 3600 for hour in expected)


def test_a_replay_starts_at_the_call_that_the_timeline_shows(night, path, capsys):
    def steps(*flags):
        assert main(["trace", str(path), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)[0]["steps"]

    (failed,) = steps("--errors")
    assert steps("--error", "StatusError") == [failed] and steps("--error", "LinkError") == []
    everything, clock = steps(), failed["clock"][11:23]
    since, until = steps("--since", clock), steps("--until", failed["clock"])
    assert failed in since and failed in until
    assert everything[: len(until)] == until and everything[-len(since) :] == since
    assert steps("--since", "9999") == steps("--until", "2020-01-01") == []
    assert main(["trace", str(path)]) == 0 and clock in capsys.readouterr().out
    assert main(["trace", str(path), "--error", "Lost"]) == 1

    for start in ("error", clock):
        with ReplayDevice(path, start=start) as device, device.client(MechMind) as mm:
            with pytest.raises(NothingFound):
                mm.vision(1).locate(recipe=2)
            assert start == "error" or mm.vision(1).locate() == night
    with pytest.raises(ValueError, match="no call at or after"):
        ReplayDevice(path, start=9999)


@pytest.mark.parametrize(
    ("start", "stops"), [("03:00", True), ("2026-12-22T02:59:00", True), ("21:00", False)]
)
def test_a_time_of_day_is_found_after_midnight(mechmind_sim, path, start, stops):
    with mechmind_sim.client(record=path) as mm:
        mm.status()
        mm.viz.stop()
    header, *lines = map(json.loads, path.read_text().splitlines())
    for line in lines[-5:]:
        line["t"] += 5 * 3600 + 1
    header["started"] = "2026-12-21T22:00:00+01:00"
    path.write_text("\n".join(map(json.dumps, [header, *lines])))
    with ReplayDevice(path, start=start) as device, device.client() as mm:
        assert mm.viz.stop() is None if stops else mm.status().ready


def test_a_replay_needs_the_cause_of_an_error_and_not_its_words(path):
    with MechMindSim() as sim:
        mm = sim.client(record=path, retry=Retry(1))
    with pytest.raises(ConnectionError):
        mm.status()
    mm.close()
    path.write_text(path.read_text().replace("LinkError: Cannot connect", "Other words"))
    last = read_trace(path)[0].events[-1]
    assert (last.error, last.cause) == ("LinkError", "no_connection")
    with ReplayDevice(path) as device, pytest.raises(ConnectionError, match="Cannot connect"):
        device.client().status()


def test_a_replay_checks_the_class_and_patches_nothing(mechmind_sim, path):
    with mechmind_sim.client(record=path) as live:
        pass
    with ReplayDevice(path) as device:
        with pytest.raises(TypeError, match="MechMind, not of a FeedWare"):
            device.client(FeedWare)
        with device.client(MechMind) as mm:
            assert vars(mm._session).keys() == vars(live._session).keys()
            assert vars(mm._session.link).keys() == vars(live._session.link).keys()


def test_production_replays_from_a_rotated_file_and_from_the_pick_that_failed(path):
    def production(fw, signal=lambda high: None):
        return fw.production("washer.job", pick_signal=signal)

    recorded, replayed = [], []
    with FeedWareSim() as sim, sim.client(record=TraceFile(path, max_bytes=1, keep=2)) as fw:
        with production(fw, sim.set_pick_signal) as feeder:
            feeder.pick_all(recorded.append, count=2)
        assert {row.command: row.calls for row in fw.stats()}["pick"] == 2
    with ReplayDevice(path) as device, device.client() as fw, production(fw) as feeder:
        feeder.pick_all(replayed.append, count=1)
    assert replayed == recorded[1:]

    with FeedWareSim() as sim, sim.client(record=path) as fw:
        with production(fw, sim.set_pick_signal) as feeder:
            feeder.pick_all(recorded.append, count=1)
            sim.fill(0)
            feeder.pick_all(recorded.append, timeout=0.3)
    with ReplayDevice(path, start="error") as device, device.client() as fw:
        with production(fw) as feeder:
            with pytest.raises(NothingFound), feeder.pick(0.3):
                pass


@pytest.mark.parametrize(
    "content", [b'{"t": 0.1, "event": "start"}\n', bytes(32768) + b"CD001", b'{\n"a": 1}', b"{}"]
)
def test_a_file_that_only_begins_like_a_trace_is_not_written_to(mechmind_sim, path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a trace"):
        mechmind_sim.client(record=path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("lost", [slice(0, 200), slice(5, None), slice(0, None)])
def test_a_trace_that_a_power_cut_has_damaged_does_not_stop_the_client(mechmind_sim, path, lost):
    with mechmind_sim.client(record=path) as mm:
        mm.vision(1).locate()
    content = bytearray(path.read_bytes())
    content[lost] = bytes(len(content[lost]))
    path.write_bytes(content)
    for _ in range(2):
        with mechmind_sim.client(record=path) as mm:
            mm.status()
    assert path.read_bytes().count(b'"note": "901"') == 2


@pytest.mark.parametrize("notes", ["\n\nMy notes\n", '{\n\n "a": 1\n}\n', "\n", "{\n{\nMy notes"])
def test_blank_lines_do_not_make_a_users_file_a_trace(mechmind_sim, path, notes):
    older = path.with_name(f"{path.name}.1")
    older.write_bytes(notes.encode() + b"end")
    with pytest.raises(ValueError, match="trace"):
        mechmind_sim.client(record=older)
    with mechmind_sim.client(record=TraceFile(path, max_bytes=1, keep=2)) as mm:
        mm.status(), mm.status(), mm.status()
    assert older.read_bytes() == notes.encode() + b"end"


@pytest.mark.parametrize("rotates", [False, True])
@pytest.mark.parametrize("asks", [False, True])
def test_a_replay_starts_at_a_pick_whose_line_came_with_an_earlier_reply(path, rotates, asks):
    def production(fw):
        return fw.production("washer.job", pick_signal=lambda high: None)

    first, void, second = pick_line(1), pick_line(2), pick_line(3)
    steps = [*scripts.start(first), ask(b"GO"), ask(b"GO", void, b"1", second)]
    steps += [state(b"M016"), ask(b"GO")] * asks
    record = TraceFile(path, max_bytes=1, keep=2) if rotates else path
    live, replayed = [], []
    with feedware(*steps, *scripts.PICK, *STOP, record=record) as fw, production(fw) as feeder:
        feeder.pick_all(live.append, count=1)
        if asks:
            assert fw.camera.get_float("M016") and fw.camera.online()
        feeder.pick_all(live.append, count=1)
    ends = [e for e in read_trace(path)[0].events if (e.kind, e.note) == ("done", "pick")]
    with ReplayDevice(path, start=None if rotates else ends[-1].time) as device:
        with device.client() as fw, production(fw) as feeder:
            feeder.pick_all(replayed.append, count=1)
    assert [pick.poses[0].x for pick in live + replayed] == [1, 3, 3]
