import json
import logging
import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from visionclient import MechMind
from visionclient.sim import FeedWareSim, MechMindSim
from visionclient.testing import ReplayDevice, ScriptError, read_trace

# Recorded with format version 1. It stays as it is for good: every release must open it.
KEPT = Path(__file__).parents[1] / "data" / "trace-v1.jsonl"


def test_the_kept_trace_of_version_1_opens_whole():
    (run,) = read_trace(KEPT)
    assert (run.scheme, run.options["version"], run.binary) == ("mechmind+tcp", "2.2", False)
    assert len(run.events) == len(KEPT.read_text().splitlines()) - 1
    assert [event.data for event in run.events if event.kind == "send"] == [
        b"103,1,2\r",
        b"101,1,0,0,0,0,0,0,0,0\r",
        b"102,1\r",
    ] * 2 + [b"102,1\r"]


def test_the_kept_trace_of_version_1_replays_as_far_as_its_requests_are_still_sent():
    with pytest.raises(ScriptError, match=r"(?s)Request 4 differs.*release 0\.1\.0"):
        with ReplayDevice(KEPT) as device, device.client() as mm:
            mm.vision(1).locate(recipe=2)


def test_a_trace_is_json_lines_with_a_version_times_and_readable_text(mechmind_sim, tmp_path):
    path = tmp_path / "night.jsonl"
    mm = mechmind_sim.client(record=path)
    assert not path.exists()
    with mm:
        mm.vision(1).switch_recipe(2)
    header, *events = map(json.loads, path.read_text().splitlines())
    assert (header["format"], header["version"]) == ("visionclient-trace", 3)
    assert [event["text"] for event in events if "text" in event] == ["103,1,2\r", "103,1107\r"]
    times = [event["t"] for event in events]
    assert times == sorted(times) and times[-1] > 0


def test_a_binary_wire_is_recorded_as_hex(tmp_path):
    with MechMindSim(format="hex") as sim, sim.client(record=tmp_path / "t") as mm:
        mm.vision(1).switch_recipe(2)
    assert '"hex": "000000670000000100000002' in (tmp_path / "t").read_text()


def test_no_password_is_recorded(tmp_path):
    with FeedWareSim(password="hunter2") as sim, sim.client(record=tmp_path / "t") as fw:
        fw.states()
    text = (tmp_path / "t").read_text()
    assert '"secret"' in text and "hunter2" not in text and b"hunter2".hex() not in text


def test_a_trace_cut_anywhere_reads_up_to_its_last_whole_line(tmp_path):
    whole, path = KEPT.read_bytes(), tmp_path / "cut"
    (full,) = read_trace(KEPT)
    for size in range(whole.index(b"\n"), len(whole), 7):
        path.write_bytes(whole[:size])
        lines = whole[: size + 1].count(b"\n")
        assert read_trace(path)[0].events == full.events[: lines - 1]


@pytest.mark.parametrize("zeros", [40, 41, 4096, 65536])
@pytest.mark.parametrize("cut", [0, 1])
def test_the_zeros_after_a_power_cut_do_not_pass_for_utf_16(tmp_path, zeros, cut):
    whole = KEPT.read_bytes()
    (tmp_path / "t").write_bytes(whole[: len(whole) - cut] + bytes(zeros))
    assert read_trace(tmp_path / "t") == read_trace(KEPT)


def test_a_program_that_starts_after_a_crash_adds_a_run(mechmind_sim, tmp_path):
    path = tmp_path / "t"
    path.write_bytes(KEPT.read_bytes()[:-9] + bytes(40))
    with mechmind_sim.client(record=path) as mm:
        mm.status()
    with mm:  # The same client goes on with its run.
        mm.status()
    first, second = read_trace(path)
    assert first.events == read_trace(KEPT)[0].events[:-1]
    assert [event.data for event in second.events if event.kind == "send"] == [b"901\r"] * 2


def test_two_clients_cannot_mix_their_events_in_one_file(mechmind_sim, tmp_path, caplog):
    path = tmp_path / "t"
    with mechmind_sim.client(record=path) as one, mechmind_sim.client(record=path) as two:
        one.status()
        two.viz.stop()
        one.status()
    sent = [[e.data for e in run.events if e.kind == "send"] for run in read_trace(path)]
    assert sent == [[b"901\r", b"901\r"], [b"202\r"]]


@pytest.fixture
def shared(mechmind_sim, tmp_path):
    """The lines of a file in which two clients took turns, and its runs."""
    path = tmp_path / "shared"
    with mechmind_sim.client(record=path) as one, mechmind_sim.client(record=path) as two:
        one.status()
        two.status()
        two.status()
    return path.read_bytes().splitlines(keepends=True), read_trace(path)


def test_a_run_that_is_cut_anywhere_leaves_the_other_whole(shared, tmp_path):
    (lines, (one, two)), path = shared, tmp_path / "t"
    ones = [index for index, line in enumerate(lines) if json.loads(lines[0])["run"] in str(line)]
    for count, index in enumerate(ones[1:]):
        others = [lines[later] for later in range(index, len(lines)) if later not in ones]
        for size in range(1, len(lines[index]) - (not others)):
            path.write_bytes(b"".join([*lines[:index], lines[index][:size], *others]))
            assert [run.events for run in read_trace(path)] == [one.events[:count], two.events]


