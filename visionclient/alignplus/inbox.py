"""The ResultsToPLC connection: a thread that reads it, and the matching of results to tokens."""

from __future__ import annotations

import copy
import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

from .._core.addresses import address
from .._core.call import Call, Waiter, closed_error
from .._core.journal import Journal, log
from ..errors import LinkError, ProtocolError, ReplyTimeout, VisionError
from ..link.lines import MAX_LINE, Lines
from ..link.listening import AllowedPeer, ListeningLink
from ..link.tcp import TcpLink
from . import codec
from .codec import CommandString, ResultString
from .pending import AwaitedResult, CallbackThread, Conclude, Pending

#: The name of the connection in the journal.
RESULTS = "results"

_TICK = 0.02  # How often time limits and the other connection are looked at.
_EARLY_KEPT = 10_000
_EARLY_BYTES = 2 * MAX_LINE
# `close` waits no longer for the thread: from a signal handler it may hold the thread's lock.
_THREAD_WAIT = 2.0
_LOOPBACK = "127.0.0.1"


class ResultsListener(ListeningLink):
    """Waits for the device to dial ResultsToPLC.

    With no `host`, it listens on the address by which this computer reaches the device. With no
    `peer`, only the address that CommandsFromPLC has may send.
    """

    def __init__(self, host: str | None, port: int, journal: Journal, peer: str | None) -> None:
        # The port is opened only once the command connection has shown both addresses.
        super().__init__(host or _LOOPBACK, port, journal, RESULTS, peer=peer or _LOOPBACK)
        self._follows = host is None
        self._peer = peer

    def follow(self, own_address: str, device_address: str) -> bool:
        """Take the addresses of a new command connection. Tell whether the port must move."""
        self.allowed = AllowedPeer(own_address, self._peer or device_address)
        # A device on this computer dials 127.0.0.1, even if "localhost" has led us to ::1.
        host = _LOOPBACK if own_address == "::1" else own_address
        if not self._follows or host == self._host:
            return False
        self._host = host
        self.name = address(host, self._port)
        return True


