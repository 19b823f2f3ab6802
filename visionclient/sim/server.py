"""The device's end of a TCP connection: a thread a peer, and a stop that leaves nothing behind."""

from __future__ import annotations

import contextlib
import itertools
import os
import random
import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterator
from weakref import WeakValueDictionary

from .._core import forks
from ..errors import LinkError
from ..link.tcp import error_text

#: Told of every byte: "in" towards the device or "out" from it, and the bytes.
Watcher = Callable[[str, bytes], None]


# Both lie below the ports that systems hand out by themselves. Else any new connection on this
# computer could get the number while a simulator restarts, or while it waits for its client.
_CLIENT_PORTS = range(20000, 26000)
_SIMULATOR_PORTS = range(26000, 32000)
# Each process has one of so many shares of those ports. The workers of a parallel test run have
# neighbouring process IDs, so none takes a port that another's stopped simulator is to get back.
_SHARES = 23
_turns = itertools.count(random.SystemRandom().randrange(len(_SIMULATOR_PORTS)))
# A simulator has no socket on its port while it is stopped, or while it waits for its client.
_owners: WeakValueDictionary[int, object] = WeakValueDictionary()
# Seconds for which a restarted simulator waits for its own port. Some systems free it late.
_PORT_WAIT = 2.0
# On Windows, `shutdown` does not wake a thread that waits on the socket. So no wait is longer than
# this, in seconds, and the thread then looks whether the connection has been closed.
_LONGEST_WAIT = 0.1


def free_port(host: str, owner: object = None) -> int:
    """Return a port on which a client can listen. No one else gets it while `owner` exists."""
    for port in _candidates(_CLIENT_PORTS):
        # This listens as a client does. A bare `bind` fails for a minute after a connection.
        with contextlib.suppress(OSError), _open_listener(host, port):
            if owner is not None:
                _owners[port] = owner
            return port
    raise LinkError(f"The simulator finds no free port on {host}: give one.")


def _share(ports: range) -> range:
    return ports[os.getpid() % _SHARES :: _SHARES]


def _candidates(ports: range) -> Iterator[int]:
    """Yield the ports that have no owner: this process's share in turn, and then any others."""
    share = _share(ports)
    in_turn = (share[next(_turns) % len(share)] for _ in share)
    return (port for port in itertools.chain(in_turn, ports) if port not in _owners)


def _open_listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=128)


def _is_still_waiting(error: OSError) -> bool:
    return isinstance(error, TimeoutError) and error.errno is None  # The system's own has a code.


class Peer:
    """One connection. Once it is closed, `receive` gives b"" and `send` does nothing."""

    def __init__(self, sock: socket.socket, watch: Watcher) -> None:
        sock.settimeout(_LONGEST_WAIT)
        with contextlib.suppress(OSError):  # Some systems refuse this once the peer has gone.
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = forks.watch(sock)
        self._watch = watch
        # A socket that is closed amid another thread's `shutdown` may give its number to a new one.
        self._ending = threading.Lock()
        self.closed = threading.Event()
        #: Held while sending. Hold it yourself to keep several pieces together.
        self.sending = threading.RLock()

    def receive(self) -> bytes:
        """Wait for the next bytes."""
        data = b""
        while not self.closed.is_set():
            try:
                data = self._socket.recv(65536)
            except OSError as error:
                if _is_still_waiting(error):
                    continue
            break
        if not data or self.closed.is_set():
            self.close()
            return b""
        self._watch("in", data)
        return data

    def send(self, data: bytes) -> None:
        """Send all of `data`, from any thread."""
        with self.sending:
            if data and not self.closed.is_set():
                self._watch("out", data)
            rest = memoryview(data)
            while rest and not self.closed.is_set():
                try:
                    rest = rest[self._socket.send(rest) :]
                except OSError as error:
                    if not _is_still_waiting(error):
                        self.close()

    def close(self) -> None:
        """End the connection, from any thread. The serving thread releases the socket."""
        self.closed.set()
        with self._ending, contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def release(self) -> None:
        """End the connection and free its socket. Only the thread that receives may call this."""
        self.close()
        with self.sending, self._ending:
            self._socket.close()