@pytest.mark.parametrize(("size", "message"), [(0, "missing"), (20, "not whole")])
def test_a_run_that_goes_on_after_a_gap_is_refused(shared, tmp_path, size, message):
    lines, _ = shared
    lines[-6] = lines[-6][:size]
    (tmp_path / "t").write_bytes(b"".join(lines))
    with pytest.raises(ValueError, match=f"line {len(lines) - 5}: .*{message}"):
        read_trace(tmp_path / "t")


@pytest.mark.parametrize("failure", ["error", "short write", "no folder"])
def test_a_failing_disk_never_stops_the_cell(mechmind_sim, tmp_path, caplog, failure):
    class Full:
        def __init__(self, file):
            self.fileno, self.seek, self.read, self._file = file.fileno, file.seek, file.read, file

        def write(self, data):
            if failure == "error":
                raise OSError(28, os.strerror(28))
            return self._file.write(data[:5])

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self._file.close()

    path = tmp_path / ("missing/t" if failure == "no folder" else "t")
    with caplog.at_level(logging.WARNING), mechmind_sim.client(record=path) as mm:
        if failure != "no folder":
            trace = mm._session.link.journal.listeners[0]._file
            trace._file = Full(trace._file)
        assert len(mm.vision(1).locate()) == len(mm.vision(1).locate()) == 27
        assert sum("is paused" in message for message in caplog.messages) == 1
        path.parent.mkdir(exist_ok=True)
        targets = mm.vision(1).locate()
    assert sum("goes on" in message for message in caplog.messages) == 1
    with ReplayDevice(path) as device, device.client() as mm:
        if failure != "no folder":  # The disk was full for the first call only.
            mm.vision(1).locate()
        assert mm.vision(1).locate() == targets


@pytest.mark.parametrize(
    "content", [b"part,x\n1,2\n", b'{\n  "input_size": 114\n}', b'{"a": 1}\n', b"\xff\xfe{\0"]
)
def test_a_file_that_is_no_trace_is_never_appended_to(mechmind_sim, tmp_path, content):
    path = tmp_path / "parts"
    early = mechmind_sim.client(record=path)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="is not a trace"):
        mechmind_sim.client(record=path)
    with early:
        assert early.status().ready
    assert path.read_bytes() == content


@pytest.mark.parametrize("size", [1, 5, 60])
def test_a_header_that_a_full_disk_has_cut_is_still_a_trace(mechmind_sim, tmp_path, size):
    path = tmp_path / "t"
    path.write_bytes(KEPT.read_bytes()[:size])
    for _ in range(2):
        with mechmind_sim.client(record=path) as mm:
            mm.status()
    assert len(read_trace(path)) == 2


def test_repeats_take_memory_in_proportion_to_the_file(tmp_path):
    header = KEPT.read_text().splitlines()[0]
    run = json.loads(header)["run"]
    lines = [json.dumps({"t": 0, "event": "done", "run": run})] * 2000

    def write(size):
        repeat = {"t": 1, "event": "repeat", "run": run, "rounds": [[1, 0, size, 1]] * 5000}
        (tmp_path / "t").write_text("\n".join([header, *lines, json.dumps(repeat)]))

    write(64)
    events = read_trace(tmp_path / "t")[0].events
    assert len(events) == 7000 and events[-1].repeated is events[2000].repeated
    write(2000)
    with pytest.raises(ValueError, match="the limit is 64"):
        read_trace(tmp_path / "t")


def test_a_trace_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("visionclient.recording.trace.LARGEST_FILE", 100)
    with pytest.raises(ValueError, match="larger than 100 bytes"):
        read_trace(KEPT)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", " \n\n"])
def test_a_trace_that_an_editor_saved_again_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "t").write_bytes(KEPT.read_text().replace("\n", line_end).encode(encoding))
    assert read_trace(tmp_path / "t") == read_trace(KEPT)


HEADER, *EVENTS = KEPT.read_text().splitlines() if KEPT.exists() else [""]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "no whole header"),
        (["hello"], "line 1: this is not a line of a trace"),
        (EVENTS, "line 1: a trace starts with its header"),
        ([HEADER.replace('"version": 1', '"version": 4')], "upgrade visionclient"),
        ([HEADER.replace("visionclient-trace", "other")], "the format is 'other'"),
        ([HEADER, '{"t": 0.1, "ev', *EVENTS], "line 2: it is not whole"),
        ([HEADER, '{"t": 0.1, "event": "send"}'], "line 2: 'text' is missing"),
        ([HEADER, '{"t": "soon", "event": "open"}'], "line 2: 't' cannot be"),
        ([HEADER, '{"t": 0, "event": "dance"}'], "line 2: there is no event"),
        ([HEADER, '{"t": 0, "event": "open", "run": "x"}'], "line 2: .*no header"),
    ],
)
def test_a_file_that_is_no_trace_is_refused_with_its_line(tmp_path, lines, message):
    (tmp_path / "t").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=message):
        read_trace(tmp_path / "t")


def test_record_must_be_a_path():
    with pytest.raises(TypeError):
        MechMind.tcp("127.0.0.1", record=True, version="2.2")
    with pytest.raises(ValueError):
        MechMind.tcp("127.0.0.1", record="a\0b", version="2.2")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.integers(0, 900),
    st.integers(0, 30),
    st.binary(max_size=4) | st.sampled_from([b"[]", b"null", b"1e999"]),
)
def test_only_value_errors_escape_the_reader(tmp_path_factory, start, length, patch):
    path, whole = tmp_path_factory.getbasetemp() / "mutated", KEPT.read_bytes()
    path.write_bytes(whole[:start] + patch + whole[start + length :])
    try:
        runs = read_trace(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        assert len(runs[0].events) <= len(EVENTS)
