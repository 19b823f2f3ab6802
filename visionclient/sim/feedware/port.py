"""The camera's Telnet or RS-232 port: the login, lines in, and replies and the stream out."""

from __future__ import annotations

import contextlib
import math
import re
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal

import attrs

from ..._values import arguments
from ..base import Command, Simulator
from ..faults import NO_FAULT, Fault
from ..motion import Setting
from ..server import Peer, Server
from .blocks import Block, Reply, Upload
from .cells import ENCODING

Login = Literal["camera", "manual"] | None
Refusal = Literal["invalid", "denied", "close", "prompt"]

#: The banner, and the prompts for the user and the password.
_LOGINS = {
    "camera": (b"Welcome to In-Sight(tm)  8502P Session 0\r\n", b"User: ", b"Password: "),
    "manual": (b"Welcome to In-Sight(tm) 5603 Session 0\r\n", b"User:", b"Password:"),
}
#: What the camera says to a wrong password before it hangs up.
_REFUSALS = {"invalid": ["Invalid Password"], "denied": ["Access Denied"], "close": []}
_NEGOTIATION = b"\xff\xfb\x01\xff\xfb\x03"  # WILL ECHO, WILL SUPPRESS-GO-AHEAD
#: A client's negotiation. The group is the byte 255 of a text, which Telnet sends twice.
_TELNET_COMMAND = re.compile(
    rb"\xff(?:(\xff)|[\xfb-\xfe].|\xfa.{0,256}?\xff\xf0|[\xf1-\xf9])", re.DOTALL
)
#: The same, or the start of one that the next read completes.
_TELNET_OR_ITS_START = re.compile(
    _TELNET_COMMAND.pattern + rb"|(\xff(?:[\xfb-\xfe]|\xfa.{0,257})?\Z)", re.DOTALL
)
#: Programs end a command in any of these ways.
_LINE_END = re.compile(rb"\r[\n\0]?|[\n\0]")
_LONG_NAME = re.compile(r"(get|put)(?= |$)", re.IGNORECASE)
_MASK = b"***"
_LONGEST_LINE = 1 << 20
_BURST = 1 << 16  # bytes that `emit` sends at a time


@attrs.define(eq=False)
class _Session:
    peer: Peer
    #: Set when the stream has a line for it. One flag, so nothing queues for a slow reader.
    due: threading.Event = attrs.Factory(threading.Event)
    #: From starting the stream until the answer to that has gone out.
    starting: bool = False


class _Transfer(bytes):
    """A reply that ends in a block. It knows where its hex lines begin and end."""

    hex_lines: tuple[int, int]
    checksum_apart: bool

    def parts(self) -> tuple[bytes, bytes, bytes]:
        start, end = self.hex_lines
        return self[:start], self[start:end], self[end:]


