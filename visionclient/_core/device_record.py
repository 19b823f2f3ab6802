"""What this computer remembers of a device outside any client: who has the turn, and short notes.

All accounts share one folder of small files. A lock in it dies with its process. If the folder
cannot be written, the clients of one program still share their locks and notes.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import itertools
import math
import os
import shutil
import socket
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from time import monotonic, sleep
from typing import NamedTuple
from urllib.parse import quote

from ..errors import Busy, LinkError
from .addresses import look_up
from .call import Call, Waiter
from .program_lock import ProgramLock, open_shared

FOLDER_VARIABLE = "VISIONCLIENT_STATE_DIR"
TURN = "turn"

# A service may have a /tmp of its own, so that comes last.
_OPEN_TO_ALL = ("/run/lock", "/dev/shm", "/tmp")
_LOCK_POLL = 0.001
_LONGEST_NOTE = 65536
_LONGEST_HOST = 48
_WRITE_IN_PLACE = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)


class Device(NamedTuple):
    """Where a device is. A serial port has no `port`. `part` is its place within a PLC."""

    host: str
    port: int | None = None
    part: str = ""


class _Lock:
    """Keeps out other threads and other programs."""

    def __init__(self, path: str) -> None:
        self.thread: int | None = None
        self._threads = threading.RLock()
        self._folder = os.path.dirname(path)
        self._programs = ProgramLock(path)

    def acquire(self, seconds: float) -> bool:
        """Wait for up to `seconds`, and tell whether this thread has the lock."""
        if not self._threads.acquire(timeout=seconds):
            return False
        self.thread = threading.get_ident()
        try:
            _make_folder(self._folder)
            if self._programs.try_to_acquire():
                return True
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):
                raise LinkError(
                    f"The device cannot be locked, so nothing was sent: {error.strerror}. Close "
                    "files or sockets in this program, or raise its limit of descriptors."
                ) from None
            return True  # The folder cannot be written.
        self.release()
        sleep(min(seconds, _LOCK_POLL))
        return False

    def release(self) -> None:
        """Give up whatever this thread has of the lock."""
        if self.thread == threading.get_ident():
            self._programs.release()
            self.thread = None
        with contextlib.suppress(RuntimeError):
            self._threads.release()


class _UnwrittenNote(NamedTuple):
    """A note that could not be written, and what its file held at that time."""

    text: str
    stored: str | None


# What the clients of this program share.
_locks: dict[str, _Lock] = {}
_unwritten: dict[str, _UnwrittenNote] = {}
_client_numbers = itertools.count(1)


class DeviceRecord:
    """One client's view of the record of the device `name`.

    With no `device`, the record belongs to this client alone.
    """

    def __init__(self, name: str, device: Device | None, timeout: float) -> None:
        #: How often this client has found that another client had the turn since its own last.
        self.turns_of_others = 0
        #: Whether other clients can have this record too.
        self.is_shared = device is not None
        self._name = name
        self._device = device
        self._timeout = timeout
        self._number = next(_client_numbers)
        self._stem = ""  # Each file's path begins so.
        self._is_found = False
        self._own_notes: dict[str, str] = {}
        self._own_locks: dict[str, threading.RLock] = {}
        self._own_holders: dict[str, int] = {}  # The thread that has each of those locks.

    def read(self, name: str) -> str | None:
        """Return the note `name`, or None if nobody has written it."""
        if self._device is None:
            return self._own_notes.get(name)
        path = self._path(name)
        stored = _stored_note(path)
        unwritten = _unwritten.get(path)
        if unwritten and unwritten.stored == stored:  # No other program has written since.
            return unwritten.text
        return stored

    def write(self, name: str, text: str) -> None:
        """Replace the note `name`. Hold the lock that guards it."""
        if self._device is None:
            self._own_notes[name] = text
            return
        path = self._path(name)
        try:
            _make_folder(os.path.dirname(path))
            # Emptying the file first would make some file systems flush it, and need free space.
            with open(open_shared(path, _WRITE_IN_PLACE), "wb") as file:
                file.write(text.encode())
                file.truncate()
            _unwritten.pop(path, None)
        except OSError:
            _unwritten[path] = _UnwrittenNote(text, _stored_note(path))

    def lock(
        self, name: str, waiter: Waiter, timeout: float, holder: str = "a workflow"
    ) -> AbstractContextManager[object]:
        """Take the lock `name` now, and return the block that ends by releasing it.

        A thread that has the lock may take it again. The wait for another thread of this client
        ends with that thread's work. After `timeout` seconds of another client, this raises `Busy`.
        """
        if self._device is None:
            return held(self._hold(name, waiter, contextlib.nullcontext))
        self._find(waiter)
        shared = self._hold_all(name, waiter, timeout, holder)
        return held(self._hold(name, waiter, lambda: held(shared)))

    def holder(self, name: str = TURN) -> str:
        """Return words for whoever took the lock `name` last."""
        return (self.read(f"{name} holder") or "another program").partition("\n")[0]

    def _hold(
        self, name: str, waiter: Waiter, lock_all: Callable[[], AbstractContextManager[object]]
    ) -> Iterator[None]:
        """Wait for this client's other threads first, since that wait has no timeout."""
        thread = threading.get_ident()
        if self._own_holders.get(name) == thread:
            yield
            return
        own = self._own_locks.setdefault(name, threading.RLock())
        try:
            if not own.acquire(blocking=False):
                waiter.wait(math.inf, lambda seconds: own.acquire(timeout=seconds))
            self._own_holders[name] = thread
            with lock_all():
                yield
        finally:  # It calls no function before the release, in which Ctrl-C could strike.
            if name in self._own_holders and self._own_holders[name] == thread:
                del self._own_holders[name]
            try:  # noqa: SIM105
                own.release()
            except RuntimeError:
                pass  # The wait had not ended.

    def _hold_all(self, name: str, waiter: Waiter, timeout: float, holder: str) -> Iterator[None]:
        lock = self._lock(name)
        queue = self._lock(f"{name} queue")
        if lock.thread == threading.get_ident():  # A callback uses a second client.
            self._note_holder(name, holder)
            yield
            return
        try:
            # Whoever waits holds the queue, so a busy program cannot take turn after turn.
            self._wait(queue, name, waiter, timeout)
            self._wait(lock, name, waiter, timeout)
            queue.release()
            self._note_holder(name, holder)
            yield
        finally:
            try:
                queue.release()
                lock.release()
            except BaseException:  # Ctrl-C has struck midway.
                queue.release()
                lock.release()
                raise

    def _wait(self, lock: _Lock, name: str, waiter: Waiter, timeout: float) -> None:
        # A free lock is taken even after a cancellation, for a clean-up.
        if not (lock.acquire(0.0) or waiter.wait(monotonic() + timeout, lock.acquire)):
            raise Busy(
                f"The {name} on {self._name} was not free within {timeout:g} s, so nothing was "
                f"sent. It is held by {self.holder(name)} on this computer. Try again when that "
                "has ended.",
                meaning="another client on this computer is using the device",
                hint="Try again when it has ended.",
            )

    def _note_holder(self, name: str, holder: str) -> None:
        client = f"{os.getpid()} {self._number}"
        last = self.read(f"{name} holder")
        if name == TURN and last is not None and last.partition("\n")[2] != client:
            self.turns_of_others += 1
        note = f"{holder} in process {os.getpid()}\n{client}"
        if note != last:
            self.write(f"{name} holder", note)

    def _lock(self, name: str) -> _Lock:
        path = self._path(f"{name} lock")
        return _locks.get(path) or _locks.setdefault(path, _Lock(path))

    def _path(self, name: str) -> str:
        stem = self._stem or self._find(Waiter(self._name))
        return stem + quote(name, safe=" ")

    def _find(self, waiter: Waiter) -> str:
        """Look the device's number up, so that it has one record under all of its names."""
        assert self._device is not None
        if self._stem and self._is_found:
            return self._stem
        host, port, part = self._device
        try:
            if port is not None:
                host = _number(host, port, Call(monotonic() + self._timeout, waiter))
            elif os.path.isabs(host):
                host = os.path.realpath(host)
            self._is_found = True
        except LinkError:
            raise
        except TimeoutError:
            raise LinkError(
                f"Cannot connect to {self._name}: no answer in time from the name server. Check "
                "the host's name, or give its address."
            ) from None
        except OSError:
            pass  # Connecting fails in the same way, and says why.
        self._stem = os.path.join(_device_folder(host, port or 0), f"{quote(part)}+")
        return self._stem


