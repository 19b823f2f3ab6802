"""The settings of a client, as frozen data. Each scheme has one class of them.

A constructor puts its arguments into that class, which checks them. The same class says how a URL
spells each option, and how a trace's header stores it for a replay.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import attrs

from .._values import arguments
from .._values.arguments import RecordOption
from ..geometry import Limits, coerce_limits
from ..retry import Retry
from . import rehearsal
from .addresses import address
from .device_record import Device

S = TypeVar("S", bound="Settings")

_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def _unchanged(value: Any) -> Any:
    return value


@attrs.frozen
class OptionKind:
    """What kind of value an option has.

    `check` is given the option's name and value, and returns the value to keep. `read` turns a
    URL's text into a value, and `form` says what that text looks like. `store` gives the plain data
    for a trace's header, and `load` turns that back. With no `store`, the header leaves it out.
    """

    check: Callable[[str, Any], Any] = lambda name, value: value
    read: Callable[[str], object] = str
    form: str = "text"
    store: Callable[[Any], object] | None = _unchanged
    load: Callable[[Any], object] = _unchanged


def option(kind: OptionKind, *, optional: bool = False, stored: bool = True) -> Any:
    """Declare a field of a settings class. An `optional` one may be None."""

    def convert(value: object, field: attrs.Attribute[object]) -> object:
        if optional and value is None:
            return None
        return kind.check(field.name, value)

    declared = kind if stored else attrs.evolve(kind, store=None)
    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(converter=converter, metadata={"kind": declared}, repr=stored)


def read_integer(text: str) -> int:
    """Read a whole number from a URL, in decimal or like 0x0101."""
    return int(text, 16 if text.lower().startswith("0x") else 10)


def read_flag(text: str) -> bool:
    """Read true or false from a URL."""
    return _TRUTH[text.lower()]


def read_table(
    key: Callable[[str], object], value: Callable[[str], object]
) -> Callable[[str], Any]:
    """Return what reads a table like `a:1,b:2` from a URL."""

    def read(text: str) -> dict[object, object]:
        pairs = (item.split(":") for item in text.split(","))
        return {key(left): value(right) for left, right in pairs}

    return read


def read_ranges(text: str) -> list[tuple[float, ...] | None]:
    """Read ranges like `-400:400,,20:600` from a URL."""
    return [tuple(map(float, axis.split(":"))) if axis else None for axis in text.split(",")]


def whole(low: int, high: int = 2**31 - 1) -> OptionKind:
    """A whole number from `low` to `high`."""
    return OptionKind(
        lambda name, value: arguments.integer(name, value, low, high),
        read_integer,
        "a whole number",
    )


def seconds(*, zero: bool = False) -> OptionKind:
    """A time above 0, or from 0 with `zero`."""
    return OptionKind(
        lambda name, value: arguments.seconds(name, value, zero=zero), float, "a number"
    )


def choice(*values: object) -> OptionKind:
    """One of `values`."""
    return OptionKind(lambda name, value: arguments.choice(name, value, values))


def _check_retry(name: str, value: object) -> Retry:
    if not isinstance(value, Retry):
        raise TypeError(f"{name} must be a Retry, not {value!r}")
    return value


def _check_record(name: str, value: str | os.PathLike[str]) -> str | os.PathLike[str]:
    if not isinstance(value, (str, os.PathLike)):
        raise TypeError(f"{name} must be a file's path or a TraceFile, not {value!r}")
    if "\0" in os.fspath(value):
        raise ValueError(f"{name} must be a path, and a path holds no NUL")
    return value


def _read_limits(text: str) -> Limits:
    ranges = read_ranges(text)
    x, y, z = ranges + [None] * (3 - len(ranges))
    return Limits(x, y, z)


def _store_limits(limits: Limits) -> dict[str, object]:
    return {name: axis for name, axis in attrs.asdict(limits).items() if axis is not None}


def _load_limits(stored: Any) -> Limits | None:
    """A header has a table of the ranges, or a list of them in the order of `Limits`."""
    return Limits(**stored) if isinstance(stored, dict) else Limits(*stored)


TEXT = OptionKind()
FLAG = OptionKind(
    lambda name, value: bool(arguments.choice(name, value, (True, False))),
    read_flag,
    "true or false",
)
ENCODING = OptionKind(lambda name, value: arguments.encoding(value))
LIMITS = OptionKind(
    lambda name, value: coerce_limits(value),
    _read_limits,
    "like -400:400,0:800,20:600",
    _store_limits,
    _load_limits,
)
_RETRY = OptionKind(_check_retry, store=attrs.asdict, load=lambda stored: Retry(**stored))


@attrs.frozen(kw_only=True, slots=False)
class Settings:
    """What every scheme has. A field that is declared with `option` is an option of its URL."""

    scheme: ClassVar[str]

    timeout: float = option(seconds())
    retry: Retry = option(_RETRY)
    record: RecordOption = option(OptionKind(_check_record), optional=True, stored=False)

    @classmethod
    def from_arguments(cls: type[S], given: Mapping[str, Any]) -> S:
        """Check a constructor's arguments, which have the names of the fields."""
        settings = cls(**{name: given[name] for name in attrs.fields_dict(cls)})
        if rehearsal.current.get() is None:
            return settings
        timeout = settings.timeout
        retry = settings.retry
        return attrs.evolve(
            settings, timeout=rehearsal.short_timeout(timeout), retry=rehearsal.short_retry(retry)
        )

    @classmethod
    def option_kinds(cls) -> dict[str, OptionKind]:
        """Return each option's kind, by its name."""
        return {f.name: f.metadata["kind"] for f in attrs.fields(cls) if "kind" in f.metadata}

    @classmethod
    def load_options(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Return the constructor's keywords for the options in a trace's header."""
        return {
            name: kind.load(stored[name])
            for name, kind in cls.option_kinds().items()
            if stored.get(name) is not None
        }

    def stored_options(self) -> dict[str, Any]:
        """Return the options as plain data, with no password."""
        return {
            name: kind.store(getattr(self, name))
            for name, kind in self.option_kinds().items()
            if kind.store and getattr(self, name) is not None
        }

    @property
    def address(self) -> str:
        """Where the device is, for messages."""
        raise NotImplementedError

    @property
    def device(self) -> Device | None:
        """The device by which other clients on this computer know it, if they can reach it."""
        return None

    @property
    def is_binary(self) -> bool:
        """Whether the traffic is shown in hexadecimal."""
        return False

    @property
    def shows_transfers(self) -> bool:
        """Whether images and files go into the log and the trace."""
        return False


@attrs.frozen(kw_only=True, slots=False)
class NetworkSettings(Settings):
    """The settings of a client that has a host and a port."""

    host: str
    port: int

    def __attrs_post_init__(self) -> None:
        address(self.host, self.port)

    @property
    def address(self) -> str:
        return address(self.host, self.port)

    @property
    def device(self) -> Device | None:
        return Device(self.host, int(self.port))
