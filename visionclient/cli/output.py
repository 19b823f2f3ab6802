"""Where a subcommand's result goes: to a table for people, or to JSON for programs."""

from __future__ import annotations

import json
from typing import Any

import attrs
from rich.console import Console

from .._values.records import Record, Tabular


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
        kept = data.rstrip(b"\0") if data.endswith(bytes(8)) else data
        kept = data[: -(-len(kept) // 4) * 4]
        filling = f" (+{len(data) - len(kept)} zeros)" if kept != data else ""
        return kept.hex(" ", -4) + filling
    return repr(data)[2:-1]
