"""In-Sight's Native Mode over Telnet, with the tasks that a feedWare job streams.

A capture may start at any point of a login, and a password may look like a command. So the text
of a line is shown only on proof that it is no password: it starts with the name of a command, and
the camera has answered it with a status other than 0, which stands for an unknown command.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import attrs

from ..errors import ProtocolError, StatusError
from ..feedware import codec as feedware
from ..insight import statuses
from ..insight.codec import Telnet, is_status
from ..link.lines import MAX_LINE, Lines
from .insight_conduct import InSightConduct
from .insight_replies import READS, STATES, WRITES, Reply, read_reply
from .packets import Endpoint
from .results import CapturedMessage
from .transcript import (
    NO_REPLY,
    NOT_CAPTURED,
    QUIET,
    UNREADABLE,
    Follower,
    Piece,
    Settings,
    Transcript,
    difference,
    line_end,
    milliseconds,
    refused,
    text,
    with_finding,
)

_BANNER = re.compile(rb"Welcome to In-Sight\S* +(\w+)")
_LOGGED_IN = re.compile(rb"user logged in", re.IGNORECASE)
_LOGIN = re.compile(rb"\s*(welcome to in-sight|user:|password:|user logged in)", re.IGNORECASE)
_REFUSED = re.compile(rb"invalid|denied", re.IGNORECASE)
_STREAM = re.compile(rb"^(Pick;[XN][-+12]|NoPart[\r\n])", re.MULTILINE)
_COMMAND = re.compile(
    rb'\s*((G[OFJIL]|R[IBS])[\s\0]|(GV|S[IFS])[\w.$]+|S[EWOJ] ?\d|SM"'
    rb"|[LRT]F[\w/]|RJ\d|(EV|Get|Put) )",
    re.IGNORECASE,
)
_SHORT_CELL = re.compile(r"GV([A-Z])([0-9]{1,3})", re.IGNORECASE)
_SECRET = re.compile(rb"pass|pwd|secret", re.IGNORECASE)
_VERDICT = re.compile(rb"GV\w+\.Pass(_Count)?", re.IGNORECASE)  # Such as Job.Pass: no secret.
_HEX = re.compile(rb"[0-9A-Fa-f]+")
#: The commands that are shown in full. Others may carry accounts, in settings or in an expression.
_SHOWN = ("GV", "GO", "GF", "GJ", "GI", "SI", "SF", "SS", "SE", "SW", "SM", "SO", "LF", "SJ")
_OTHERS = re.compile(rb"(get|put|ev)\b|[RW][FJIBS]|[TD][FJ]|TS|S[RL]|GL|RT", re.IGNORECASE)
_HIDDEN = "(not shown)"
_TOO_LONG = "the reply is too long to be judged"
# How many lines of one exchange are kept. A transfer of 100,000 lines holds 4 MB of data.
_MAX_LINES, _MAX_TRANSFER_LINES = 1000, 100_000
_MAX_WAITING = 32
_LONGEST_LINE = 4000


class InSightTranscript(Transcript):
    """It counts as feedWare once the camera has sent a task."""

    vendor = protocol = "In-Sight"

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        self.settings: Settings = {}
        self.conduct = InSightConduct(self)

    @staticmethod
    def is_command(request: bytes) -> bool:
        return _COMMAND.match(request) is not None and not request.startswith((b"GET /", b"PUT /"))

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Tell whether this is a camera's greeting, a streamed task, or a command with a status."""
        if re.match(rb"\d{3}[ -]|HTTP/", reply):  # FTP and the web pages use the same words.
            return False
        if _BANNER.search(reply) or _LOGGED_IN.search(reply) or _STREAM.search(reply):
            return True
        has_status = re.match(rb"\s*-?\d[\r\n]", reply) is not None
        return has_status and InSightTranscript.is_command(request)

    def _follower(self, from_start: bool) -> Follower:
        return _TelnetFollower(self, from_start)

    def describe(self) -> tuple[str, Settings]:
        scheme = "feedware+telnet" if self.vendor == "feedWare" else "insight+telnet"
        return self.url(scheme, {}, str(self.settings.get("user", ""))), self.settings

    def finish(self) -> None:
        self.conduct.finish()

    def with_task(self, message: CapturedMessage, line: bytes) -> CapturedMessage:
        """Return `message` with what a task line of feedWare says."""
        try:
            pick = feedware.read_pick(line)
        except StatusError as error:  # Any job may send the word STOP or ERROR.
            return attrs.evolve(message, meaning=error.meaning)
        except ProtocolError as error:
            return with_finding(attrs.evolve(message, meaning="a task"), refused(error.message))
        self.vendor = "feedWare"
        if pick is None:
            return attrs.evolve(message, meaning="no part is ready")
        self.understood("a task")
        return attrs.evolve(message, meaning="a part is ready to pick", poses=pick.poses)


