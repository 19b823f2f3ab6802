"""A backup on the disk: each file under its own name, and an index with their SHA-256.

A new backup is first written into the hidden folder `.visionclient-new`, with its index last. From
the moment that this index exists, the new backup is the one that counts, and its files are moved
into place. So a full disk or a power cut leaves the old backup or the new one, and never a mixture.
The next backup finishes a move that was cut off, or deletes files that never got their index.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

import attrs

from .._values.files import read_bytes, read_text, rename, replace_file
from .blocks import MAX_FILE

INDEX = "visionclient-backup.json"
#: The camera's settings. They include its users, so only the file's owner may read them.
SETTINGS = "proc.set"

_NEW = ".visionclient-new"
_VERSION = 1  # Of the index.
_MAX_INDEX = 16 << 20
# A part of a path that some system would not take as the plain name of a file.
_NOT_PLAIN = re.compile(
    r'[\x00-\x1f\\:*?"<>|]|[. ]\Z|\A\Z|\A(con|prn|aux|nul|com\d|lpt\d) *(\.|\Z)', re.IGNORECASE
)
_TEXT_OR_NONE = attrs.validators.optional(attrs.validators.instance_of(str))


@attrs.frozen(kw_only=True)
class Index:
    """Where a backup comes from, and the SHA-256 of each of its files by name."""

    serial_number: str | None = attrs.field(default=None, validator=_TEXT_OR_NONE)
    date: str | None = attrs.field(default=None, validator=_TEXT_OR_NONE)
    address: str | None = attrs.field(default=None, validator=_TEXT_OR_NONE)
    firmware: str | None = attrs.field(default=None, validator=_TEXT_OR_NONE)
    job: str | None = attrs.field(validator=_TEXT_OR_NONE)
    files: dict[str, str] = attrs.field(validator=attrs.validators.instance_of(dict))


def digest(data: bytes) -> str:
    """Return what the index holds for a file with this content."""
    return hashlib.sha256(data).hexdigest()


class BackupFolder:
    """A folder that holds one backup, or is to hold one. Other files in it are left alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._new = path / _NEW

    def has_place_for(self, name: str) -> bool:
        """Tell whether a file of this name can be stored inside the folder, on any system."""
        parts = name.split("/")
        if parts[0].lower() in (INDEX, _NEW) or any(map(_NOT_PLAIN.search, parts)):
            return False
        return (self.path / name).resolve().is_relative_to(self.path.resolve())

    def read_index(self) -> Index | None:
        """Return the index of the backup that counts, if any. ValueError if it is unreadable."""
        return self._index_in(self._new) or self._index_in(self.path)

    def read_whole(self) -> Index:
        """Return the index. Raises ValueError unless there is a backup with all its files."""
        index = self.read_index()
        if index is None:
            raise ValueError(f"{self.path} holds no backup: it has no {INDEX}")
        for name in index.files:
            self.read_file(index, name)
        return index

    def read_file(self, index: Index, name: str) -> bytes:
        """Return a file of the backup. Raises ValueError if it is missing or has changed."""
        path = self.path / name
        if (self._new / INDEX).is_file() and (self._new / name).is_file():
            path = self._new / name
        if not path.is_file():
            raise ValueError(f"{self.path / INDEX} lists {name!r}, which is not a file there")
        data = read_bytes(path, MAX_FILE)
        if digest(data) != index.files[name]:
            raise ValueError(f"{name!r} has changed since {self.path / INDEX} was written")
        return data

    def files_in_the_way(self, names: Iterable[str]) -> list[str]:
        """Return those of `names` under which the folder holds something that no backup wrote."""
        written = set()
        for index in (self._index_in(self._new), self._index_in(self.path)):
            if index:
                written |= {(name.lower(), sha) for name, sha in index.files.items()}
        in_the_way = []
        for name in names:
            path = self.path / name
            is_there = path.exists() or path.is_symlink()
            if is_there and (name.lower(), _digest_of(path)) not in written:
                in_the_way.append(name)
        return in_the_way

    def replace(self, index: Index, contents: Iterable[bytes]) -> None:
        """Store a backup in the place of the last. `contents` are in the order of its index."""
        self._tidy_up()
        try:
            for name, data in zip(index.files, contents, strict=True):
                (self._new / name).parent.mkdir(parents=True, exist_ok=True)
                replace_file(self._new / name, data, mode=0o600 if name == SETTINGS else 0o666)
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            document = {"version": _VERSION, **attrs.asdict(index)}
            replace_file(self._new / INDEX, json.dumps(document, indent=2).encode())
        finally:
            self._tidy_up()

    def _tidy_up(self) -> None:
        """Move a new backup into place if it is whole, and delete the hidden folder."""
        new = self._index_in(self._new)
        if new:
            self._delete_files_not_in(new)
            for name in new.files:
                with contextlib.suppress(FileNotFoundError):  # It has been moved already.
                    rename(self._new / name, self.path / name)
            rename(self._new / INDEX, self.path / INDEX)
        if self._new.exists():
            shutil.rmtree(self._new)

    def _delete_files_not_in(self, new: Index) -> None:
        """Delete the files of the last backup that the camera no longer has, unless edited."""
        old = self._index_in(self.path)
        if old is None:
            return
        kept = {name.lower() for name in new.files}
        for name, sha in old.files.items():
            if name.lower() not in kept and _digest_of(self.path / name) == sha:
                (self.path / name).unlink()

    def _index_in(self, folder: Path) -> Index | None:
        path = folder / INDEX
        if not path.exists():
            return None
        text = read_text(path, _MAX_INDEX)
        try:
            document = json.loads(text)
            version = document.get("version", _VERSION)
            if version != _VERSION:
                raise ValueError(f"it has version {version!r}, so upgrade visionclient")
            fields = attrs.fields_dict(Index)
            index = Index(**{key: value for key, value in document.items() if key in fields})
        except json.JSONDecodeError as error:
            raise ValueError(f"{path} is not the index of a backup: {error}") from None
        except (ValueError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(f"{path} is not the index of a backup: {error.args[0]}") from None
        for name, sha in index.files.items():
            if not (self.has_place_for(name) and isinstance(sha, str)):
                raise ValueError(f"{path} lists {name!r}, which is not a file there")
        return index


def _digest_of(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file() or path.stat().st_size > MAX_FILE:
        return None
    return digest(path.read_bytes())
