"""`visionclient explain`: what a status code means, for every vendor that has it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from .._values.records import Record
from .._values.status import Status
from ..alignplus import statuses as alignplus
from ..errors import StatusError
from ..insight import statuses as insight
from ..mechmind import adapter
from ..mechmind import statuses as mechmind
from ..mechmind.versions import parse_version
from .output import Records, show

_SUCCESS = {
    ("alignplus", 1): "the task succeeded, and the procedure is over",
    ("alignplus", 2): "the task succeeded, and the procedure goes on",
    ("insight", 1): "the command was run",
}


def run(options: argparse.Namespace) -> int:
    vendor = "insight" if options.vendor == "feedware" else options.vendor
    rows = [
        row for row in _meanings(options.code, options.version) if vendor in (None, row["vendor"])
    ]
    if not rows:
        raise ValueError(f"{options.code} is no known status code of {vendor or 'any vendor'}")
    if options.json:
        show(Records("", rows), as_json=True)
    else:
        for row in rows:
            show(Records(f"Status {options.code}", [row]), as_json=False)
    return 0


def _mechmind_meanings(code: int, version: str | None) -> dict[Status, str]:
    """Return the meaning in `version`, or else each version's, with the versions that have it."""
    if version is not None:
        return {mechmind.describe(code, parse_version(version)): version}
    return {
        status: versions[0] if len(versions) == 1 else f"{versions[0]} to {versions[-1]}"
        for status, versions in mechmind.meanings(code).items()
    }


def _meanings(code: int, version: str | None) -> Iterator[Record]:
    def row(vendor: str, status: Status, **details: object) -> Record:
        found = {"raises": status.kind.__name__, "meaning": status.meaning, "hint": status.hint}
        return {"vendor": vendor, "code": code, **details, **found}

    if mechmind.is_known(code):
        for status, versions in _mechmind_meanings(code, version).items():
            entry = row("mechmind", status, version=versions)
            yield entry | {"raises": None} if mechmind.is_success(code) else entry
    for default, status in adapter.STATUSES.values():
        if code == default and code != 0:
            yield row(
                "mechmind", status, commands="an adapter's, unless the site changed its codes"
            )
    step, system = alignplus.split(code)
    is_failure = code == 0 or (code < 0 and system != 0)
    if is_failure and system in alignplus.SYSTEM_CODES:
        yield row("alignplus", alignplus.describe(code), step=step, system_code=system)
    commands: dict[Status, list[str]] = {}
    for name, table in {**insight.BY_COMMAND, "any": insight.COMMON}.items():
        if code in table:
            commands.setdefault(table[code], []).append(name)
    for status, names in commands.items():
        yield row("insight", status, commands=", ".join(names))
    for (vendor, success), meaning in _SUCCESS.items():
        if code == success:
            yield row(vendor, Status(StatusError, meaning, "")) | {"raises": None, "hint": None}
