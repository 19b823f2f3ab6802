"""The CommandsFromPLC connection: one command, its token, and its result or its pending one."""

from __future__ import annotations

import contextlib
import threading
from collections import deque
from collections.abc import Iterator

from .._core.call import Call
from .._core.journal import Journal
from .._core.session import Conversation
from ..errors import ProtocolError
from ..link.lines import Lines, read_integer
from ..link.tcp import TcpLink
from . import codec, statuses
from .application import Application
from .codec import CommandString, ResultString
from .inbox import Inbox
from .pending import Conclude


class CommandLink(TcpLink):
    """Tells the inbox when it ends, since the tokens that were given out on it end with it."""

    inbox: Inbox | None = None
    #: Counts the connections. Between any two of them, the device may have restarted.
    number = 0

    def connect(self, call: Call) -> None:
        self.number += 1
        super().connect(call)

    def drop(self, event: str = "drop", *, for_good: bool = False) -> None:
        was_connected = self.connected
        super().drop(event, for_good=for_good)
        if self.inbox and was_connected:
            self.inbox.commands_dropped()

    def close(self) -> None:
        super().close()
        if self.inbox:
            self.inbox.close()


class AlignPlusWire(Conversation):
    """`results` is the ResultsToPLC link, if the client has one."""

    link: CommandLink

    def __init__(
        self,
        host: str,
        port: int,
        journal: Journal,
        results: TcpLink | None,
        application: Application | None,
    ) -> None:
        self.link = CommandLink(host, port, journal)
        self.inbox = self.link.inbox = Inbox(results, self.link, self._read) if results else None
        self._application = application
        self._lines = Lines()
        self._unread: deque[bytes] = deque()
        self._workflows: list[int] = []  # The thread of each workflow that is under way.

    @property
    def connection(self) -> int | None:
        """The number of the open connection, or None."""
        return self.link.number if self.link.connected else None

    @contextlib.contextmanager
    def used_by_workflow(self) -> Iterator[None]:
        """Note that a workflow needs the connection to last, even while it sends nothing."""
        thread = threading.get_ident()
        self._workflows.append(thread)
        try:
            yield
        finally:
            self._workflows.remove(thread)

    def begin(self, call: Call) -> None:
        self._lines = Lines()
        self._unread.clear()
        if self.inbox:
            self.inbox.follow(*self.link.addresses())
            self.inbox.open(call)

    def in_step(self) -> bool:
        if data := self.link.poll():  # The LF of the last line, perhaps.
            self._unread += self._lines.feed(data) + self._lines.feed(self.link.poll())
        return not self._lines.partial and not b"".join(self._unread).strip()

    def is_shared(self) -> bool:
        """Pending results need the connection, and so do the workflows of other threads."""
        if self.inbox and self.inbox.has_pending:
            return True
        return bool(set(self._workflows) - {threading.get_ident()})

    def is_the_parents(self) -> bool:
        if self._workflows or super().is_the_parents():
            return True
        return bool(self.inbox and self.inbox.is_the_parents())

    def exchange(self, request: CommandString, call: Call) -> object:
        """Run a synchronous command and return its value."""
        token, line = self._ask(request, call)
        return self._read(request, codec.read_answer(request, token, line))

    def exchange_raw(self, request: CommandString, call: Call) -> bytes:
        """Run a synchronous command and return its result string, unless that is a refusal."""
        token, line = self._ask(request, call)
        if (status := codec.read_raw(request, token, line).status) <= 0:
            raise statuses.refusal(status, request.key, self._application)
        return line

    def submit(self, conclude: Conclude, request: CommandString, call: Call) -> object:
        """Send an asynchronous command, and return its `Pending` once the token has come."""
        assert self.inbox
        self.inbox.open(call)
        self.inbox.wait_for_device(request.key, call)
        self.inbox.expect()
        try:
            self.link.send(request.payload, call)
            line = self._line(call)
            if codec.is_token(line):
                return self.inbox.register(request, read_integer(line), call, conclude)
        finally:
            self.inbox.forget()
        self._read(request, codec.read_answer(request, None, line))  # It may be a refusal.
        raise ProtocolError(f"{request.key} got no token. Check that asynchronous mode is set up.")

    def _ask(self, request: CommandString, call: Call) -> tuple[bytes | None, bytes]:
        """Send a command. Return the line with its token, if one comes, and its result string."""
        self.link.send(request.payload, call)
        line = self._line(call)
        return (line, self._line(call)) if codec.is_token(line) else (None, line)

    def _line(self, call: Call) -> bytes:
        unread = self._unread
        while True:
            while unread:
                if (line := unread.popleft()).strip():
                    return line
            unread += self._lines.feed(self.link.receive(call))

    def _read(self, request: CommandString, result: ResultString) -> object:
        if result.status <= 0:
            raise statuses.refusal(result.status, request.key, self._application)
        return codec.decode(request, result)