class Inbox:
    """Hands each result to the pending command with its token. `read` gives a result's value."""

    def __init__(
        self,
        link: TcpLink,
        commands: TcpLink,
        read: Callable[[CommandString, ResultString], object],
    ) -> None:
        self._link = link
        self._commands = commands
        self._read = read
        self._callbacks = CallbackThread()
        self._lock = threading.RLock()
        self._pending: dict[int, AwaitedResult] = {}
        # Only the one command that waits for its token can be overtaken by its result. At any other
        # time a result without a command is an old one, and must not be kept for a later token.
        self._early: deque[tuple[ResultString | ProtocolError, int]] | None = None
        self._early_bytes = 0
        self._broken: LinkError | ProtocolError | None = None
        self._thread: threading.Thread | None = None
        self._is_abandoned = False
        self._client = Waiter(commands.name)  # The waiter of the call that opened the inbox.
        self._reading = Waiter(commands.name)  # Closing this one ends the thread.

    def follow(self, own_address: str, device_address: str) -> None:
        """Take the addresses of a new command connection."""
        link = self._link
        if isinstance(link, ResultsListener) and link.follow(own_address, device_address):
            self.close()

    def open(self, call: Call) -> None:
        """Make sure that results can come: dial, or have the port open."""
        link = self._link
        self._client = call.waiter
        if thread := self._thread:
            usable = not self._reading.closed and (self._listens or link.is_alive())
            if usable and thread.is_alive():
                return
            self._reading.closed = True
            link.drop()
            self._join(thread)
        if isinstance(link, ListeningLink):
            link.bind(call)
        else:
            link.connect(call)
        with self._lock:
            self._reading = Waiter(self._commands.name)
            self._thread = threading.Thread(target=self._run, name="visionclient-results")
            self._thread.daemon = True
            self._thread.start()
        if call.waiter.closed:  # `close` may have come before there was a thread to end.
            self.close()

    def wait_for_device(self, key: str, call: Call) -> None:
        """Wait until the device has dialled. It may keep no result while it is not connected."""
        link = self._link
        if not isinstance(link, ListeningLink):
            return
        for _ in call.polling(call.deadline, _TICK):
            if link.is_alive():
                return
            if not self._commands.is_alive():
                raise self._commands.lost("it ended while we waited for ResultsToPLC")
        advice = link.allowed.advice() or (
            "Check that AlignPlus dials this address and port, and that the firewall lets it in. "
            "If ResultsToPLC is a server in your application, give results_port= instead."
        )
        raise ReplyTimeout(
            f"{key} was not sent: ResultsToPLC did not connect to {link.name} in time. {advice}"
        )

    def commands_dropped(self) -> None:
        """Fail what is pending. A dialled connection goes too: it may be dead and not say so."""
        self._fail_all(self._commands.lost("it ended while results were pending"))
        if not self._listens:
            self._link.drop()

    def close(self) -> None:
        """Fail what is pending, and release the port and the thread."""
        with self._lock:
            self._fail_all(self._commands.lost("it ended while results were pending"))
            self._reading.closed = True
            self._link.close()
            thread = self._thread
        if thread and thread is not threading.current_thread():
            self._join(thread, _THREAD_WAIT)

    def abandon(self) -> None:
        """Have the thread close both connections and end, once no result is pending.

        The garbage collector calls this on any thread, so it must not take a lock or wait.
        """
        self._is_abandoned = True

    def expect(self) -> None:
        """Say that a command is about to be sent."""
        with self._lock:
            if not self._link.connected:  # Its result would be lost.
                raise self._link.lost("it ended just before the command")
            self._early = deque()
            self._early_bytes = 0
            self._broken = None

    def forget(self) -> None:
        """Say that the command has its token, or never will."""
        self._early = None

    def register(
        self, request: CommandString, token: int, call: Call, conclude: Conclude
    ) -> Pending[object]:
        """Return the pending result for the token that has just come."""
        pending = AwaitedResult(request, token, call.deadline, conclude)
        with self._lock:
            if token in self._pending:
                raise ProtocolError(f"AlignPlus gave out the token {token} twice.")
            self._pending[token] = pending
            early, self._early = self._early, None
            for result, _ in early or ():
                if isinstance(result, ProtocolError):
                    pending.stray_line = result.message
                elif result.token == token:
                    self._deliver(result)
            if self._broken and not pending.future.done():
                self._fail_all(self._broken)
        return Pending(pending, self._callbacks, self._link.journal)

    @property
    def has_pending(self) -> bool:
        """Whether some command still waits for its result."""
        return bool(self._pending)

    def is_the_parents(self) -> bool:
        """Tell a forked child whether the parent has the port, or was delivering a result."""
        if self._link.exclusive or not self._lock.acquire(False):
            return True
        self._lock.release()
        return False

    @property
    def _listens(self) -> bool:
        return isinstance(self._link, ListeningLink)

    def _join(self, thread: threading.Thread, timeout: float | None = None) -> None:
        thread.join(timeout)
        with self._lock:
            if self._thread is thread and not thread.is_alive():
                self._thread = None

    def _run(self) -> None:
        try:
            self._receive()
        finally:  # However it ends, nobody is left to deliver results or to watch their time.
            self._link.drop()
            self._fail_all(self._link.lost("it ended while results were pending"))

    def _receive(self) -> None:
        link = self._link
        lines = Lines()
        next_tick = 0.0
        while not self._reading.closed and (link.connected or self._listens):
            if self._is_abandoned and not self._pending:
                self._commands.close()  # This closes the inbox too.
                return
            try:
                if not link.connected:
                    lines = Lines()
                    link.connect(Call(monotonic() + _TICK, self._reading))
                elif data := link.poll(_TICK):
                    for line in lines.feed(data):
                        self._take(line)
                elif self._listens and not link.is_alive():
                    raise link.lost("the device dialled again")
            except ReplyTimeout:
                pass  # The device has not dialled yet.
            except (LinkError, ProtocolError) as error:
                link.drop()
                self._fail_all(error)
            if self._pending and monotonic() >= next_tick:
                self._expire()
                next_tick = monotonic() + _TICK

    def _take(self, line: bytes) -> None:
        if not line.strip():
            return
        with self._lock:
            try:
                result = codec.split(line)
                if result.token is None:
                    raise ProtocolError("A line on ResultsToPLC has no known key, or no token.")
            except ProtocolError as error:
                # We cannot tell whose it is. The command that gets no result will report it.
                log.warning("Unreadable AlignPlus result: %s", error.message)
                for pending in self._pending.values():
                    pending.stray_line = error.message
                self._keep_early(error, len(line))
                return
            if result.token in self._pending:
                self._deliver(result)
            else:
                self._keep_early(result, len(line))

    def _keep_early(self, result: ResultString | ProtocolError, size: int) -> None:
        if (early := self._early) is not None:
            early.append((result, size))
            self._early_bytes += size
            while len(early) > _EARLY_KEPT or self._early_bytes > _EARLY_BYTES:
                self._early_bytes -= early.popleft()[1]

    def _deliver(self, result: ResultString) -> None:
        pending = self._pending.get(result.token or 0)
        if pending is None:
            return
        try:
            codec.check_answers(pending.request, result, pending.token)
        except ProtocolError as error:
            pending.stray_line = error.message  # It may be an old one; ours can still come.
            return
        del self._pending[pending.token]
        try:
            value = self._read(pending.request, result)
        except VisionError as error:
            self._fail(pending, error)
        else:
            pending.finish(value)

    def _expire(self) -> None:
        with self._lock:
            if not self._commands.is_alive():
                self.commands_dropped()
            now = monotonic()
            for pending in [p for p in self._pending.values() if p.deadline <= now]:
                del self._pending[pending.token]
                self._fail(pending, pending.overdue(self._link.journal))

    def _fail_all(self, error: LinkError | ProtocolError) -> None:
        if self._client.closed:
            error = closed_error(self._commands.name)
        with self._lock:
            self._broken = self._broken or error
            failed, self._pending = self._pending, {}
            for pending in failed.values():
                self._fail(pending, copy.copy(error))

    def _fail(self, pending: AwaitedResult, error: VisionError) -> None:
        if isinstance(error, (LinkError, ProtocolError)):
            error.outcome_unknown = True
            error.frames = self._link.journal.last_frames()
        pending.finish(error)
