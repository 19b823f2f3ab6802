"""Native Mode's commands for cells, events, jobs and the camera's state."""

from __future__ import annotations

import difflib
import os
from contextlib import AbstractContextManager
from functools import partial
from time import monotonic
from typing import overload

from .._core.call import Call
from .._core.client import Client
from .._core.scope import shielded
from .._core.session import Session
from .._values import arguments
from .._values.rendering import printable
from .._values.status import Status
from ..errors import (
    LinkError,
    LoginError,
    NotReady,
    ProtocolError,
    ReplyTimeout,
    StatusError,
    VisionError,
)
from ..link.lines import read_integer, read_number
from ..recording.writer import journal_for
from . import blocks, codec, sent_picture, statuses
from .codec import JOB_ENDINGS, CommandLine
from .results import CameraInfo
from .schemes import CameraSettings
from .wire import NativeWire, ReplyLines

#: Loading, saving or writing a job may take this many times the client's timeout.
JOB_TIMEOUTS = 12
_RESTART_TIMEOUTS = 24
_BUSY_PAUSE = 0.1  # seconds between two attempts to put a busy camera online
_NAMES_SHOWN = 5


class CameraCommands(Client):
    """The part of `InSight` that moves no file and no image."""

    def __init__(
        self,
        settings: CameraSettings,
        wire: NativeWire | None = None,
        session: Session | None = None,
    ) -> None:
        wire = wire or settings.make_wire(NativeWire, journal_for(settings))
        session = session or Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        self._wire = wire

    def get_value(self, cell: str, *, lines: int | None = None) -> str:
        """Return a cell's whole text (GV). A cell that reads #ERR raises `DeviceFault`.

        The lines of a text are joined by "\\n". To find its end, the client also sends GI and GO.
        If you know how many `lines` the cell has, give that number to save those two commands.
        """
        count = None if lines is None else arguments.integer("lines", lines, 1, codec.MAX_LINES)
        return self._read_cell(self._cell_request(cell, count))

    def get_float(self, cell: str) -> float:
        """Return a cell's number (GV). Anything else raises `ProtocolError`, and keeps the link."""
        request = self._cell_request(cell, None)._replace(ends_with_number=True)
        text = self._read_cell(request)
        try:
            return read_number(text.encode())
        except ProtocolError:
            raise ProtocolError(
                f"{request.text} gives {text[:80]!r} where a number belongs. A cell may be empty "
                "when no part was found: read it with get_value()."
            ) from None

    def set_int(self, cell: str, value: int) -> None:
        """Write a whole number to an EditInt, CheckBox or ListBox cell (SI)."""
        self._set("SI", cell, str(arguments.integer("value", value)))

    def set_float(self, cell: str, value: float) -> None:
        """Write a number to an EditFloat cell (SF)."""
        self._set("SF", cell, arguments.decimal(arguments.number("value", value)))

    def set_string(self, cell: str, value: str) -> None:
        """Write a text to an EditString cell (SS)."""
        self._set("SS", cell, self._text("value", value))

    def set_region(
        self,
        cell: str,
        row: float,
        column: float,
        height: float,
        width: float,
        angle: float = 0.0,
        curve: float = 0.0,
    ) -> None:
        """Move and size an EditRegion (SR). Lengths are in pixels, and angles in degrees."""
        values = arguments.numbers("the region", (row, column, height, width, angle, curve), 6)
        self._set("SR", cell, " ".join(map(arguments.decimal, values)))

    def evaluate(self, expression: str) -> float | str | list[float | str]:
        """Return the number or text that an In-Sight formula gives (EV). It is never sent twice.

        Several values, or none, come as a list. A value of #ERR raises `DeviceFault`, and a result
        of another type raises `ProtocolError`.
        """
        request = self._wire.request(f"EV {self._name('expression', expression)}", 0)
        values = codec.read_xml(self._session.call("EV", self._xml, request), request.text)
        return values[0] if len(values) == 1 else values

    def trigger(self, event: int = 8, *, wait: bool = True, timeout: float | None = None) -> None:
        """Take an image, or fire soft event 0 to 7, and return when the job has run (SW).

        `timeout` is how long the job may take, in seconds. With `wait=False` this returns at once
        (SE), while the cells still hold the last part's values.
        """
        name = "SW" if arguments.choice("wait", wait, (False, True)) else "SE"
        self._run(f"{name}{arguments.integer('event', event, 0, 8)}", self._time_limit(timeout))

    @overload
    def send_message(
        self,
        text: str,
        event: int | None = None,
        *,
        lines: None = None,
        wait: bool = True,
        timeout: float | None = None,
    ) -> None: ...
    @overload
    def send_message(
        self,
        text: str,
        event: int | None = None,
        *,
        lines: int,
        wait: bool = True,
        timeout: float | None = None,
    ) -> list[str]: ...
    def send_message(
        self,
        text: str,
        event: int | None = None,
        *,
        lines: int | None = None,
        wait: bool = True,
        timeout: float | None = None,
    ) -> list[str] | None:
        """Give the job a text (SM). With an `event`, fire it and return when the job has run (SW).

        Some jobs answer with result lines. With `lines`, that many are awaited and returned.
        Without it, any that come are passed over before the next command.

        The event is part of the SM command itself if result lines show that the job has run, or
        with `wait=False`. `timeout` is how long the job may take, in seconds.
        """
        quote = '"'
        message = f"SM{quote}{self._text('text', text, quote)}{quote}"
        number = "" if event is None else str(arguments.integer("event", event, 0, 8))
        count = 0 if lines is None else arguments.integer("lines", lines, 0, codec.MAX_LINES)
        arguments.choice("wait", wait, (False, True))
        limit = self._time_limit(timeout)
        open_ended = lines is None
        if number and wait and not count:
            with self._session.sequence("send_message"):
                self._run(message, None, open_ended=open_ended)
                result = self._run(f"SW{number}", limit, open_ended=open_ended)
        else:
            result = self._run(message + number, limit, count, open_ended=open_ended)
        return None if lines is None else result

    def online(self) -> bool:
        """Tell whether the camera is online (GO)."""
        return self._run("GO") == ["1"]

    def set_online(self, online: bool = True) -> None:
        """Put the camera online or offline (SO)."""
        self._run(f"SO{_switch('online', online)}")

    def offline(self) -> AbstractContextManager[None]:
        """Keep the camera offline for a `with` block, and then leave it as it was (GO, SO).

        A camera that was online goes online again, even after an error, a cancellation or a passed
        deadline. If that fails, its error is raised, chained to the one that ended the block.
        """
        return _Offline(self, self._session, self._wire)

    def set_live(self, live: bool = True) -> None:
        """Start or end live mode, in which the camera takes images all the time (Put Live)."""
        self._run(f"Put Live {_switch('live', live)}")

    def address_locked(self) -> bool:
        """Tell whether the camera's IP address is locked against changes (GL)."""
        return self._run("GL") == ["1"]

    def set_address_locked(self, locked: bool = True) -> None:
        """Lock or unlock the camera's IP address (SL)."""
        self._run(f"SL{_switch('locked', locked)}")

    def restart(self, *, timeout: float | None = None) -> None:
        """Restart the camera (RT), and wait until it answers again. Unsaved changes are lost.

        `timeout` is 24 times the client's unless given. After it, `ReplyTimeout` is raised.
        """
        session = self._session
        limit = self._time_limit(timeout, _RESTART_TIMEOUTS)
        with session.turn("restart"):
            session.call("RT", self._go_down, self._wire.request("RT", 0))
            try:
                polls = session.waiter.polling(monotonic() + limit, slowest=1.0)
                if any(self._answers() for _ in polls):
                    sent_picture.forget(session.record)
                    return
                session.waiter.check()
            except LinkError as error:
                error.outcome_unknown = True  # The restart has been sent.
                raise
        raise ReplyTimeout(
            f"The camera at {session.link.name} did not answer within {limit:g} s of its restart. "
            "Check its address, and that timeout= is long enough.",
            outcome_unknown=True,
        )

    def load_job(self, job: str | int, *, timeout: float | None = None) -> None:
        """Load a job by its file name (LF) or its ID (SJ). The camera must be offline.

        `timeout` is twelve times the client's unless given. `NotReady` says whether the camera is
        online or has no such job. Either way, the job that was loaded stays loaded.
        """
        command = self._by_name_or_id("LF", "SJ", "job", job)
        limit = self._time_limit(timeout, JOB_TIMEOUTS)
        with self._session.turn("load_job"):
            self._wire.require_job_may_change("load_job")
            try:
                self._run(command, limit)
            except NotReady as refusal:
                if refusal.code == -2 and (cause := self._why_not_loaded(job)):
                    raise cause.error("The camera", printable(command), -2) from None
                raise
            sent_picture.forget(self._session.record)

    def files(self) -> list[str]:
        """Return the names of the files on the camera (Get FileList). Not all are jobs."""
        return self._session.call("Get", self._names, self._wire.request("Get FileList", 0), True)

    def job(self) -> str:
        """Return the loaded job's file name (GF)."""
        return self._run("GF", lines=1)[0]

    def job_id(self) -> int:
        """Return the loaded job's ID (GJ)."""

        def exchange(request: CommandLine, call: Call) -> int:
            return read_integer(self._wire.exchange(request, call)[0])

        return self._session.call("GJ", exchange, self._wire.request("GJ", 1), True)

    def info(self) -> CameraInfo:
        """Return the camera's serial number and versions (GI, and GO to find the reply's end)."""
        lines = self._session.call("GI", self._info_lines, self._wire.request("GI", 0), True)
        return CameraInfo(*codec.read_info(lines))

    def raw(
        self, command: str, lines: int | None = None, *, timeout: float | None = None
    ) -> list[str]:
        """Send any command whose reply starts with a status, and return the lines after a 1.

        Where the number of `lines` is neither given nor known, GI and GO are sent to find the
        reply's end. The command is never sent twice, unless it is one of the known reads.
        """
        command = self._name("command", command)
        limit = self._time_limit(timeout)
        name = command[:2].upper()
        if lines is not None:
            return self._run(command, limit, arguments.integer("lines", lines, 0))
        if name in blocks.READS:
            read = partial(blocks.read_block, self._wire)
            request = self._wire.request(command, 0)
            block = self._session.call(name, read, request, False, limit)
            return list(map(self._wire.decode, block.lines()))
        count = None if name in ("GV", "GI") else codec.LINES.get(name)
        return self._run(command, limit, count, open_ended=name == "SM")

    def _is_ready(self) -> bool:
        """A camera takes triggers only while it is online."""
        return self.online()

    def _why_not_loaded(self, job: str | int) -> Status | None:
        """LF and SJ answer -2 for several causes, so ask the camera which it is."""
        try:
            if self.online():
                return statuses.ONLINE
            names = [name.removeprefix("/") for name in self.files()]
        except VisionError:
            return None  # The refusal itself says more than this error.
        jobs = [name for name in names if name.lower().endswith(JOB_ENDINGS)]
        if isinstance(job, str):
            if job.removeprefix("/") in jobs:
                return statuses.JOB_NOT_LOADED
            jobs = difflib.get_close_matches(job, jobs, _NAMES_SHOWN, cutoff=0)
        return statuses.no_such_job(job, jobs[:_NAMES_SHOWN])

    def _by_name_or_id(self, by_name: str, by_id: str, argument: str, file: str | int) -> str:
        """Return the one of two commands that suits `file`."""
        file = checked_file(argument, file, self._wire.encoding)
        return f"{by_name if isinstance(file, str) else by_id}{file}"

    def _text(self, name: str, value: str, forbidden: str = "") -> str:
        return arguments.text(name, value, encoding=self._wire.encoding, forbidden=forbidden)

    def _name(self, name: str, value: str) -> str:
        return _checked_name(name, value, self._wire.encoding)

    def _set(self, name: str, cell: str, value: str) -> None:
        where, gap = codec.location(self._text("cell", cell))
        self._run(f"{name}{where}{gap}{value}")

    def _run(
        self,
        text: str,
        timeout: float | None = None,
        lines: int | None = 0,
        *,
        open_ended: bool = False,
    ) -> list[str]:
        """Run a command, and return the `lines` after its status. `CommandLine` has the details."""
        wire = self._wire
        request = wire.request(text, lines, open_ended)
        read_only = request.name in codec.READ_ONLY
        reply = self._session.call(request.name, wire.exchange, request, read_only, timeout)
        return list(map(wire.decode, reply))

    def _cell_request(self, cell: str, lines: int | None) -> CommandLine:
        where, _ = codec.location(self._text("cell", cell))
        return self._wire.request(f"GV{where}", lines)

    def _read_cell(self, request: CommandLine) -> str:
        return self._session.call("GV", self._cell_text, request, True)

    def _answers(self) -> bool:
        try:
            self.online()
        except LinkError as error:
            if isinstance(error, LoginError):
                raise
            return False
        return True

    def _cell_text(self, request: CommandLine, call: Call) -> str:
        text = b"\n".join(self._wire.exchange(request, call))
        if text == b"#ERR":
            raise statuses.FAILED_CELL.error("The camera", request.text, 1)
        return self._wire.decode(text)

    def _info_lines(self, request: CommandLine, call: Call) -> list[str]:
        wire = self._wire
        with wire.long_reply(call):
            wire.exchange(request, call)
            # A camera may send its five lines without labels, and one might read like a status.
            lines = [wire.next_line(call, as_sent=True) for _ in range(codec.LINES["GI"])]
            lines += wire.read_to_state(call)
        if not all(line.strip() for line in lines):
            raise ProtocolError("GI's reply has an empty line, so its fields cannot be told apart.")
        return list(map(wire.decode, lines))

    def _names(self, request: CommandLine, call: Call) -> list[str]:
        wire = self._wire
        names = ReplyLines()
        with wire.long_reply(call):
            wire.exchange(request, call)
            count = read_integer(wire.next_line(call))
            if not 0 <= count <= codec.MAX_LINES:
                raise ProtocolError(f"The camera announced {count:,} files.")
            while len(names) < count:
                names.add(wire.next_line(call))
        return list(map(wire.decode, names))

    def _xml(self, request: CommandLine, call: Call) -> str:
        """Read EV's length, and the XML. The length may count a closing line end, or not."""
        wire = self._wire
        lines = list[bytes]()
        with wire.long_reply(call):
            wire.exchange(request, call)
            left = read_integer(wire.next_line(call))
            if not 0 <= left <= codec.MAX_REPLY:
                raise ProtocolError(f"The camera announced {left:,} bytes. The limit is 1 MiB.")
            depth = 0
            while not codec.xml_is_whole(left, len(lines), depth):
                line = wire.next_line(call, as_sent=True)
                lines.append(line)
                depth += codec.depth_change(line)
                left -= len(line)
                if left < len(lines) - 1:  # Each line but the last has had an end.
                    raise ProtocolError(f"The reply to {request.text} exceeds its stated length.")
        return wire.decode(b"\n".join(lines))

    def _go_down(self, request: CommandLine, call: Call) -> None:
        """Send RT. Unless it is refused, it has no reply: the connection ends or falls silent."""
        try:
            self._wire.exchange(request, call)
        except LinkError:
            if not call.sent or call.waiter.reason():
                raise
        self._wire.link.drop()