class Server:
    """Runs `serve(peer)` in a thread for each connection that it accepts or dials."""

    def __init__(self, serve: Callable[[Peer], None], watch: Watcher) -> None:
        self._serve = serve
        self._watch = watch
        self._lock = threading.Lock()
        self._peers: dict[Peer, threading.Thread] = {}
        self._accepting = threading.Lock()
        self._listener: socket.socket | None = None
        self._last_port: int | None = None
        self._stop_listening: Callable[[], None] | None = None

    @property
    def peers(self) -> list[Peer]:
        """The open connections, oldest first."""
        with self._lock:
            return [peer for peer in self._peers if not peer.closed.is_set()]

    def listen(self, host: str, port: int) -> int:
        """Start accepting, and return the port. Port 0 takes a free one."""
        try:
            listener = self._open_port(host, port)
        except OSError as error:
            reason = error_text(error.errno) if error.errno and error.errno > 0 else error
            raise LinkError(f"The simulator cannot listen on {host}:{port}: {reason}.") from error
        listener.setblocking(False)
        wake, woken = map(forks.watch, socket.socketpair())

        def wait_for_clients() -> None:
            with woken, selectors.DefaultSelector() as selector:
                selector.register(listener, selectors.EVENT_READ)
                selector.register(woken, selectors.EVENT_READ)
                while all(key.fileobj is listener for key, _ in selector.select()):
                    self.accept()

        def stop_listening() -> None:
            wake.close()
            thread.join()
            with self._accepting, listener:
                self._listener = None

        self._listener = forks.watch(listener)
        port = self._last_port = int(listener.getsockname()[1])
        _owners[port] = self
        thread = threading.Thread(target=wait_for_clients, name=f"sim-accept-{port}", daemon=True)
        thread.start()
        self._stop_listening = stop_listening
        return port

    def _open_port(self, host: str, port: int) -> socket.socket:
        if port == 0:
            for candidate in _candidates(_SIMULATOR_PORTS):
                with contextlib.suppress(OSError):
                    return _open_listener(host, candidate)
        elif port == self._last_port:
            until = time.monotonic() + _PORT_WAIT
            while time.monotonic() < until:
                with contextlib.suppress(OSError):
                    return _open_listener(host, port)
                time.sleep(0.01)
        return _open_listener(host, port)

    def accept(self) -> None:
        """Take on every client that has connected by now, so that `peers` misses none."""
        with self._accepting, contextlib.suppress(OSError):
            while self._listener:
                self._adopt(self._listener.accept()[0])

    def dial(self, host: str, port: int) -> Peer | None:
        """Connect to a client that listens, or return None if nobody is there."""
        try:
            sock = socket.create_connection((host, port), timeout=1)
        except OSError:
            return None
        with contextlib.suppress(OSError):  # The client may have reset the connection already.
            if sock.getsockname() != sock.getpeername():  # Loopback can connect a socket to itself.
                return self._adopt(sock)
        sock.close()
        return None

    def disconnect(self) -> None:
        """Drop every connection, those not yet accepted too, and go on listening."""
        self.accept()
        for peer in self.peers:
            peer.close()

    def stop(self) -> None:
        """Stop listening, drop every connection and wait for the threads."""
        stop_listening, self._stop_listening = self._stop_listening, None
        if stop_listening:
            stop_listening()
        self.disconnect()
        with self._lock:
            threads = list(self._peers.values())
        for thread in threads:
            if thread is not threading.current_thread():
                thread.join()

    def _adopt(self, sock: socket.socket) -> Peer:
        peer = Peer(sock, self._watch)

        def run() -> None:
            try:
                self._serve(peer)
            finally:
                peer.release()
                with self._lock:
                    del self._peers[peer]

        with self._lock:
            self._peers[peer] = thread = threading.Thread(target=run, name="sim-peer", daemon=True)
            thread.start()
        return peer
