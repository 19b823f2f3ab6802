"""What differs between versions of the vendor's software."""

from __future__ import annotations

import re

#: The first version that has each feature.
_SINCE = {
    "joints and flange": (1, 7, 0),
    "polled notifications": (1, 7, 0),
    "counted custom data": (1, 7, 0),
    "closing comma": (1, 7, 0),
    "vision paths": (1, 7, 0),
    "vision outputs": (1, 8, 0),
    "line end": (1, 8, 0),
    "vision waypoints": (2, 0, 0),
    "tool ids": (2, 0, 0),
    "sections": (2, 0, 0),
    "solutions": (2, 0, 0),
    "last-page flag": (2, 1, 2),
    "step poses": (2, 2, 0),
    "status flags": (2, 2, 0),
}


class Version:
    """A version from "1.6" to "2.2", with or without a third number."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f'version must be a str such as "2.2", not {text!r}')
        found = re.fullmatch(r"(1(?=\.[6-8])|2(?=\.[0-2]))\.(\d)(?:\.(\d+))?", text)
        if not found:
            raise ValueError(f'version must be from "1.6" to "1.8" or "2.0" to "2.2", not {text!r}')
        self._numbers = tuple(int(number or 0) for number in found.groups())

    def has(self, feature: str) -> bool:
        return self._numbers >= _SINCE[feature]
