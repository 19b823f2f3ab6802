"""The trace file: JSON Lines, a header for each run and then its events. See docs/internals.md."""

from __future__ import annotations

import codecs
import datetime
import json
import math
import os
from typing import Any, cast, get_args

import attrs

from .._core.causes import Cause
from .._core.journal import Event
from .._values import arguments
from ..monitoring import PICK as PICK

__all__ = ["Cause", "Event", "Run", "TraceFile", "read_trace"]

FORMAT = "visionclient-trace"
VERSION = 2
#: Rises with each release that sends other requests for the same call.
SEQUENCE = 3
#: The releases whose headers do not name them, by their `sequence`.
_UNNAMED_RELEASES = {1: "0.1.0", 2: "0.2.0"}

_TRAFFIC = ("send", "secret", "recv", "omitted")
_OUTCOMES = ("done", "error", "failed")
_EVENTS = (*_TRAFFIC, *_OUTCOMES, "open", "ready", "drop", "lost", "call", "enter", "leave")
# How the writer starts a line. No text within one can hold these, as its quotes are escaped.
_STARTS = ('{"t": ', f'{{"format": "{FORMAT}"')


@attrs.frozen
class TraceFile:
    """A path for `record=`, whose file is rotated once it holds `max_bytes`.

    The full file is renamed to PATH.1, the one before it to PATH.2, and so on. `keep` counts all
    files, the one being written too, and the oldest is deleted.
    """

    path: str | os.PathLike[str]
    max_bytes: int = attrs.field(default=10_000_000, kw_only=True)
    keep: int = attrs.field(default=10, kw_only=True)

    def __attrs_post_init__(self) -> None:
        os.fspath(self.path)
        arguments.integer("max_bytes", self.max_bytes, 1, 2**63)
        arguments.integer("keep", self.keep, 1)

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@attrs.frozen
class Run:
    """What one client recorded: when it `started`, how it was built, and its `events`.

    `release` wrote it. Releases with the same `sequence` send the same requests for a call. A run
    that is `continued` goes on where the file was rotated, renamed or emptied.
    """

    started: datetime.datetime
    scheme: str
    address: str
    options: dict[str, Any]
    binary: bool
    events: list[Event] = attrs.field(factory=list, repr=False)
    sequence: int = 1
    continued: bool = False
    release: str = ""


def read_trace(path: str | os.PathLike[str]) -> list[Run]:
    """Read the runs in a trace, oldest first, each up to its last whole line.

    Raises ValueError, with the line's number, for a file that is no trace, is damaged in the middle
    of a run, or comes from a later release.
    """
    with open(path, "rb") as file:
        raw = file.read()
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if utf16 else "utf-8-sig", errors="replace")
    runs: list[Run] = []
    by_name: dict[str, Run] = {}  # Clients may share a file, so each line names its run.
    versions: dict[str, int] = {}
    headless: dict[str, int] = {}  # The first line of each run that has no header.
    cuts: dict[str, int] = {}  # The first line that is not whole since each run's latest.
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        # A power cut can leave NULs where the file system had no data yet.
        if not (line := line.strip("\ufeff\0\x1a \t")):
            continue
        try:
            if not line.startswith("{"):
                raise ValueError("this is not a line of a trace")
            if (entry := _loaded(line)) is None:
                cuts = dict.fromkeys(by_name, number) | cuts
                # Another client's next line goes on where this one was cut.
                if (entry := _loaded(line[max(0, *map(line.rfind, _STARTS)) :])) is None:
                    continue
            if "format" in entry:
                runs.append(_run(entry))
                name = _field(entry, "run", str)
                by_name[name], versions[name] = runs[-1], entry["version"]
                # The file was emptied just as that run wrote a line.
                headless.pop(_field(entry, "continues", str, ""), None)
                continue
            if (run := by_name.get(name := _field(entry, "run", str, ""))) is None:
                _events(entry, 1, None)
                headless.setdefault(name, number)
                continue
            # Only an event's number can show that a cut line was another run's.
            cut_at = cuts.pop(name, 0)
            if _field(entry, "n", int) > len(run.events) if "n" in entry else cut_at:
                number = cut_at or number
                raise ValueError("it is not whole" if cut_at else "events before it are missing")
            run.events.extend(_events(entry, versions[name], run.events))
        except (ValueError, TypeError, KeyError, OverflowError) as error:
            reason = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{path}, line {number}: {reason}") from None
    if headless:
        reason = "its run has no header" if runs else "a trace starts with its header"
        raise ValueError(f"{path}, line {min(headless.values())}: {reason}")
    if not runs:
        raise ValueError(f"{path} holds no trace: it has no whole header line")
    return runs


