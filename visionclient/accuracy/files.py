"""A check's files: the saved result and the report. Neither replaces another kind of file."""

from __future__ import annotations

import errno
import json
import os
from pathlib import Path
from typing import Any

from .._values.files import read_text, replace_file
from .page import GENERATOR

FORMAT = "visionclient check"
VERSION = 1
#: The kinds of result that a file can hold.
SPREAD, CALIBRATION_CHECK, VALUE_SPREAD = "spread", "calibration check", "value spread"
#: The largest file that is read, in bytes. A check of 10,000 samples has about 3 MB.
LARGEST_FILE = 20_000_000

_HEAD_SIZE = 400  # Our files name their kind within so many bytes.


def write_check(path: str | os.PathLike[str], kind: str, fields: dict[str, Any]) -> None:
    """Save the fields of a result. A private field loses its underscore."""
    document = {"format": FORMAT, "version": VERSION, "kind": kind}
    document.update({name.lstrip("_"): value for name, value in fields.items()})
    text = json.dumps(document, indent=1, allow_nan=False) + "\n"
    if len(text) > LARGEST_FILE:
        raise ValueError(f"this check is larger than {LARGEST_FILE:,} bytes, and could not be read")
    _replace(Path(path), text, FORMAT, "saved check")


def read_check(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of a saved result. Raises OSError or ValueError."""
    text = read_text(path, LARGEST_FILE)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved check, or is damaged: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved check")
    version = document.get("version")
    if not isinstance(version, int):
        raise ValueError(f"{path} is damaged: its version must be a whole number")
    if version != VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads "
            f"version {VERSION}. Update visionclient"
        )
    return document


def write_report(path: str | os.PathLike[str], html: str) -> None:
    """Write a report's page."""
    _replace(Path(path), html, GENERATOR, "report")


def _replace(path: Path, text: str, mark: str, kind: str) -> None:
    if path.exists():
        with path.open("rb") as file:
            head = file.read(_HEAD_SIZE)
        if head and f'"{mark}"'.encode() not in head:
            message = f"This file is no {kind}, so it is not replaced. Choose another name"
            raise FileExistsError(errno.EEXIST, message, str(path))
    replace_file(path, text.encode(errors="backslashreplace"))