class Port(Simulator):
    """All of the simulator that deals in bytes.

    A peer's `sending` lock is always taken before the state's lock, and nothing is sent under
    the latter, so a client that does not read holds up only its own connection.
    """

    #: A pause after the size line of a block, and before the checksum of all but an image.
    transfer_gap = Setting(lambda name, value: arguments.seconds(name, value, zero=True))
    #: A pause between the banner and the first prompt. With 0, they leave in one packet.
    banner_gap = Setting(lambda name, value: arguments.seconds(name, value, zero=True))

    def __init__(
        self,
        host: str,
        port: int,
        user: str,
        password: str,
        login: Login,
        line_end: str,
        negotiate: bool,
        refusal: Refusal,
    ) -> None:
        super().__init__(host, port)
        self.user = arguments.text("user", user, encoding=ENCODING, forbidden="")
        self.password = arguments.text("password", password, encoding=ENCODING, forbidden="")
        self.login = arguments.choice("login", login, ("camera", "manual", None))
        self.line_end = arguments.choice("line_end", line_end, ("\r\n", "\r", "\n"))
        self.negotiate = negotiate
        self.refusal = arguments.choice("refusal", refusal, [*_REFUSALS, "prompt"])
        #: How many passwords have come, right or wrong.
        self.login_attempts = 0
        #: While true, the stream carries nothing but what `emit` sends. Commands are answered.
        self.silent = False
        #: While true, a running stream puts a line after the status of each longer reply,
        #: and two more into a block.
        self.interleave = True
        self._server = Server(self._serve, self._watch)
        self._sessions: list[_Session] = []
        self._subscriber: _Session | None = None
        self._lines_leaving = 0
        self._away_until = -math.inf
        self.transfer_gap = self.banner_gap = 0.0

    def emit(self, line: str | bytes, count: int = 1) -> None:
        """Send `line` and a line end `count` times, whether or not the camera is streaming.

        Returns once all is sent or the connection has ended, so it waits for a client that does
        not read. Raises TimeoutError if nobody logs in within 5 seconds.
        """
        count = arguments.integer("count", count, 0)
        data = (line.encode(ENCODING) if isinstance(line, str) else line) + self._encode([""])
        with self._changed:
            self.wait_until(self._listener)
            session = self._listener()
        at_a_time = max(1, _BURST // len(data))
        while count > 0 and session and not session.peer.closed.is_set():
            session.peer.send(data * min(count, at_a_time))
            count -= at_a_time

    def disconnect(self) -> None:
        """Drop every connection, and keep all state: a stream goes on after the next login."""
        self._server.disconnect()

    @property
    @abstractmethod
    def streaming(self) -> bool:
        """Whether the stream has been started."""

    @abstractmethod
    def _receive(self, name: str, argument: str, lines: Iterator[bytes]) -> Upload | None:
        """Read the block that follows a write command."""

    @abstractmethod
    def _run(self, name: str, argument: str, upload: Upload | None) -> Reply:
        """Run a command, under the lock, and return the lines of its reply."""

    @abstractmethod
    def _trailer(self, name: str, argument: str, status: object) -> tuple[float, list[str]]:
        """Return the lines that follow a reply with `status`, and the seconds before them."""

    @abstractmethod
    def _stream_line(self) -> str | None:
        """Return, under the lock, what the stream would carry now."""

    def _go_away(self, seconds: float) -> None:
        """Hear nothing for `seconds`. Telnet connections end, and a serial line stays."""
        self._away_until = time.monotonic() + seconds
        if self.login:
            self.disconnect()

    @property
    def _away(self) -> bool:
        return time.monotonic() < self._away_until

    def _start(self) -> None:
        self._away_until = -math.inf
        self.port = self._server.listen(self.host, self.port)

    def _stop(self) -> None:
        self._server.stop()

    def _watch(self, direction: str, data: bytes) -> None:
        # One read may hold the password and a command, so `_heard` reports input line by line.
        if direction != "in":
            super()._watch(direction, data)

    def _heard(self, line: bytes) -> bytes:
        super()._watch("in", line + self.line_end.encode())
        return line

    def _encode(self, lines: Sequence[object]) -> bytes:
        data = "".join([f"{line}{self.line_end}" for line in lines]).encode(ENCODING, "replace")
        return data.replace(b"\xff", b"\xff\xff") if self.login else data

    def _encode_reply(self, reply: Reply) -> bytes:
        if not (reply and isinstance(block := reply[-1], Block)):
            return self._encode(reply)
        size, hex_lines, checksum = block.encode(self.line_end.encode())
        head = self._encode(reply[:-1]) + size
        transfer = _Transfer(b"".join([head, hex_lines, checksum]))
        transfer.hex_lines = len(head), len(head) + len(hex_lines)
        transfer.checksum_apart = block.checksum_apart
        return transfer

    def _serve(self, peer: Peer) -> None:
        lines = self._lines(peer)
        if self.login and (self._away or not self._log_in(peer, lines, *_LOGINS[self.login])):
            return
        session = _Session(peer)
        pump = threading.Thread(target=self._pump, args=[session], name="sim-stream", daemon=True)
        pump.start()
        try:
            with peer.sending:
                with self._changed:
                    self._sessions.append(session)
                    self._changed.notify_all()
                peer.send(self._encode(["User Logged In"] if self.login else []))
            lines = map(self._heard, lines)
            for line in lines:
                if not self._away:
                    self._command(session, line.decode(ENCODING), lines)
        finally:
            peer.close()
            session.due.set()
            pump.join()
            with self._changed:
                self._sessions.remove(session)

    def _lines(self, peer: Peer) -> Iterator[bytes]:
        pending = b""
        after_cr = False
        for text in self._text(peer):
            if after_cr and text[:1] in b"\n\0":  # The rest of the last line's end.
                text = text[1:]
            after_cr = text.endswith(b"\r")
            *lines, pending = _LINE_END.split(pending + text)
            for line in lines:
                if peer.closed.is_set():
                    return
                yield line
            if len(pending) > _LONGEST_LINE:
                return

    def _text(self, peer: Peer) -> Iterator[bytes]:
        """Yield what comes from `peer`, without Telnet's negotiation. No piece is empty."""
        begun = b""

        def keep_text(command: re.Match[bytes]) -> bytes:
            nonlocal begun
            begun = command[2] or b""
            return command[1] or b""

        while data := peer.receive():
            if self.login:
                data = begun + data
                begun = b""
                data = _TELNET_OR_ITS_START.sub(keep_text, data)
            if data:
                yield data

    def _log_in(
        self, peer: Peer, lines: Iterator[bytes], banner: bytes, ask_user: bytes, ask_word: bytes
    ) -> bool:
        greeting = _NEGOTIATION + banner if self.negotiate else banner
        if self.banner_gap:
            peer.send(greeting)
            peer.closed.wait(self.banner_gap)
            greeting = b""
        peer.send(greeting + ask_user)
        for user in lines:
            known = user.decode(ENCODING) == self.user
            self._heard(user if known else _MASK)  # It may be a password at the wrong prompt.
            peer.send(ask_word)
            password = next(lines, None)
            if password is None:
                break
            self._heard(_MASK)
            with self._changed:
                self.login_attempts += 1
                self._changed.notify_all()
            if known and password.decode(ENCODING) == self.password:
                return True
            if self.refusal in _REFUSALS:
                peer.send(self._encode(_REFUSALS[self.refusal]))
                break
            peer.send(ask_user)
        return False

    def _command(self, session: _Session, text: str, lines: Iterator[bytes]) -> None:
        name = text[:3].title() if _LONG_NAME.match(text) else text[:2].upper()
        argument = text[len(name) :]
        upload = self._receive(name, argument, lines)
        if session.peer.closed.is_set():
            return
        # This is decided before the reply leaves, since a test may change an option right after.
        seconds = 0.0
        trailer = list[str]()

        def refuse(status: int) -> bytes:
            nonlocal seconds, trailer
            seconds, trailer = self._trailer(name, argument, status)
            return self._encode([status])

        def run() -> bytes:
            nonlocal seconds, trailer
            with self._changed:
                starts_stream = (name, argument) == ("SM", '"Start"0') or not self.streaming
                if reply := self._run(name, argument, upload):
                    seconds, trailer = self._trailer(name, argument, reply[0])
                if starts_stream and name in ("SM", "SE", "SW") and self.streaming:
                    self._subscriber = session
                    session.starting = True
                self._changed.notify_all()
            return self._encode_reply(reply)

        self._answer(session.peer, Command(name, text), run, refuse)
        session.starting = False
        if trailer and not self._stopped.wait(seconds):
            session.peer.send(self._encode(trailer))

    def _deliver(self, peer: Peer, reply: bytes, fault: Fault) -> None:
        # The stream's line is made after any delay, or it would arrive behind newer ones.
        if fault.delay or fault.gate:
            self._linger(fault)
            fault = attrs.evolve(fault, delay=0.0, gate=None)
        status, end, rest = reply.partition(self.line_end.encode())
        if self._stopped.is_set():
            peer.close()  # A camera that was switched off in a command does not answer it.
        elif rest and self.interleave and self.streaming:
            with self._leaving(peer) as line:
                if isinstance(reply, _Transfer):
                    head, hex_lines, checksum = reply.parts()
                    hex_lines = hex_lines.replace(end, end + line, 1)
                    rest = line.join([head.partition(end)[2] + hex_lines, checksum])
                super()._deliver(peer, status + end + line + rest, fault)
        elif isinstance(reply, _Transfer) and self.transfer_gap and fault == NO_FAULT:
            self._send_with_gaps(peer, reply)
        else:
            super()._deliver(peer, reply, fault)

    def _send_with_gaps(self, peer: Peer, transfer: _Transfer) -> None:
        head, hex_lines, checksum = transfer.parts()
        with peer.sending:
            peer.send(head)
            for piece in (
                [hex_lines, checksum] if transfer.checksum_apart else [hex_lines + checksum]
            ):
                peer.closed.wait(self.transfer_gap)
                peer.send(piece)

    def _listener(self) -> _Session | None:
        """The connection that started the stream, or once that has ended, the newest."""
        sessions = [session for session in self._sessions if not session.peer.closed.is_set()]
        if self._subscriber in sessions:
            return self._subscriber
        return sessions[-1] if sessions else None

    def _stream_is_due(self) -> None:
        if session := self._listener():
            session.due.set()

    def _pump(self, session: _Session) -> None:
        while not session.peer.closed.is_set():
            session.due.wait()
            session.due.clear()
            with self._leaving(session.peer) as line:
                session.peer.send(line)

    @contextlib.contextmanager
    def _leaving(self, peer: Peer) -> Iterator[bytes]:
        """Give the stream's line for `peer`, or b"", and let nothing overtake it in the block."""
        with peer.sending:
            with self._changed:
                session = self._listener()
                wanted = session and session.peer is peer and not (session.starting or self.silent)
                line = self._stream_line() if wanted else None
                self._lines_leaving += 1
            try:
                yield b"" if line is None else self._encode([line])
            finally:
                with self._changed:
                    self._lines_leaving -= 1
                    self._changed.notify_all()