def _loaded(line: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _field(entry: Any, name: str, kind: Any, default: Any = None) -> Any:
    value = entry[name] if default is None or name in entry else default
    if not isinstance(value, kind):
        raise TypeError(f"{name!r} cannot be {value!r:.40}")
    return value


def _run(header: Any) -> Run:
    if header["format"] != FORMAT:
        raise ValueError(f"the format is {header['format']!r:.40}, not {FORMAT!r}")
    if not 1 <= _field(header, "version", int) <= VERSION:
        raise ValueError(
            f"this release reads up to version {VERSION}, not {header['version']}: "
            "upgrade visionclient"
        )
    sequence = _field(header, "sequence", int, 1)
    return Run(
        datetime.datetime.fromisoformat(_field(header, "started", str)),
        _field(header, "scheme", str),
        _field(header, "address", str),
        _field(header, "options", dict),
        _field(header, "binary", bool),
        sequence=sequence,
        continued="continues" in header,
        release=_field(header, "release", str, _UNNAMED_RELEASES.get(sequence, "")),
    )


def _events(entry: Any, version: int, earlier: list[Event] | None) -> list[Event]:
    """Return the events of one line. `earlier` are those of its run, if that is known."""
    if entry["event"] != "repeat":
        return [_event(entry, version)]
    if earlier is None:
        return []
    events = []
    for time, start, size, times in _field(entry, "rounds", list):
        repeated = tuple(earlier[start : start + size])
        is_whole = start >= 0 and 0 < len(repeated) == size and not any(e.times for e in repeated)
        if not (is_whole and isinstance(times, int) and 0 < times < 2**53 and math.isfinite(time)):
            raise ValueError("it repeats events that its run does not have")
        events.append(Event(float(time), "repeat", repeated=repeated, times=times))
    return events


def _event(entry: Any, version: int) -> Event:
    time, kind = float(_field(entry, "t", (int, float))), entry["event"]
    if kind not in _EVENTS or not math.isfinite(time):
        raise ValueError(f"there is no event {kind!r:.40} at {time}")
    data = b""
    if "hex" in entry:
        data = bytes.fromhex(_field(entry, "hex", str))
    elif kind in ("send", "recv"):
        data = _field(entry, "text", str).encode("latin-1")
    channel, note = _field(entry, "channel", str, ""), _field(entry, "note", str, "")
    if kind != "error":
        # Version 1 does not say which commands build on the one before.
        first = _field(entry, "first", bool, version == 1 and kind == "call")
        return Event(time, kind, channel, data, note, _field(entry, "error", str, ""), first=first)
    if version == 1:
        return Event(time, kind, channel, data, note, note.partition(":")[0], _cause_in_words(note))
    if (cause := entry["cause"]) not in get_args(Cause):
        raise ValueError(f"there is no cause {cause!r:.40}")
    return Event(time, kind, channel, data, note, _field(entry, "error", str), cast("Cause", cause))


def _cause_in_words(note: str) -> Cause:
    """Return the cause of an error in version 1, which has only the messages of release 0.1.0."""
    if note.startswith(("LinkError: Cannot connect", "LinkError: Cannot open")):
        return "no_connection"
    if note.startswith("ReplyTimeout"):
        return "no_result" if "from the vision system behind" in note else "no_reply"
    return "no_heartbeat" if note.startswith("HeartbeatLost") else "other"
