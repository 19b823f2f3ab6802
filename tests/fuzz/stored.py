"""The files that a cell keeps: a feeder's state, a backup's index, a scene, a check, a trace."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from visionclient import accuracy
from visionclient.cli.scenes import control_of
from visionclient.feedware import state_file
from visionclient.feedware.record import FeederRecord
from visionclient.insight.backup_folder import INDEX, BackupFolder
from visionclient.recording.shared_file import SharedFile
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

from .checks import Failed, Target, choose, numbered, outcome

_JOB = b"job"


@contextlib.contextmanager
def _saved(data: bytes, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(data)
        yield path


def state(data: bytes) -> object:
    """Only a file that says so shows that the arm is out."""
    with _saved(data, "state") as path:
        objection = state_file.read(path).objection.replace(str(path), "")
    assert objection or json.loads(data)["arm_inside"] is False
    return objection


def feeder_record(data: bytes) -> object:
    """A record lets a feeder start only if it says so, and a damaged one can be replaced."""
    with _saved(data, "feeder-1.json") as path:
        with mock.patch.dict(os.environ, VISIONCLIENT_STATE_DIR=str(path.parent)):
            record = FeederRecord("1")
        found = record.read()
        is_ours = outcome(lambda: state_file.require_ours(path), ValueError) is None
        with mock.patch("os.fsync"):
            record.write(False)
        assert record.read() == state_file.ArmState()
    if not found.objection:
        said = json.loads(data)
        assert said["arm_inside"] is False
        assert found.signal_may_be_high == (said.get("signal_may_be_high") is True)
    return bool(found.objection), found.signal_may_be_high, is_ours


def backup_index(data: bytes) -> object:
    """Whatever the index says, only a file of the folder that is whole may be restored."""
    with _saved(data, INDEX) as path:
        path.with_name("a.job").write_bytes(_JOB)
        found = outcome(BackupFolder(path.parent).read_whole, ValueError)
    assert isinstance(found, Failed) or {name.lower() for name in found.files} <= {"a.job"}
    return found


def scene(data: bytes) -> object:
    """The simulator is never started."""
    kind, data = choose((MechMindSim, AlignPlusSim, FeedWareSim), data)
    control = control_of(sim := kind())
    with _saved(data, "scene") as path:
        shown = outcome(lambda: control.load(str(path)), ValueError) or control.show()
    sim.faults.clear()
    return shown


def saved_check(data: bytes) -> object:
    """What loads can also be shown."""
    with _saved(data, "check.json") as path:
        return outcome(lambda: repr(accuracy.load(path)), ValueError)


def trace_to_continue(data: bytes) -> object:
    """A file is only ever added to, and only if it shows a sign of being a trace."""
    with _saved(data, "cell.jsonl") as path:
        file = outcome(lambda: SharedFile(str(path)), OSError)
        if isinstance(file, Failed):
            assert path.read_bytes() == data
            return file
        with contextlib.closing(file):
            file.end_line()
            file.append(_EVENT)
        after = path.read_bytes()
    assert after.startswith(data) and after.split(b"\n")[-2:] == [_EVENT.rstrip(), b""]
    assert b"{" in data or b'"run"' in data or not data.strip(b"\0\n")
    return len(after)


_EVENT = b'{"t": 0.5, "event": "done", "run": "0a1b2c", "n": 7}\n'
_TRACE = b'{"format": "visionclient-trace", "version": 3}\n' + _EVENT
_CHECKS = sorted((Path(__file__).parents[1] / "stored").glob("*/check-*.json"))
_STATE = '{"format": "visionclient feeder state", "version": 1, "arm_inside": %s}\n'
_INDEX = json.dumps({"job": "a.job", "files": {"a.job": hashlib.sha256(_JOB).hexdigest()}})
_SCENES = [
    b"parts 3\nproject 2\npart 1 2 3 4 5 6 label=7\npage_size 5\nfault restart 2 on=101\nnotify 4",
    b"parts 2 # Two.\npart 1.5 -2 3e0\npick\nnoise 0.1 0.2\nfault status -3002 on=LF skip=1",
    b"parts 4\r\nleave first\r\npick_time 2\r\nsignal on\r\ncamera off\r\nfault delay 2 on=GV",
]

TARGETS = {
    "state_file": Target(state, [(_STATE % "false").encode(), (_STATE % "true").encode("utf-16")]),
    "feeder_record": Target(
        feeder_record,
        [(_STATE % value).encode() for value in ("true", 'false, "signal_may_be_high": true')],
    ),
    "backup_index": Target(backup_index, [_INDEX.encode(), _INDEX.encode("utf-8-sig")]),
    "saved_check": Target(saved_check, [path.read_bytes() for path in _CHECKS]),
    "trace_to_continue": Target(
        trace_to_continue, [_TRACE, _EVENT, b"\0\0" + _TRACE[:9] + b"\n" + _TRACE[:-5]]
    ),
    "scene": Target(scene, numbered(b"scene_version 1\n" + text for text in _SCENES)),
}