class _Offline:
    """The block of `offline`. It is a class, so that the user's exception passes unchanged."""

    def __init__(self, camera: CameraCommands, session: Session, wire: NativeWire) -> None:
        self._camera = camera
        self._session = session
        self._wire = wire
        self._was_online = False

    def __enter__(self) -> None:
        with self._session.turn("offline"):
            self._was_online = self._camera.online()
            if not self._was_online:
                return
            try:
                with self._wire.in_order():
                    self._camera.set_online(False)
            except StatusError:
                raise  # The camera has refused, so nothing has changed.
            except BaseException as error:
                self._go_online(error)
                raise

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._was_online:
            self._go_online(error)

    def _go_online(self, cause: BaseException | None) -> None:
        try:
            self._insist_on_online(cause)
        except VisionError as failure:
            if cause is None:
                raise
            raise failure from cause

    def _insist_on_online(self, cause: BaseException | None) -> None:
        """A camera refuses for as long as it works on a command that nobody waits for any more."""
        was_interrupted = cause is not None and not isinstance(cause, Exception)
        until = monotonic()
        if was_interrupted or isinstance(cause, (LinkError, ProtocolError)):
            until += JOB_TIMEOUTS * self._session.timeout
        attempts = self._session.retry.attempts
        with shielded():
            while True:
                try:
                    self._camera.set_online(True)
                    return
                except NotReady as refusal:
                    if refusal.code == -2 and self._camera.online():
                        return
                    if refusal.code != -2 or monotonic() >= until:
                        raise
                except (LinkError, ProtocolError) as error:
                    # If SO1 was lost on the way, sending it again does no harm.
                    attempts -= 1
                    if not attempts or not error.outcome_unknown:
                        raise
                self._session.pause(_BUSY_PAUSE)


def checked_file(argument: str, file: str | int, encoding: str) -> str | int:
    """Return a file's name or a job's ID, or raise ValueError or TypeError."""
    if isinstance(file, str):
        return _checked_name(argument, file, encoding)
    if isinstance(file, os.PathLike):
        raise TypeError(f"{argument} is the name of a file on the camera, as text, and not a path")
    return arguments.integer(argument, file, 0, 999)


def _checked_name(argument: str, value: str, encoding: str) -> str:
    if not (text := arguments.text(argument, value, encoding=encoding, forbidden="")).strip():
        raise ValueError(f"{argument} must not be empty")
    return text


def _switch(name: str, value: bool) -> int:
    return int(arguments.choice(name, value, (False, True)))
