"""The trace file: JSON Lines, a header for each run and its events. See docs/file-formats.md."""

from __future__ import annotations

import datetime
import json
import math
import os
from typing import Any, cast, get_args

import attrs

from .._core.journal import Cause, Event
from .._values import arguments, files
from ..monitoring import PICK as PICK

__all__ = ["Cause", "Event", "Run", "TraceFile", "read_trace"]

FORMAT = "visionclient-trace"
VERSION = 3
#: The most bytes of a trace that is read, and the most events in one round of a repeat.
LARGEST_FILE = 2**31
LONGEST_ROUND = 64
#: Rises with each release that sends other requests for the same call.
SEQUENCE = 3
#: The releases whose headers do not name them, by their `sequence`.
_UNNAMED_RELEASES = {1: "0.1.0", 2: "0.2.0"}

_TRAFFIC = ("send", "secret", "recv", "omitted")
_OUTCOMES = ("done", "error", "failed")
_EVENTS = (*_TRAFFIC, *_OUTCOMES, "open", "ready", "drop", "lost", "call", "enter", "leave")
HEADER_START = f'{{"format": "{FORMAT}"'
# How the writer starts a line. No text within one can hold these, as its quotes are escaped.
_LINE_STARTS = ('{"t": ', HEADER_START)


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
    of a run, is larger than 2 GiB, or comes from a later release.
    """
    reader = _Reader()
    for number, line in enumerate(files.read_text(path, LARGEST_FILE).split("\n"), 1):
        try:
            # A power cut can leave NULs where the file system had no data yet.
            reader.take(line.strip("\ufeff\0\x1a \t"), number)
        except _Gap as gap:
            raise ValueError(f"{path}, line {gap.line}: {gap}") from None
        except KeyError as error:
            raise ValueError(f"{path}, line {number}: {error} is missing") from None
        except (ValueError, TypeError, OverflowError) as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    if reader.headless:
        reason = "its run has no header" if reader.runs else "a trace starts with its header"
        raise ValueError(f"{path}, line {min(reader.headless.values())}: {reason}")
    if not reader.runs:
        raise ValueError(f"{path} holds no trace: it has no whole header line")
    return reader.runs


class _Gap(Exception):
    """A run lacks events from this line on."""

    def __init__(self, reason: str, line: int) -> None:
        super().__init__(reason)
        self.line = line


@attrs.define
class _OpenRun:
    """A run that is being read. `cuts_seen` counts the cut lines before its latest line."""

    run: Run
    version: int
    cuts_seen: int
    rounds: dict[tuple[int, int], tuple[Event, ...]] = attrs.field(factory=dict)


class _Reader:
    """Sorts a file's lines into runs. Clients may share a file, so each line names its run."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        #: The first line of each run that has no header.
        self.headless: dict[str, int] = {}
        self._by_name: dict[str, _OpenRun] = {}
        self._cut_lines: list[int] = []

    def take(self, line: str, number: int) -> None:
        """Take the next line."""
        if not line:
            return
        if not line.startswith("{"):
            raise ValueError("this is not a line of a trace")
        entry = _loaded(line)
        if entry is None:
            self._cut_lines.append(number)
            # Another client's next line goes on where this one was cut.
            entry = _loaded(line[max(0, *map(line.rfind, _LINE_STARTS)) :])
        if entry is None:
            return
        if "format" in entry:
            self._take_header(entry)
        else:
            self._take_events(entry, number)

    def _take_header(self, header: Any) -> None:
        run = _run(header)
        self.runs.append(run)
        name = _field(header, "run", str)
        self._by_name[name] = _OpenRun(run, header["version"], len(self._cut_lines))
        # The file was emptied just as that run wrote a line.
        self.headless.pop(_field(header, "continues", str, ""), None)

    def _take_events(self, entry: Any, number: int) -> None:
        name = _field(entry, "run", str, "")
        is_repeat = entry["event"] == "repeat"
        own = self._by_name.get(name)
        if own is None:
            if not is_repeat:
                _event(entry, version=1)  # If the line is wrong too, that is the better message.
            self.headless.setdefault(name, number)
            return
        self._check_no_gap(own, entry, number)
        own.run.events.extend(_repeats(entry, own) if is_repeat else [_event(entry, own.version)])

    def _check_no_gap(self, own: _OpenRun, entry: Any, number: int) -> None:
        follows_a_cut = own.cuts_seen < len(self._cut_lines)
        # Only an event's number can show that a cut line was another run's.
        has_gap = _field(entry, "n", int) > len(own.run.events) if "n" in entry else follows_a_cut
        if has_gap and follows_a_cut:
            raise _Gap("it is not whole", self._cut_lines[own.cuts_seen])
        if has_gap:
            raise _Gap("events before it are missing", number)
        own.cuts_seen = len(self._cut_lines)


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


def _repeats(entry: Any, own: _OpenRun) -> list[Event]:
    """Return the events of a line of folded polling."""
    events = []
    for time, start, size, times in _field(entry, "rounds", list):
        if not (isinstance(times, int) and 0 < times < 2**53 and math.isfinite(time)):
            raise ValueError("a repeat has no time or no count")
        if (start, size) not in own.rounds:
            own.rounds[start, size] = _round(own.run.events, start, size)
        events.append(Event(float(time), "repeat", repeated=own.rounds[start, size], times=times))
    return events


def _round(earlier: list[Event], start: int, size: int) -> tuple[Event, ...]:
    if size > LONGEST_ROUND:
        raise ValueError(f"it repeats {size:,} events at once, and the limit is {LONGEST_ROUND}")
    events = tuple(earlier[start : start + size])
    if start < 0 or not events or len(events) != size or any(event.times for event in events):
        raise ValueError("it repeats events that its run does not have")
    return events


def _event(entry: Any, version: int) -> Event:
    time = float(_field(entry, "t", (int, float)))
    kind = entry["event"]
    if kind not in _EVENTS or not math.isfinite(time):
        raise ValueError(f"there is no event {kind!r:.40} at {time}")
    data = b""
    if "hex" in entry:
        data = bytes.fromhex(_field(entry, "hex", str))
    elif kind in ("send", "recv"):
        data = _field(entry, "text", str).encode("latin-1")
    channel = _field(entry, "channel", str, "")
    note = _field(entry, "note", str, "")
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
    """Return the cause of an error in version 1, which stores only its message."""
    if note.startswith(("LinkError: Cannot connect", "LinkError: Cannot open")):
        return "no_connection"
    if note.startswith("ReplyTimeout"):
        return "no_result" if "from the vision system behind" in note else "no_reply"
    return "no_heartbeat" if note.startswith("HeartbeatLost") else "other"
