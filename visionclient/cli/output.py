"""A subcommand's output: a table for people or JSON for programs, and one line for an error."""

from __future__ import annotations

import json
import math
import sys
from typing import Any

import attrs
from rich.console import Console

from .. import errors
from .._values.records import Record, Tabular
from ..errors import VisionError


@attrs.frozen
class Records(Tabular):
    """Rows that have no class of their own."""

    title: str
    rows: list[Record]

    def to_records(self) -> list[Record]:
        return self.rows

    def _title(self) -> str:
        return self.title


def console() -> Console:
    """Return a console that reads no text as markup."""
    return Console(markup=False, emoji=False, highlight=False)


def show(result: Tabular, as_json: bool, data: Any = None) -> None:
    """Print `result` as a table, or as JSON: `data` if given, else its records."""
    if as_json:
        print(json.dumps(result.to_records() if data is None else data, indent=2))
    else:
        console().print(result)


def readable(data: bytes, *, binary: bool | None = None) -> str:
    """Return traffic as one line. If nobody says whether it is `binary`, zeros tell."""
    if binary or (binary is None and b"\0" in data):
        size = len(data.rstrip(b"\0")) if data.endswith(bytes(8)) else len(data)
        kept = data[: 4 * math.ceil(size / 4)]  # Whole groups of four bytes.
        filling = f" (+{len(data) - len(kept)} zeros)" if kept != data else ""
        return kept.hex(" ", -4) + filling
    return repr(data)[2:-1]


def described(error: VisionError) -> str:
    """Return an error as one line, under the name of its nearest public class."""
    return f"{class_name(error)}: {error.message}"


def class_name(error: Exception) -> str:
    """Return the name of the error's nearest class that is public or built in."""
    return next(
        kind.__name__
        for kind in type(error).__mro__
        if kind.__name__ in errors.__all__ or kind.__module__ == "builtins"
    )


def complain(message: str) -> None:
    """Print one plain line on standard error."""
    line = "".join(c if c.isprintable() else " " for c in message)
    print(f"visionclient: {line}", file=sys.stderr, flush=True)