def held(holding: Iterator[None]) -> AbstractContextManager[object]:
    """Run a generator up to its `yield`, and return a block that ends by closing it.

    If Ctrl-C strikes just as the block ends, Python still closes the generator once it is dropped.
    """
    next(holding)
    return contextlib.closing(holding)  # type: ignore[type-var]


def forget(host: str, port: int) -> None:
    """Delete the records of a simulator at this address."""
    with contextlib.suppress(OSError):
        number = _number(host, port, Call(monotonic() + 1.0, Waiter(host)))
        hosts = [number]
        if number in ("0.0.0.0", "::"):
            hosts = ["127.0.0.1", "::1"]
        folders = [_device_folder(each, port) for each in hosts]
        folders.append(_device_folder(f"socket://{host}:{port}", 0))
        for shared in (_locks, _unwritten):
            for path in list(shared):
                if os.path.dirname(path) in folders:
                    shared.pop(path, None)
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)


def _stored_note(path: str) -> str | None:
    try:
        with open(path, "rb", opener=open_shared) as file:
            return file.read(_LONGEST_NOTE).decode(errors="replace") or None
    except OSError:
        return None


def _number(host: str, port: int, call: Call) -> str:
    candidates = look_up(host, port, call)
    in_version_4 = [where for family, where in candidates if family == socket.AF_INET]
    return min(str(where[0]) for where in in_version_4 or [where for _, where in candidates])


def _device_folder(host: str, port: int) -> str:
    if len(host) > _LONGEST_HOST:  # A path would not fit into a file's name.
        host = hashlib.sha256(os.fsencode(host)).hexdigest()
    return os.path.join(turns_folder(), f"{quote(host, safe='')}+{port}")


def turns_folder() -> Path:
    """Return the folder of these records. The system may empty it when the computer restarts."""
    if given := os.environ.get(FOLDER_VARIABLE):
        return Path(given, "turns").absolute()
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC") or tempfile.gettempdir(), "visionclient-turns")
    for folder in _OPEN_TO_ALL:
        if os.path.isdir(folder) and os.stat(folder).st_mode & stat.S_IWOTH:
            return Path(folder, "visionclient-turns")
    return Path(tempfile.gettempdir(), "visionclient-turns")


def _make_folder(folder: str) -> None:
    """Make a device's folder. Every account must reach it, whatever the umask says."""
    if os.path.isdir(folder):
        return
    own = Path(folder)
    for each in (*reversed(own.parents), own):
        if not each.is_dir():
            with contextlib.suppress(FileExistsError):  # Another program was quicker.
                each.mkdir()
                each.chmod(0o777 if each in (own, own.parent) else 0o755)


if hasattr(os, "register_at_fork"):  # A child has none of the threads that hold these.
    os.register_at_fork(after_in_child=_locks.clear)
