"""Checks on what callers pass in, and the one way to write a number or a text field."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Collection, Iterable, Mapping, Set
from typing import Any, TypeVar

T = TypeVar("T")

RecordOption = str | os.PathLike[str] | None

_LONGEST_WAIT = 1_000_000  # seconds; the operating systems' own timers overflow not far above


def integer(name: str, value: object, low: int = -(2**31), high: int = 2**31 - 1) -> int:
    """Return a whole number within `low` to `high`. Floats and booleans are refused."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    whole = operator.index(value)
    if not low <= whole <= high:
        raise ValueError(f"{name} must be from {low} to {high}, not {whole}")
    return whole


def real(name: str, value: object) -> float:
    """Return a float, which may be infinite or NaN. Text and booleans are refused."""
    if isinstance(value, (bool, str, bytes)) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def number(name: str, value: object) -> float:
    """Return a finite float. Text and booleans are refused."""
    result = real(name, value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {result}")
    return result


def sequence(name: str, values: object, wanted: str) -> tuple[Any, ...]:
    """Return the items of a sequence or an array. Text, and what has no order, are refused."""
    is_refused = isinstance(values, (str, bytes, bytearray, Mapping, Set))
    if is_refused or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be {wanted}, not {values!r}")
    return tuple(values)


def numbers(name: str, values: object, count: int) -> tuple[float, ...]:
    """Return exactly `count` finite floats from a sequence or an array."""
    items = sequence(name, values, f"a sequence of {count} numbers")
    if len(items) != count:
        raise ValueError(f"{name} must hold {count} numbers, not {len(items)}")
    return tuple(number(name, item) for item in items)


def seconds(name: str, value: object, *, zero: bool = False) -> float:
    """Return a finite time above 0, or from 0 with `zero`."""
    time = number(name, value)
    if not 0 <= time <= _LONGEST_WAIT or (time == 0 and not zero):
        least = "from 0" if zero else "above 0 and up"
        raise ValueError(f"{name} must be {least} to {_LONGEST_WAIT:,} seconds, not {value!r}")
    return time


def choice(name: str, value: T, options: Collection[T]) -> T:
    """Return `value` if it is one of `options`."""
    if value not in tuple(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def text(name: str, value: object, *, encoding: str, forbidden: str = ",") -> str:
    """Return text that is safe as one field: no separator, CR, LF or NUL, and encodable.

    The message names the character at fault and never the text, which may be a password.
    """
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a str, not {type(value).__name__}")
    for character in forbidden + "\r\n\0":
        if character in value:
            raise ValueError(f"{name} must not hold {character!r}: it would split the command")
    try:
        value.encode(encoding)
    except UnicodeEncodeError:
        pass  # Raised below, so that the text does not travel along as the error's context.
    else:
        return str.__str__(value)  # A subclass, such as an Enum, may format as some other text.
    raise ValueError(f"{name} holds a character that {encoding} cannot carry")


def encoding(value: str) -> str:
    """Return the name of an encoding that writes ASCII as ASCII."""
    try:
        if "Az09,;.\r\n".encode(value) == b"Az09,;.\r\n":
            return value
    except LookupError:
        pass
    raise ValueError(f"encoding must name a superset of ASCII, such as 'utf-8', not {value!r}")


def decimal(value: float) -> str:
    """Write a finite number in plain decimals: no exponent, no locale, at most nine places."""
    digits = repr(round(value, 9))
    if "e" in digits:
        digits = f"{value:.9f}".rstrip("0").rstrip(".")
    digits = digits.removesuffix(".0")
    return "0" if digits == "-0" else digits
