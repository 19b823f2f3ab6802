"""A lock between the programs on this computer. It ends with the process that holds it.

It uses portalocker, which keeps no state of its own. filelock does, and a Ctrl-C inside its
`acquire` can leave every other thread waiting for ever.
"""

from __future__ import annotations

import contextlib
import io
import os
import sys

import portalocker

from . import forks

_NO_LINKS = getattr(os, "O_NOFOLLOW", 0)  # Another account could point a link at any file.


class ProgramLock:
    """A lock on the file at `path`, which every account may take. Any thread may release it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = path
        self._file: io.FileIO | None = None
        self._is_held = False

    def try_to_acquire(self) -> bool:
        """Take the lock if it is free, and tell whether we have it. Raises OSError."""
        if self._is_held and self._file and not self._file.closed:
            return True
        self.release()
        self._file = forks.watch(io.FileIO(self._path, "a", opener=open_shared))
        try:
            portalocker.lock(self._file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.LockException as error:
            self._file.close()
            # Windows can lock every file, and does not always say why it has not.
            if isinstance(error, portalocker.AlreadyLocked) or sys.platform == "win32":
                return False
            raise OSError(f"{self._path} cannot be locked: {error}") from None
        self._is_held = True
        return True

    def release(self) -> None:
        """Give the lock up, if we have it."""
        self._is_held = False
        if self._file is not None and not self._file.closed:
            with self._file, contextlib.suppress(OSError, portalocker.LockException):
                portalocker.unlock(self._file)


def open_shared(path: str | os.PathLike[str], flags: int) -> int:
    """Open a file in a folder that all accounts share. This is an `opener` for `open`."""
    descriptor = os.open(path, flags | _NO_LINKS, 0o666)
    if flags & os.O_CREAT and sys.platform != "win32":
        with contextlib.suppress(PermissionError):  # The file is another account's.
            os.fchmod(descriptor, 0o666)  # Whatever the umask says.
    return descriptor