class _Asked(NamedTuple):
    """A line of the controller. `heard` is how many of the camera's lines had come before it."""

    time: float
    line: bytes
    heard: int

    @property
    def name(self) -> str:
        """The command with which the line begins, or "" if there is none."""
        line = self.line.lstrip()
        if (start := line[:2].decode("latin-1").upper()) in _SHOWN:
            return start
        other = _OTHERS.match(line)
        return other[0].decode().upper() if other else ""


class _Side:
    """Cuts the bytes of one side into lines."""

    def __init__(self) -> None:
        self._telnet = Telnet()
        self._splitter = Lines()

    @property
    def partial(self) -> bytes:
        """The start of a line whose end has not come."""
        return bytes(self._splitter.partial[:_LONGEST_LINE])

    def lines(self, data: bytes) -> list[bytes]:
        if len(self._splitter.partial) + len(data) > MAX_LINE:
            self.drop_partial()
        lines = self._splitter.feed(self._telnet.feed(data)[:MAX_LINE])
        return [line[:_LONGEST_LINE] for line in lines]

    def drop_partial(self) -> None:
        self._splitter = Lines()


class _TelnetFollower:
    """An exchange is the controller's lines up to the moment at which all are answered."""

    def __init__(self, transcript: InSightTranscript, from_start: bool) -> None:
        self._transcript = transcript
        self._controller = _Side()
        self._camera = _Side()
        self._asked: list[_Asked] = []
        self._answers: list[Piece] = []
        self._logged_in = False
        self._in_login = False  # Whether the camera has prompted or greeted in this exchange.
        self._damaged = False
        self._may_lack_start = not from_start  # Of the camera's next line.
        #: The controller's first three lines. None if some may be missing, and after a login.
        self._first_lines: list[bytes] | None = [] if from_start else None
        #: While the controller writes a file: how many lines still come before its hex digits.
        self._lines_before_data: int | None = None
        self._task = b""
        self._last_bytes = b""  # The controller's last two.
        self._line_end = b"\r\n"
        self._last_time = 0.0

    def feed(self, from_device: bool, time: float, data: bytes) -> None:
        if not from_device:
            self._last_bytes = (self._last_bytes + data[-2:])[-2:]
            for line in self._controller.lines(data.replace(b"\0", b"\n")):  # NUL may end a line.
                self._controller_line(time, line)
            return
        if not self._controller.partial:
            self._line_end = line_end(self._last_bytes) or b"\r\n"
        for line in self._camera.lines(data):
            self._camera_line(time, line)
        if _LOGIN.match(self._camera.partial) and not self._awaited_cell():
            self._in_login = True
            self._logged_in = False

    def gap(self, from_device: bool, time: float) -> None:
        if from_device:
            self._camera.drop_partial()
            self._may_lack_start = self._damaged = True
        else:
            self._finish(NOT_CAPTURED)
            self._controller.drop_partial()
        self._first_lines = None
        self._task = b""
        self._logged_in = False  # The lost bytes may have held a prompt.
        self._transcript.conduct.lose_track()

    def settle(self, now: float) -> None:
        if self._answers and now > self._last_time + QUIET and self._is_all_answered():
            self._finish(NO_REPLY)

    def close(self, ended: bool) -> None:
        if ended and self._controller.partial.strip():
            self._controller_line(self._last_time, self._controller.partial)
        self._finish(NO_REPLY if ended else NOT_CAPTURED)
        self._transcript.has_ended = ended

    def _controller_line(self, time: float, line: bytes) -> None:
        if self._is_data_of_a_file(line):
            return
        is_over = self._in_login or self._damaged or len(self._asked) >= _MAX_WAITING
        if self._answers and not is_over and not self._marks_end(line):
            is_over = not self._logged_in or self._is_all_answered()
        if is_over:
            self._finish(NO_REPLY)
        if self._first_lines is not None and len(self._first_lines) < 3:
            self._first_lines.append(line)
        asked = _Asked(time, line, len(self._answers))
        self._asked.append(asked)
        self._last_time = time
        if self._logged_in and asked.name in WRITES:
            self._lines_before_data = WRITES[asked.name]

    def _marks_end(self, line: bytes) -> bool:
        """Tell whether this may be sent to see where a reply of an unknown length ends."""
        pair = self._asked[-1].name, line.upper()
        return self._answers[0].data == b"1" and pair in (("GV", b"GI"), ("GI", b"GO"))

    def _is_data_of_a_file(self, line: bytes) -> bool:
        if self._lines_before_data:
            self._lines_before_data -= 1
            return True
        if self._lines_before_data == 0 and _HEX.fullmatch(line.strip()):
            return True
        self._lines_before_data = None
        return False

    def _awaited_cell(self) -> bytes:
        """Return the cell whose text the camera's next line is, whatever that looks like."""
        has_only_status = len(self._answers) == 1 and self._answers[0].data == b"1"
        if has_only_status and self._asked[0].name == "GV":
            return self._asked[0].line.strip()[2:].upper()
        return b""

    def _camera_line(self, time: float, line: bytes) -> None:
        is_cut, self._may_lack_start = self._may_lack_start, False
        cell = self._awaited_cell()
        reads_task = re.fullmatch(rb"L0{1,3}", cell) is not None
        if feedware.is_task(line) and not reads_task and (self._task or not cell):
            if line != self._task:  # The camera repeats a task many times a second.
                message = CapturedMessage(time, "", reply=text(line))
                self._transcript.add(self._transcript.with_task(message, line))
            self._task = line
        elif not cell and self._is_of_login(line):
            self._login_line(time, line)
        elif is_cut and not is_status(line):
            pass  # It may be the end of a longer line.
        elif self._asked and (line.strip() or self._answers) and not self._is_full():
            if len(self._answers) >= _MAX_LINES:
                line = line[:81]  # The lines of a transfer have 80 characters.
            self._answers.append(Piece(time, line))
            self._last_time = time

    def _is_full(self) -> bool:
        is_transfer = len(self._answers) >= _MAX_LINES and self._asked[0].name in READS
        return len(self._answers) >= (_MAX_TRANSFER_LINES if is_transfer else _MAX_LINES)

    def _is_of_login(self, line: bytes) -> bool:
        is_refusal = not self._logged_in and _REFUSED.match(line)
        return bool(_LOGIN.match(line) or _LOGGED_IN.search(line) or is_refusal)

    def _login_line(self, time: float, line: bytes) -> None:
        transcript = self._transcript
        self._in_login = True
        self._logged_in = bool(_LOGGED_IN.search(line))
        if banner := _BANNER.match(line):
            transcript.settings["model"] = banner[1].decode()[:20]
            transcript.understood("the greeting")
        elif self._logged_in or _REFUSED.search(line):
            meaning = "the camera accepted it" if self._logged_in else "the camera refused it"
            # Only after a login at the first attempt is the first line surely no password.
            sent = self._first_lines or []
            self._first_lines = None
            if self._logged_in and len(sent) == 2 and re.fullmatch(rb"[\w.-]{1,40}", sent[0]):
                transcript.settings["user"] = sent[0].decode()
            if self._logged_in and len(sent) > 2:
                meaning += "; further lines were sent ahead of it, and may be commands or passwords"
            transcript.add(CapturedMessage(time, "login", "login", meaning=meaning))
            self._asked = []
            self._answers = []

    def _is_all_answered(self) -> bool:
        return self._is_full() or all(reply for _, _, reply in self._paired())

    def _paired(self) -> list[tuple[_Asked, int, Reply | None]]:
        """Return each command with the index of its first line, and its reply if that is whole."""
        lines = [piece.data for piece in self._answers]
        pairs: list[tuple[_Asked, int, Reply | None]] = []
        first = 0
        for index, asked in enumerate(self._asked):
            later = self._asked[index + 1 :]
            is_unknown = lines[first : first + 1] == [b"0"]
            if not asked.line.strip() and not is_unknown:
                continue  # The camera may pass over an empty line.
            reply = read_reply(asked.name, lines[first:], is_last=not later)
            pairs.append((asked, first, reply))
            first = first + reply.size if reply else len(lines)
        return pairs

    def _finish(self, unanswered: str) -> None:
        if self._damaged:
            self._answers = []
            unanswered = NOT_CAPTURED
        elif self._asked and self._is_full():
            unanswered = _TOO_LONG
        if not self._in_login:
            previous = None  # The index of the status that the last command got.
            for asked, first, reply in self._paired():
                size = reply.size if reply else len(self._answers) - first
                message = self._message(
                    asked, self._answers[first : first + size], reply, unanswered
                )
                self._transcript.add(message)
                was_hasty = previous is not None and asked.heard <= previous
                self._transcript.conduct.command(message, was_hasty and not self._damaged)
                previous = first if self._logged_in and asked.name != "RT" else None
        self._asked = []
        self._answers = []
        self._in_login = self._damaged = False

    def _message(
        self, asked: _Asked, used: list[Piece], reply: Reply | None, unanswered: str
    ) -> CapturedMessage:
        name = asked.name
        has_status = bool(used and is_status(used[0].data))
        if not (has_status or self._logged_in):
            return CapturedMessage(
                asked.time, "", _HIDDEN, meaning=UNREADABLE if used else unanswered
            )
        self._logged_in = True
        if has_status and name not in STATES and int(used[0].data) == 0:
            name = ""  # It is no command.
        is_proven = has_status or len(asked.line.strip()) == 2
        may_be_secret = _SECRET.search(asked.line) and not _VERDICT.fullmatch(asked.line.strip())
        is_shown = name in _SHOWN and is_proven and not may_be_secret
        message = CapturedMessage(asked.time, name, f"{name} {_HIDDEN}".lstrip())
        if is_shown:
            request = text(asked.line)
            finding = difference(asked.line + self._line_end, _as_ours(request).encode("latin-1"))
            shown = text(b"\r\n".join(piece.data for piece in used))
            message = CapturedMessage(asked.time, name, request, shown, finding=finding)
        if used:
            message = attrs.evolve(message, ms=milliseconds(asked.time, used[-1].time))

        if reply is None and unanswered == NO_REPLY and (used or self._camera.partial.strip()):
            objection = "It has no line end." if self._camera.partial else "It lacks a line."
            reply = Reply(len(used), None, objection=objection)
        if reply is None:
            return attrs.evolve(message, meaning=unanswered)
        if reply.objection:
            return with_finding(attrs.evolve(message, meaning=UNREADABLE), refused(reply.objection))
        if name and has_status:
            self._transcript.understood(name)
        return self._with_reply(message, reply, is_shown)

    def _with_reply(
        self, message: CapturedMessage, reply: Reply, is_shown: bool
    ) -> CapturedMessage:
        name = message.command
        if reply.status is None and name in STATES:
            return attrs.evolve(message, meaning=STATES[name][int(reply.values[0])])
        if reply.status is None:
            return attrs.evolve(message, meaning="the camera restarts")
        if reply.status != 1:
            meaning = statuses.describe(name, reply.status).meaning
            return attrs.evolve(message, status=reply.status, meaning=meaning)
        message = attrs.evolve(message, status=1, meaning="the command was run")
        if not is_shown:
            return message
        value = b"; ".join(reply.values)
        if name == "GV" and feedware.is_task(value):
            return self._transcript.with_task(message, value)
        return attrs.evolve(message, value=text(value))


def _as_ours(request: str) -> str:
    """The client writes a command in capitals and a cell in full, and ends a line with CR LF."""
    if cell := _SHORT_CELL.fullmatch(request):
        return f"GV{cell[1].upper()}{int(cell[2]):03d}\r\n"
    return f"{request[:2].upper()}{request[2:]}\r\n"
