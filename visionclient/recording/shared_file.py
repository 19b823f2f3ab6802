"""A file to which several programs append, and which others may rename or empty meanwhile."""

from __future__ import annotations

import ctypes
import itertools
import os
import re
import sys
from typing import BinaryIO

from .trace import HEADER_START

_READ_AND_APPEND = 0x80000000 | 0x0004  # GENERIC_READ and FILE_APPEND_DATA
_SHARE_ALL, _OPEN_ALWAYS, _NORMAL = 7, 4, 0x80
_MARK = 100  # The bytes at the start of a trace, which hold the random name of its first run.
_LONGEST_LINE = 1 << 20
_HEADER = HEADER_START.encode()
_END_OF_EVENT = re.compile(rb', "run": "[0-9a-f]{6}", "n": \d+\}\n')


def may_append(path: str) -> bool:
    """Tell whether `path` is free, empty, or begins as our writer begins a file."""
    if not os.path.isfile(path):
        return not os.path.isdir(path)
    try:
        with open(path, "rb") as file:
            start = b""
            while not start and (piece := file.read(_LONGEST_LINE)):
                start = piece.lstrip(b"\0")  # A power cut can leave NULs where data were to go.
            return _begins_as_trace(start)
    except FileNotFoundError:  # Another program has just rotated it.
        return True
    except OSError:
        return False


def _may_replace(path: str) -> bool:
    """Tell whether `path` is free or holds a trace. An empty file may be the user's own."""
    if not os.path.lexists(path):
        return True
    return os.path.isfile(path) and os.path.getsize(path) > 0 and may_append(path)


def _begins_as_trace(start: bytes) -> bool:
    # A full disk or a power cut can leave blank lines and cut headers before the first whole one.
    lines = (line.strip(b"\0") for line in start.split(b"\n"))
    first_line = next((line for line in lines if not _HEADER.startswith(line)), _HEADER)
    if first_line.startswith(_HEADER):
        return True
    # The file was emptied just as an event was written, or a power cut has lost its first lines.
    return _END_OF_EVENT.search(start) is not None


class SharedFile:
    """Opens `path` for appending. Every method may raise OSError."""

    def __init__(self, path: str) -> None:
        if not may_append(path):
            raise OSError("the file is not a trace")
        self._path = path
        self._file: BinaryIO = open(path, "a+b", buffering=0, opener=_open)  # noqa: SIM115
        self._mark = b""
        #: The size when it was last looked at.
        self.size = os.fstat(self._file.fileno()).st_size

    def append(self, data: bytes) -> None:
        """Append `data` in one write, so that a crash can only cut the last line."""
        if self._file.write(data) != len(data):
            raise OSError("the disk is full")

    def end_line(self) -> None:
        """End the last line, if an earlier program died within it."""
        if self.size and self._read(self.size - 1, 1) != b"\n":
            self.append(b"\n")

    def was_cut(self) -> bool:
        """Tell whether the file has lost content since the last look, even if it has regrown."""
        before, self.size = self.size, os.fstat(self._file.fileno()).st_size
        mark, self._mark = self._mark, self._read(0, _MARK) if self.size else b""
        return self.size < before or not self._mark.startswith(mark)

    def was_moved(self) -> bool:
        """Tell whether the path no longer leads to this file."""
        try:
            return not os.path.samestat(os.stat(self._path), os.fstat(self._file.fileno()))
        except FileNotFoundError:
            return True

    def rotate(self, keep: int) -> None:
        """Rename the file to PATH.1, that to PATH.2 and so on, and leave room for a new one.

        A number whose file is no trace is passed over. Only one program may rotate at a time.
        """
        numbered = (f"{self._path}.{number}" for number in itertools.count(1))
        aside = f"{self._path}.{os.urandom(4).hex()}"
        names = [aside]
        for name in itertools.islice(filter(_may_replace, numbered), keep - 1):
            names.append(name)
            if not os.path.exists(name):
                break
        # This fails first if Windows holds the file for a viewer, so no old file is lost.
        os.replace(self._path, aside)
        try:
            for index in reversed(range(1, len(names))):
                os.replace(names[index - 1], names[index])
        except PermissionError:  # A viewer holds an older file.
            if not os.path.exists(self._path):
                os.rename(aside, self._path)
            raise
        if keep == 1:
            os.remove(aside)

    def close(self) -> None:
        """Release the file, and note its size."""
        with self._file:
            self.size = os.fstat(self._file.fileno()).st_size

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)


def _open(path: str, flags: int) -> int:
    """Return a descriptor whose every write goes to the end of the file, in one step.

    On Windows, Python appends by a seek and then a write, so two writers overwrite each other's
    lines. A handle that may only append has no such gap. It also lets others rename the file.
    """
    if sys.platform == "win32":
        import msvcrt

        create = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
        word = ctypes.c_uint32
        pointer = ctypes.c_void_p
        create.argtypes = [ctypes.c_wchar_p, word, word, pointer, word, word, pointer]
        create.restype = ctypes.c_ssize_t
        handle = create(path, _READ_AND_APPEND, _SHARE_ALL, None, _OPEN_ALWAYS, _NORMAL, None)
        if handle == -1:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, os.O_APPEND | os.O_NOINHERIT)
    return os.open(path, flags, 0o666)
