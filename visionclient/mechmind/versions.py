"""Every way in which the versions of the Standard Interface differ, as one table."""

from __future__ import annotations

import re
from typing import NamedTuple


class Version(NamedTuple):
    """What one version does."""

    sends_flange: bool  # 101 and 201 take the flange pose after the joints, and a taught start.
    polls_notifications: bool  # 601 is asked for, not pushed.
    counts_custom_data: bool  # 210 says how many custom values follow.
    ends_lines: bool  # Every ASCII reply has a line end, and 110 counts values, not ports.
    second_generation: bool  # Tool IDs, gripper sections, more commands, changed status codes.
    number: tuple[int, ...] = ()  # As the user gave it, such as (2, 1) or (2, 1, 2).


VERSIONS = {
    (1, 6): Version(False, False, False, False, False),
    (1, 7): Version(True, True, True, False, False),
    (1, 8): Version(True, True, True, True, False),
    (2, 0): Version(True, True, True, True, True),
    (2, 1): Version(True, True, True, True, True),
    (2, 2): Version(True, True, True, True, True),
}


def parse_version(text: str) -> Version:
    """Look up "2.1" or "2.1.2"."""
    if not isinstance(text, str):
        raise TypeError(f'version must be a str such as "2.1", not {text!r}')
    match = re.fullmatch(r"(\d)\.(\d)(\.\d+)?", text)
    version = VERSIONS.get((int(match[1]), int(match[2]))) if match else None
    if version is None:
        known = ", ".join(f"{major}.{minor}" for major, minor in VERSIONS)
        raise ValueError(f"version must be one of {known}, or with a third number, not {text!r}")
    return version._replace(number=tuple(map(int, text.split("."))))
