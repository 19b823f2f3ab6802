"""Writes a client's events to its trace file. docs/file-formats.md has the format."""

from __future__ import annotations

import contextlib
import datetime
import json
import logging
import os
import threading
import weakref
from collections.abc import Iterable
from time import monotonic

from .._core import forks, scope
from .._core.call import Waiter
from .._core.device_record import Device, DeviceRecord
from .._core.journal import Event, Journal
from .._core.settings import Settings
from .._core.version import __version__
from ..errors import Busy
from .folding import COUNTERS, Repeat, RepeatFolder
from .opening import Opening
from .shared_file import SharedFile, may_append
from .trace import FORMAT, SEQUENCE, VERSION, TraceFile

log = logging.getLogger("visionclient")

_OVERRUN = 10_000_000  # Bytes past max_bytes at which a file is ended even within a call.
_ROTATION_WAIT = 1.0  # Seconds to wait for another program that is rotating the file.


def journal_for(settings: Settings) -> Journal:
    """Return a new client's journal. If it has `record=`, a writer listens to it."""
    journal = Journal(
        settings.address, binary=settings.is_binary, transfers=settings.shows_transfers
    )
    if settings.record is not None:
        writer = TraceWriter(settings.record, settings)
        journal.listeners.append(writer)
        weakref.finalize(journal, writer.close)  # For a program that never calls `close`.
    return journal


class TraceWriter:
    """Appends one client's runs to a file. Raises ValueError if that file is no trace.

    When the disk fails, it logs a warning, and begins a new run at the first call that it can
    record again. Going on within a run would make a trace that replays something else.
    """

    def __init__(self, record: str | os.PathLike[str], settings: Settings) -> None:
        self._limits = record if isinstance(record, TraceFile) else None
        self._path = os.path.abspath(record)
        if not may_append(self._path):
            raise ValueError(
                f"record={self._path!r} is not a trace, cannot be read, or was saved again by an "
                "editor. Nothing was written to it. Give the path of a new file."
            )
        self._settings = settings
        self._counter = COUNTERS.get(settings.scheme, slice(0, 0))
        self._start_afresh()
        forks.watch(self)

    def _start_afresh(self) -> None:
        self._lock = threading.RLock()
        self._all_writers = DeviceRecord(self._path, Device(self._path), _ROTATION_WAIT)
        self._file: SharedFile | None = None
        self._folder = RepeatFolder(self._counter, 0)
        self._opening = Opening()
        self._size_at_close = -1
        self._run = ""
        self._start = 0.0
        self._count = 0
        self._has_gap = False
        self._cannot_rotate = False

    def write(self, event: Event) -> None:
        """Append one event, whose time is that of `time.monotonic`."""
        with self._lock:
            try:
                if event.first or not self._has_gap:
                    self._put(self._file_for(event), self._folder.take(event))
                    self._end_gap()
            except OSError as error:
                self._begin_gap(error)
            self._opening.follow(event)

    def _begin_gap(self, error: OSError) -> None:
        if not self._has_gap:
            log.warning("Recording to %s is paused until it can be written: %s", self._path, error)
        self._has_gap = True
        self.close()

    def _end_gap(self) -> None:
        if self._has_gap:
            log.warning("Recording to %s goes on. Some calls are missing.", self._path)
        self._has_gap = False

    def close(self) -> None:
        """Write what is held back, and release the file."""
        with self._lock, contextlib.suppress(OSError):
            file, self._file = self._file, None
            if file:
                with contextlib.closing(file):
                    if not self._has_gap and not file.was_cut():
                        self._put(file, self._folder.flush())
                self._size_at_close = file.size

    def _after_fork(self) -> None:
        """Leave the run, and what is held back of it, to the parent."""
        if self._file:
            self._file.close()
        self._start_afresh()

    def _file_for(self, event: Event) -> SharedFile:
        """Return the file for `event`. It changes where a replay can begin, unless it was cut."""
        old = self._file
        if old:
            if old.was_cut():
                self._begin_run(old, event.time, continues=True)
            if not self._is_finished(old, event):
                return old
            self.close()
        new = self._file = SharedFile(self._path)
        if not old and self._is_finished(new, event):  # An earlier program has filled it.
            new.close()
            new = self._file = SharedFile(self._path)
        # After `close`, the run goes on if nobody else has written since.
        if old or self._has_gap or new.size != self._size_at_close:
            self._begin_run(new, event.time, continues=bool(old) or self._has_gap)
        return new

    def _is_finished(self, file: SharedFile, event: Event) -> bool:
        """Rotate the file if it is full, and tell whether to leave it before `event`."""
        limits = self._limits
        allowance = 0 if event.first else _OVERRUN
        if not limits or file.size < limits.max_bytes + allowance:
            return event.first and file.was_moved()
        try:
            with (
                scope.shielded(),
                self._all_writers.lock("rotation", Waiter(self._path), _ROTATION_WAIT),
            ):
                if not file.was_moved():
                    file.rotate(limits.keep)
        except (OSError, Busy) as error:  # The next call tries again.
            if not self._cannot_rotate:
                log.warning("%s cannot be rotated, and goes on growing: %s", self._path, error)
            self._cannot_rotate = True
            return False
        self._cannot_rotate = False
        return True

    def _begin_run(self, file: SharedFile, time: float, *, continues: bool) -> None:
        opening = self._opening.events(time) if continues else []
        self._start = opening[0].time if opening else time
        age = datetime.timedelta(seconds=monotonic() - self._start)
        started = (datetime.datetime.now() - age).astimezone().isoformat(timespec="milliseconds")
        before = self._run
        self._run = os.urandom(3).hex()
        self._count = 0
        header = {"format": FORMAT, "version": VERSION, "run": self._run, "started": started}
        header |= self._about()
        if continues:
            header["continues"] = before
        file.end_line()
        file.append(_encoded(header))
        self._put(file, opening)
        self._folder = RepeatFolder(self._counter, self._count)

    def _about(self) -> dict[str, object]:
        """Return how the client was built."""
        settings = self._settings
        return {
            "scheme": settings.scheme,
            "address": settings.address,
            "options": settings.stored_options(),
            "release": __version__,
            "sequence": SEQUENCE,
            "binary": settings.is_binary,
        }

    def _put(self, file: SharedFile, items: Iterable[Event | list[Repeat]]) -> None:
        for item in items:
            if isinstance(item, Event):
                line = self._line(item)
                count = 1
            else:
                rounds = [[round(r.time - self._start, 3), r.start, r.size, r.times] for r in item]
                line = {"t": rounds[-1][0], "event": "repeat", "rounds": rounds}
                count = len(item)
            file.append(_encoded(line | {"run": self._run, "n": self._count}))
            self._count += count

    def _line(self, event: Event) -> dict[str, object]:
        line: dict[str, object] = {"t": round(event.time - self._start, 6), "event": event.kind}
        for name in ("channel", "note", "error", "cause", "first"):
            if value := getattr(event, name):
                line[name] = value
        if data := event.data:
            is_binary = self._settings.is_binary
            line |= {"hex": data.hex()} if is_binary else {"text": data.decode("latin-1")}
        return line


def _encoded(line: dict[str, object]) -> bytes:
    return json.dumps(line, default=_plain).encode() + b"\n"


def _plain(value: object) -> object:
    """Turn an option of a type that JSON lacks, such as numpy's numbers, into one that it has."""
    return value.item() if hasattr(value, "item") else str(value)
