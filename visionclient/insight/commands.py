"""Native Mode's commands for cells, events, jobs and the camera's state."""

from __future__ import annotations

import re
from contextlib import AbstractContextManager
from functools import partial
from time import monotonic
from typing import overload

from .._core.call import Call
from .._core.client import Client
from .._core.scope import shielded
from .._core.session import Session
from .._values import arguments
from ..errors import (
    LinkError,
    LoginError,
    NotReady,
    ProtocolError,
    ReplyTimeout,
    StatusError,
    warn_unchecked,
)
from ..link.lines import read_integer, read_number
from ..recording.writer import journal_for
from . import blocks, codec, statuses
from .codec import CommandLine
from .results import CameraInfo
from .schemes import CameraSettings
from .wire import NativeWire, quiet_time

#: Loading, saving or writing a job may take this many times the client's timeout.
JOB_TIMEOUTS = 12
_RESTART_TIMEOUTS = 24
_BUSY_PAUSE = 0.1  # seconds between two attempts to put a busy camera online
_CELLS_KEPT = 4096
_CELL_NUMBER = re.compile(rb"-?[0-9]+\.[0-9]{3}")
_SERIAL_GAP = 0.03  # seconds within which a serial line goes on with a text's second line


class CameraCommands(Client):
    """The part of `InSight` that moves no file and no image."""

    def __init__(self, settings: CameraSettings, wire: NativeWire | None = None) -> None:
        wire = wire or settings.make_wire(NativeWire, journal_for(settings))
        session = Session(wire, settings.timeout, settings.retry, settings.device)
        super().__init__(session, settings)
        self._wire = wire
        self._reads: dict[str, CommandLine] = {}

    def get_value(self, cell: str) -> str:
        """Return a cell's text, one line (GV). A cell that reads #ERR raises `DeviceFault`."""
        return self._session.call("GV", self._one_line, self._read(cell), True)

    def get_float(self, cell: str) -> float:
        """Return a cell's number (GV). Anything else raises `ProtocolError`, and keeps the link."""
        request = self._reads.get(cell) or self._read(cell)
        value = self._session.call("GV", self._float, request, True)
        if isinstance(value, float):
            return value
        raise value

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

    def trigger(
        self, event: int = 8, *, wait: bool | None = None, timeout: float | None = None
    ) -> None:
        """Fire soft event 0 to 7, or with 8 take an image (SE). `wait` awaits the job (SW).

        `timeout` is in seconds. With `wait` left out, this does not wait and issues
        `UncheckedWarning`: the cells still hold the last part's values on return.
        """
        text = f"{'SW' if wait else 'SE'}{arguments.integer('event', event, 0, 8)}"
        limit = self._limit(timeout)
        if wait is None:
            warn_unchecked(
                "trigger() returns before the job has run, so a cell that is read next may hold "
                "the last part's value. Use inspect() or wait=True, or say wait=False."
            )
        self._run(text, limit)

    @overload
    def send_message(self, text: str, event: int | None = None, *, lines: None = None) -> None: ...
    @overload
    def send_message(self, text: str, event: int | None = None, *, lines: int) -> list[str]: ...
    def send_message(
        self, text: str, event: int | None = None, *, lines: int | None = None
    ) -> list[str] | None:
        """Give the job a text, and fire `event` with it (SM).

        Some jobs answer with result lines. With `lines`, that many are awaited and returned.
        Without it, any that come are passed over before the next command.
        """
        number = "" if event is None else arguments.integer("event", event, 0, 8)
        count = None if lines is None else arguments.integer("lines", lines, 0, codec.MAX_LINES)
        quote = '"'
        result = self._run(
            f"SM{quote}{self._text('text', text, quote)}{quote}{number}", None, count
        )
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
        self._run(f"Put Live {_switch('live', live)}", None, 0)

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
        session, limit = self._session, self._limit(timeout, _RESTART_TIMEOUTS)
        with session.turn():
            session.call("RT", self._go_down, self._wire.request("RT", 0))
            try:
                polls = session.token.polling(monotonic() + limit, slowest=1.0)
                if any(self._answers() for _ in polls):
                    return
                session.token.check()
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

        `timeout` is twelve times the client's unless given.
        """
        self._run(self._load(job), self._limit(timeout, JOB_TIMEOUTS))

    def job(self) -> str:
        """Return the loaded job's file name (GF)."""
        return self._run("GF")[0]

    def job_id(self) -> int:
        """Return the loaded job's ID (GJ)."""

        def exchange(request: CommandLine, call: Call) -> int:
            return read_integer(self._wire.exchange(request, call)[0])

        return self._session.call("GJ", exchange, self._wire.request("GJ", 1), True)

    def info(self) -> CameraInfo:
        """Return the camera's serial number and versions (GI)."""
        return self._session.call("GI", self._info, self._wire.request("GI", 0), True)

    def raw(
        self, command: str, lines: int | None = None, *, timeout: float | None = None
    ) -> list[str]:
        """Send any command whose reply starts with a status, and return the lines after a 1.

        Give the number of `lines` for a command that has no method here; without it, a silence of
        0.2 s ends the reply. It is never sent twice, unless it is one of the known reads.
        """
        command, limit = self._name("command", command), self._limit(timeout)
        if lines is None and (name := command[:2].upper()) in blocks.READS:
            read, request = partial(blocks.read_block, self._wire), self._wire.request(command, 0)
            block = self._session.call(name, read, request, False, limit)
            return list(map(self._wire.decode, block.lines()))
        count = None if lines is None else arguments.integer("lines", lines, 0)
        return self._run(command, limit, count)

    def _load(self, job: str | int) -> str:
        return self._by_name_or_id("LF", "SJ", "job", job)

    def _by_name_or_id(self, by_name: str, by_id: str, argument: str, file: str | int) -> str:
        """Return the one of two commands that suits `file`."""
        if isinstance(file, str):
            return by_name + self._name(argument, file)
        return f"{by_id}{arguments.integer(argument, file, 0, 999)}"

    def _limit(self, timeout: float | None, factor: int = 1) -> float:
        """Return `timeout`, or if it was left out, `factor` times the client's."""
        if timeout is None:
            return self._session.timeout * factor
        return arguments.seconds("timeout", timeout)

    def _text(self, name: str, value: str, forbidden: str = "") -> str:
        return arguments.text(name, value, encoding=self._wire.encoding, forbidden=forbidden)

    def _name(self, name: str, value: str) -> str:
        if not (text := self._text(name, value)).strip():
            raise ValueError(f"{name} must not be empty")
        return text

    def _set(self, name: str, cell: str, value: str) -> None:
        where, gap = codec.location(self._text("cell", cell))
        self._run(f"{name}{where}{gap}{value}")

    def _run(self, text: str, timeout: float | None = None, lines: int | None = None) -> list[str]:
        wire, name = self._wire, text[:2].upper()
        count = codec.LINES.get(name) if lines is None else lines
        request = wire.request(
            text, count, count is None or (lines is None and name in ("SM", "GI"))
        )
        reply = self._session.call(name, wire.exchange, request, name in codec.READ_ONLY, timeout)
        return list(map(wire.decode, reply))

    def _read(self, cell: str) -> CommandLine:
        if (request := self._reads.get(cell)) is None:
            if len(self._reads) >= _CELLS_KEPT:
                self._reads.clear()
            where = codec.location(self._text("cell", cell))[0]
            request = self._reads[cell] = self._wire.request(f"GV{where}", 1)
        return request

    def _answers(self) -> bool:
        try:
            self.online()
        except LinkError as error:
            if isinstance(error, LoginError):
                raise
            return False
        return True

    def _one_line(self, request: CommandLine, call: Call) -> str:
        (value,) = self._wire.exchange(request, call)
        return self._whole_text(value, request, call)

    def _whole_text(self, value: bytes, request: CommandLine, call: Call) -> str:
        if value == b"#ERR":
            raise statuses.FAILED_CELL.error("The camera", request.text, 1)
        wire = self._wire
        may_go_on = wire.is_serial and not _CELL_NUMBER.fullmatch(value)
        if wire.runs_on(call, _SERIAL_GAP if may_go_on else 0.0):
            raise ProtocolError(
                f"More than one line answers {request.text}. If the cell holds a line break, "
                "read it with raw()."
            )
        return wire.decode(value)

    def _float(self, request: CommandLine, call: Call) -> float | ProtocolError:
        """Return the error for a whole reply with no number, since raising it drops the link."""
        if isinstance(value := self._wire.read_cell(request, call), float):
            return value
        try:
            return read_number(value)
        except ProtocolError:
            text = self._whole_text(value, request, call)
            if self._wire.link.journal.sequence == 1:  # In those traces, a new login follows.
                raise
        error = ProtocolError(
            f"{request.text} gives {text[:80]!r} where a number belongs. A cell may be empty when "
            "no part was found: read it with get_value()."
        )
        error.frames = self._wire.link.journal.last_frames()
        return error

    def _info(self, request: CommandLine, call: Call) -> CameraInfo:
        wire, lines = self._wire, list[str]()
        with wire.long_reply(call):
            wire.exchange(request, call)
            ended = False
            while (fields := codec.read_info(lines, ended=ended)) is None:
                if ended or len(lines) >= codec.MAX_INFO_LINES:
                    raise ProtocolError("GI's reply lacks a field. Read it with raw('GI').")
                ended = len(lines) >= codec.LINES["GI"] and not wire.runs_on(call, quiet_time(call))
                if not ended:
                    lines.append(wire.decode(wire.next_line(call, as_sent=True)))
            if ended or len(lines) > len(fields):  # An unusual reply may have further lines.
                wire.expect_trailing_lines()
        return CameraInfo(*fields)

    def _xml(self, request: CommandLine, call: Call) -> str:
        """Read EV's length, and the XML. The length may count a closing line end, or not."""
        wire, lines = self._wire, list[bytes]()
        with wire.long_reply(call):
            wire.exchange(request, call)
            if not 0 <= (left := read_integer(wire.next_line(call))) <= codec.MAX_REPLY:
                raise ProtocolError(f"The camera announced {left:,} bytes. The limit is 1 MiB.")
            depth = 0
            while not codec.xml_is_whole(left, len(lines), depth):
                lines.append(line := wire.next_line(call, as_sent=True))
                depth += line.count(b"<") - sum(map(line.count, (b"</", b"</", b"/>", b"<?")))
                if (left := left - len(line)) < len(lines) - 1:
                    raise ProtocolError(f"The reply to {request.text} exceeds its stated length.")
        return wire.decode(b"\n".join(lines))

    def _go_down(self, request: CommandLine, call: Call) -> None:
        """Send RT. Unless it is refused, it has no reply: the connection ends or falls silent."""
        try:
            self._wire.exchange(request, call)
        except LinkError:
            if not call.sent or call.token.reason():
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
        with self._session.turn():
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


def _switch(name: str, value: bool) -> int:
    return int(arguments.choice(name, value, (False, True)))
