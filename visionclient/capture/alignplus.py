"""AlignPlus: CommandsFromPLC, and the results that come later on ResultsToPLC."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple, cast

import attrs

from ..alignplus import codec, statuses
from ..alignplus.results import Alignment, Measurement, Mode, Regions
from ..errors import ProtocolError
from ..geometry import Pose2D
from ..link.lines import Lines
from .alignplus_commands import ASYNCHRONOUS, FIELDS, SentCommand, read_command
from .alignplus_conduct import AlignPlusConduct, Find
from .exchanges import Exchange, ExchangeTranscript, NextRequest
from .facts import KnownFacts
from .packets import Endpoint, Segment, remember
from .results import CapturedMessage
from .transcript import (
    NO_REPLY,
    NOT_CAPTURED,
    NOT_KNOWN,
    UNREADABLE,
    Follower,
    Piece,
    Settings,
    cannot_send,
    difference,
    milliseconds,
    refused,
    text,
    with_finding,
)

_COMMAND = re.compile(rb"\s*(%b) *, *\d" % "|".join(FIELDS).encode(), re.IGNORECASE)
_RESULT = re.compile(rb"^(LFA|GPA?|MGPA|MEAA) *, *(-\d+|[012]) *, *\d+ *[,\r\n]", re.MULTILINE)
_TOKEN = re.compile(rb"\s*-?\d{1,18}\s*")
_REPLY = re.compile(rb"\d+ *[\r\n]|[A-Z]+ *,")
_LINE = re.compile(rb"(?<![^\r\n])([^\r\n]*)(?:\r\n?|\n)")
_SUCCESS = {1: "the task succeeded", 2: "the task succeeded, and the procedure goes on"}
_MAX_WAITING = 1000


class _Sent(NamedTuple):
    """A command whose result has not been read yet."""

    message: CapturedMessage
    command: SentCommand
    find: Find | None


class AlignPlusTranscript(ExchangeTranscript):
    """Commands and results are matched by their token, whichever is seen first."""

    vendor = protocol = "AlignPlus"

    def __init__(self, controller: str, device: Endpoint, limit: int | None) -> None:
        super().__init__(controller, device, limit)
        self._conduct = AlignPlusConduct(self)
        self._waiting: dict[int, _Sent] = {}
        self._early: dict[int, Piece] = {}
        self._encoding = "ascii"
        self._results_option: Settings = {}
        self._results_ends = ""

    @staticmethod
    def is_command(request: bytes) -> bool:
        return _COMMAND.match(request) is not None

    @staticmethod
    def recognises(request: bytes, reply: bytes) -> bool:
        """Tell whether a standard command is answered with a token, or with its own key."""
        match = _COMMAND.match(request)
        if match is None:
            return False
        if re.match(rb"\s*-?\d+ *[\r\n]", reply):
            return True
        result = re.compile(rb"\s*%b *, *(-\d+|[012]) *[,\r\n]" % match[1], re.IGNORECASE)
        # HE,2 and then HE,1,0,... are a result and the next command. A command has more fields.
        is_command = not result.match(request) or request.count(b",") > reply.count(b",")
        return is_command and result.match(reply) is not None

    def learn(self, facts: KnownFacts) -> None:
        if facts.application is not None:
            self._conduct.needed_finds = facts.application.finds()

    def describe(self) -> tuple[str, Settings]:
        options = dict(self._results_option)
        settings = dict(options)
        if self._results_ends and not options:
            settings["results"] = f"{self._results_ends}; who dials is {NOT_KNOWN}"
        if self._encoding == "utf-8":
            options["encoding"] = settings["encoding"] = "utf-8"
        elif self._encoding != "ascii":
            settings["encoding"] = "neither ASCII nor UTF-8"
        return self.url("alignplus+tcp", options), settings

    def is_results(self, last: Segment, said: bytes) -> bool:
        """Tell whether a connection that began with `said` is ResultsToPLC. Note its port."""
        source, destination = last.source, last.destination
        if (source[0], destination[0]) != (self.device[0], self.controller):
            return False
        if self.device in (source, destination) or not _RESULT.search(said):
            return False
        self._results_ends = f"from port {source[1]} to port {destination[1]}"
        if last.dialled:
            self._results_option = {"results_listen": destination[1]}
        elif last.dialled is not None:
            self._results_option = {"results_port": source[1]}
        return True

    def follow_results(self, from_start: bool) -> Follower:
        """Return the reader of a ResultsToPLC connection."""
        return _ResultsFollower(self._take_result, self._conduct.lose_track, from_start)

    def is_answered(self, request: bytes, data: bytes) -> bool:
        """A token answers an asynchronous command. Any other needs its result."""
        lines = [line for line in data.splitlines() if line.strip()]
        return any(_is_last_line(request, line) for line in lines[:2])

    def is_whole(self, request: bytes, data: bytes) -> bool:
        return self.is_answered(request, data) and data.endswith((b"\r", b"\n"))

    def reply_size(self, request: bytes, data: bytes, later: list[NextRequest]) -> int | None:
        earliest = later[0].earliest
        if self.is_answered(request, data[:earliest]) and _REPLY.match(data, earliest):
            return earliest  # Even if the result had no line end.
        for line in _LINE.finditer(data):
            if line[1].strip() and _is_last_line(request, line[1]):
                return line.end()
        return None

    def read(self, exchange: Exchange) -> None:
        is_cut = exchange.may_lack_start and not self.is_command(exchange.request)
        if exchange.damaged or is_cut:
            self._conduct.lose_track()
            if exchange.request or exchange.replies:
                shown = text(exchange.request)
                self.add(CapturedMessage(exchange.time, "", shown, meaning=NOT_CAPTURED))
            return
        if not exchange.request:
            if exchange.reply.strip():
                message = CapturedMessage(exchange.time, "", reply=text(exchange.reply))
                self.add(with_finding(message, refused("No command has asked for it.")))
            return
        message, command = self._read_request(exchange)
        if exchange.overtook:
            self.fail_for_haste(message, text(exchange.overtook))
        sent = _Sent(message, command, self._conduct.sent(message, command))

        lines, unended = _lines(exchange.replies)
        token = lines.pop(0).data if lines and _TOKEN.fullmatch(lines[0].data) else None
        if token and command.key in ASYNCHRONOUS and not lines:
            self._wait(int(token), sent)
            return
        if lines:
            if len(lines) > 1:
                extra = refused(f"The line '{text(lines[1].data)}' follows the result.")
                sent = sent._replace(message=with_finding(message, extra))
            self._add_result(sent, token, lines[0])
            return
        if exchange.may_lack_end:
            message = attrs.evolve(message, meaning=NOT_CAPTURED)
        elif unended:
            message = attrs.evolve(message, reply=text(unended), meaning=UNREADABLE)
            message = with_finding(message, refused("It has no line end."))
        elif token:
            message = attrs.evolve(message, reply=text(token), meaning="only a token came")
            self.not_understood(command.key)
        else:
            message = attrs.evolve(message, meaning=NO_REPLY)
        self.add(message)
        self._conduct.answered(message, command, sent.find, message.time)

    def finish(self) -> None:
        for waiting in self._waiting.values():
            self._without_result(waiting)
        for result in self._early.values():
            self._without_command(result)
        self._conduct.finish()

    def _read_request(self, exchange: Exchange) -> tuple[CapturedMessage, SentCommand]:
        line = exchange.request
        if not line.isascii():
            is_utf8 = line.decode(errors="replace").encode() == line
            self._encoding = "utf-8" if is_utf8 else "latin-1"
        command = read_command(line.decode(self._encoding))
        if command.problem:
            finding = cannot_send(command.problem)
        else:
            finding = difference(line, command.ours.encode(self._encoding) + b"\r\n")
        shown = line.decode(self._encoding).rstrip("\r\n")
        return CapturedMessage(exchange.time, command.key[:20], shown, finding=finding), command

    def _wait(self, token: int, sent: _Sent) -> None:
        if sent.command.has_known_form:
            self.understood("a token")
        result = self._early.pop(token, None)
        if result and result.time >= sent.message.time:
            self._add_result(sent, b"%d" % token, result)
            return
        if result:  # The application has restarted, and counts its tokens anew.
            self._without_command(result)
        if same_token := self._waiting.get(token):
            self._without_result(same_token)
        if oldest := remember(self._waiting, token, sent, _MAX_WAITING):
            self._without_result(oldest)

    def _take_result(self, result: Piece) -> None:
        try:
            token = codec.split(result.data).token
            if token is None:
                raise ProtocolError("The result has no token.")
        except ProtocolError as error:
            message = CapturedMessage(result.time, "", reply=text(result.data), meaning=UNREADABLE)
            self.add(with_finding(message, refused(error.message)))
            return
        if sent := self._waiting.pop(token, None):
            self._add_result(sent, b"%d" % token, result)
            return
        if same_token := self._early.get(token):
            self._without_command(same_token)
        if oldest := remember(self._early, token, result, _MAX_WAITING):
            self._without_command(oldest)

    def _add_result(self, sent: _Sent, token: bytes | None, line: Piece) -> None:
        message, command, find = sent
        took = milliseconds(message.time, line.time)
        message = attrs.evolve(message, reply=text(line.data), ms=took)
        try:
            message = _with_result(message, command, self._encoding, token, line.data)
            is_understood = command.has_known_form
        except ProtocolError as error:
            message = attrs.evolve(message, meaning=UNREADABLE)
            message = with_finding(message, refused(error.message))
            is_understood = False
        was_refused = message.status is not None and message.status <= 0
        if command.key in FIELDS and is_understood:
            self.understood(command.key)
        elif command.key in FIELDS and not was_refused:
            self.not_understood(command.key)
        self.add(message)
        self._conduct.answered(message, command, find, line.time)

    def _without_result(self, sent: _Sent) -> None:
        self.add(attrs.evolve(sent.message, meaning="its result is not in the capture"))

    def _without_command(self, result: Piece) -> None:
        meaning = "a result whose command is not in the capture"
        shown = text(result.data)
        self.add(CapturedMessage(result.time, "", reply=shown, meaning=meaning, value=shown))


class _ResultsFollower:
    def __init__(
        self, take: Callable[[Piece], None], lose_track: Callable[[], None], from_start: bool
    ) -> None:
        self._take = take
        self._lose_track = lose_track
        self._lines = Lines()
        self._in_step = from_start

    def feed(self, from_device: bool, time: float, data: bytes) -> None:
        if not from_device:
            return
        try:
            lines = self._lines.feed(data)
        except ProtocolError:
            self.gap(from_device, time)
            return
        for line in filter(bytes.strip, lines):
            if self._in_step or _RESULT.match(line + b"\n"):
                self._take(Piece(time, line))
            self._in_step = True

    def gap(self, from_device: bool, time: float) -> None:
        self._lines = Lines()
        self._in_step = False
        self._lose_track()

    def settle(self, now: float) -> None:
        """Each result is passed on at its line end."""

    def close(self, ended: bool) -> None:
        """A line without its end is no result."""


def _is_last_line(request: bytes, line: bytes) -> bool:
    key = request.partition(b",")[0].strip().decode("latin-1").upper()
    return key in ASYNCHRONOUS or not _TOKEN.fullmatch(line)


def _lines(pieces: list[Piece]) -> tuple[list[Piece], bytes]:
    """Return the lines that are not empty, and the start of one that has no end."""
    splitter = Lines()
    lines = []
    try:
        for time, data in pieces:
            lines += [Piece(time, line) for line in splitter.feed(data) if line.strip()]
    except ProtocolError:  # The line is too long, and is reported as one without an end.
        pass
    return lines, bytes(splitter.partial)


def _with_result(
    message: CapturedMessage, command: SentCommand, encoding: str, token: bytes | None, line: bytes
) -> CapturedMessage:
    """Have the client's own code read a result. Raises `ProtocolError` if it refuses it."""
    request = codec.CommandString(
        command.key,
        b"",
        part_id=command.part,
        part=command.part.encode(encoding, "replace"),
        mode=cast(Mode, command.mode),
        full=command.full,
        regions=command.regions,
    )
    result = codec.read_raw(request, token, line)
    if result.status <= 0:
        step, _ = statuses.split(result.status)
        meaning = statuses.describe(result.status).meaning
        if step is not None:
            meaning += f" (step {step})"
        return attrs.evolve(message, status=result.status, meaning=meaning)
    message = attrs.evolve(message, status=result.status, meaning=_SUCCESS.get(result.status, ""))
    value = codec.decode(request, result) if command.key in FIELDS else None
    if isinstance(value, Pose2D):
        return attrs.evolve(message, poses=(value,))
    if isinstance(value, Alignment):
        return attrs.evolve(message, poses=(value.pose,))
    if isinstance(value, Regions):
        failed = [f"region {one.index} failed with {one.status}" for one in value if not one.ok]
        poses = tuple(region.pose for region in value if region.pose)
        return attrs.evolve(message, poses=poses, value=", ".join(failed))
    if isinstance(value, Measurement):
        verdict = "in tolerance" if value.ok else "out of tolerance"
        return attrs.evolve(message, value=", ".join([verdict, *map(str, value.values)]))
    return message
