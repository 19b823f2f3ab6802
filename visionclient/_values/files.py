"""Reading a user's text file, and replacing a file so that nobody ever finds half of it."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from pathlib import Path
from time import sleep

# UTF-16 and UTF-32 count only with their byte-order mark, or Asian letters in a code page and the
# zeros after a power cut could pass for them. More code pages would misread names such as "Füße".
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_PIECE = 65536
_RENAME_RETRIES, _RENAME_PAUSE = 50, 0.02  # One second in all.


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return a file's content. Raises OSError, or ValueError if it has more than `limit` bytes."""
    data = bytearray()
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size  # A pipe shows its size only as it is read.
        while size <= limit and (piece := file.read(_PIECE)):
            data += piece
            size = max(size, len(data))
    if size > limit:
        raise ValueError(f"{path} is larger than {limit:,} bytes, the limit for such a file")
    return bytes(data)


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    """Return the text of a file of up to `limit` bytes, as an editor on any system saves it.

    Every line ends in LF. From a code page other than Windows-1252, only the ASCII letters are
    right. Raises OSError, or ValueError for a file that is too large.
    """
    import charset_normalizer  # It is slow to import, and most programs read no file.

    data = read_bytes(path, limit)
    matches = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # The order decides, and not the likelihood of the words: valid UTF-8 is no accident.
    match = min(matches, key=lambda each: _ENCODINGS.index(each.encoding))
    return str(match).replace("\r\n", "\n").replace("\r", "\n")


def replace_file(path: Path, data: bytes, *, mode: int = 0o666, public: bool = False) -> None:
    """Replace the file at `path` with `data`, and return once that would outlive a power cut.

    `mode` has the permissions, before the umask. Every account can read a `public` file, whatever
    the umask. Raises OSError, and leaves the file as it was.
    """
    draft = path.with_name(f".{os.urandom(8).hex()}.part")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if public and sys.platform != "win32":
                with contextlib.suppress(PermissionError):  # Some file systems have no permissions.
                    os.fchmod(file.fileno(), 0o644)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        rename(draft, path)
    except OSError as error:
        error.filename = str(path)  # The user does not know the draft.
        del error.filename2  # None would show in the message.
        raise
    finally:
        draft.unlink(missing_ok=True)
    _flush_folder(path.parent)


def rename(source: Path, target: Path) -> None:
    """Put `source` in the place of `target` in one step. Raises OSError.

    Windows refuses while any program has either file open, as a virus scanner or an HMI does for a
    moment. So it gets up to a second.
    """
    for _ in range(_RENAME_RETRIES if sys.platform == "win32" else 0):
        try:
            source.replace(target)
            return
        except PermissionError:
            sleep(_RENAME_PAUSE)
    source.replace(target)


def _flush_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass  # Windows and some file systems cannot flush a folder.
