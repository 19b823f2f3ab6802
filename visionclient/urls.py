"""Building a client from one string, for configuration files and the command line."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, overload
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

import attrs

from ._core.client import Client
from ._core.settings import (
    FLAG,
    TEXT,
    OptionKind,
    Settings,
    read_flag,
    read_integer,
    read_ranges,
    read_table,
    seconds,
    whole,
)
from .alignplus import AlignPlus, Application
from .alignplus.schemes import AlignPlusSettings
from .feedware import FeedWare
from .feedware.schemes import FeederSerialSettings, FeederTelnetSettings
from .geometry import Limits
from .insight import InSight
from .insight.schemes import SerialSettings, TelnetSettings
from .mechmind import Adapter, EtherNetIPIO, Layout, MechMind, ProfinetIO, schemes
from .recording.trace import TraceFile
from .retry import Retry

C = TypeVar("C", bound=Client)

PASSWORD_VARIABLE = "VISIONCLIENT_PASSWORD"


class Scheme(NamedTuple):
    """The settings and the constructor of a scheme. `bus` builds the `io` of a process image."""

    settings: type[Settings]
    constructor: Callable[..., Any]
    bus: Callable[..., ProfinetIO | EtherNetIPIO] | None = None


#: Each scheme that a trace can have.
SCHEMES = {
    scheme.settings.scheme: scheme
    for scheme in [
        Scheme(schemes.TcpSettings, MechMind.tcp),
        Scheme(schemes.ModbusSettings, MechMind.modbus),
        Scheme(schemes.S7Settings, MechMind.s7),
        Scheme(schemes.S7ServerSettings, MechMind.s7_server),
        Scheme(schemes.MelsecSettings, MechMind.melsec),
        Scheme(schemes.AdapterSettings, MechMind.adapter),
        Scheme(schemes.ImageSettings, MechMind.image),
        Scheme(AlignPlusSettings, AlignPlus.tcp),
        Scheme(TelnetSettings, InSight.telnet),
        Scheme(SerialSettings, InSight.serial),
        Scheme(FeederTelnetSettings, FeedWare.telnet),
        Scheme(FeederSerialSettings, FeedWare.serial),
    ]
}
#: Each scheme that a URL can have. It names a process image by its bus.
URL_SCHEMES = {name: scheme for name, scheme in SCHEMES.items() if name != "mechmind+image"} | {
    "mechmind+profinet": Scheme(schemes.ImageSettings, MechMind.image, ProfinetIO),
    "mechmind+ethernet-ip": Scheme(schemes.ImageSettings, MechMind.image, EtherNetIPIO),
}
_USUAL_WIRE = {"mechmind": "tcp", "alignplus": "tcp", "insight": "telnet", "feedware": "telnet"}
_SIZES = ("input_size", "output_size")  # A bus takes them from the layout.
_STRAY_PASSWORD = re.compile(r"password\s*=", re.IGNORECASE)
_MISSING = {
    "base": "the first D register: HOST:PORT?base=10000",
    "version": "the version that the software shows: HOST:PORT?version=2.1.2",
    "protocol": "protocol=generated for the generator's defaults, protocol=example for the "
    "manual's example, or the adapter's own options",
}


def _read_labels(text: str) -> object:
    return read_table(str, read_integer)(text) if ":" in text else read_flag(text)


# A URL spells an argument that is an object as several options. That object checks their values.
_WHOLE = whole(0)
_NUMBER = seconds()
_RETRY = {"attempts": _WHOLE, "wait": _NUMBER, "max_wait": _NUMBER}
_ROTATION = {"record_max_bytes": _WHOLE, "record_keep": _WHOLE}
_JOINT_LIMITS = OptionKind(
    read=lambda text: Limits(joints=read_ranges(text)), form="like -170:170,-90:120,,0:360"
)
_THETA_LIMITS = OptionKind(read=lambda text: Limits(theta=read_ranges(text)[0]), form="like -5:5")
_ADAPTER_STRUCTURES = {
    "request": OptionKind(read=lambda text: text.split(","), form="like trigger,recipe"),
    "statuses": OptionKind(read=read_table(str, read_integer), form="like ok:1100,no_poses:1002"),
    "types": OptionKind(read=read_table(str, str), form="like status:int"),
    "projects": OptionKind(read=read_table(int, str), form="like 1:A,2:B"),
    "motions": OptionKind(
        read=lambda text: tuple(map(read_integer, text.split(","))), form="like 1,2"
    ),
    "labels": OptionKind(read=_read_labels, form="true, false, or like box:1,bag:2"),
}
_BY_TYPE = {"int": _WHOLE, "float": _NUMBER, "bool": FLAG}


def _keywords(function: Callable[..., object]) -> dict[str, OptionKind]:
    """Return how to read each keyword of `function`, going by its annotation."""
    return {
        name: _BY_TYPE.get(str(parameter.annotation).removesuffix(" | None"), TEXT)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("host", "port", *_SIZES)
    }


def _adapter_options() -> dict[str, OptionKind]:
    by_type = {
        field.name: _BY_TYPE.get(str(field.type).removesuffix(" | None"), TEXT)
        for field in attrs.fields(Adapter)
    }
    return by_type | _ADAPTER_STRUCTURES


def option_kinds(scheme: str) -> dict[str, OptionKind]:
    """Return every option that a URL of this scheme may have."""
    settings, _, bus = URL_SCHEMES[scheme]
    kinds = (_keywords(bus) if bus else {}) | settings.option_kinds() | _RETRY | _ROTATION
    del kinds["retry"]
    if "protocol" in kinds:
        kinds |= _adapter_options()
    if "password" in kinds:
        kinds["password_env"] = TEXT
    if scheme.startswith("mechmind"):
        kinds["joint_limits"] = _JOINT_LIMITS
    elif scheme.startswith("alignplus") and "limits" in kinds:
        kinds["theta_limits"] = _THETA_LIMITS
    return kinds


@attrs.frozen
class ParsedUrl:
    """A URL, read: its full scheme, and the arguments for that scheme's constructor."""

    scheme: str
    place: tuple[str] | tuple[str, int] = attrs.field(repr=False)
    options: dict[str, Any] = attrs.field(repr=False)  # They may hold a password.

    def build(self, **overrides: object) -> Any:
        """Return the client."""
        _, constructor, bus = URL_SCHEMES[self.scheme]
        options = self.options | overrides
        if bus is None:
            self._require(constructor, options)
            return constructor(*self.place, **options)
        layout = options.pop("layout", None) or Layout.standard()
        own = inspect.signature(bus).parameters
        for_bus = {name: getattr(layout, name) for name in _SIZES if name in own}
        # Both take a timeout. The URL's is the client's, as on every other wire.
        for name in (own.keys() & options.keys()) - {"timeout"}:
            for_bus[name] = options.pop(name)
        self._require(bus, for_bus)
        self._require(constructor, options)
        return constructor(bus(*self.place, **for_bus), layout, **options)

    def stand_ins(self) -> dict[str, Any]:
        """Return a version or a protocol with which to ask a device that the URL says little of."""
        guesses = {"version": "2.2", "protocol": Adapter()}
        return {name: guesses[name] for name in guesses.keys() & option_kinds(self.scheme).keys()}

    def _require(self, function: Callable[..., object], given: Mapping[str, object]) -> None:
        missing = [
            name
            for name, parameter in inspect.signature(function).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
            and parameter.default is parameter.empty
            and name not in given
        ]
        if missing:
            names = " and ".join(f"{name}=" for name in missing)
            advice = f", {_MISSING[missing[0]]}" if missing[0] in _MISSING else ""
            raise ValueError(f"a {self.scheme} URL must give {names}{advice}")


@overload
def connect(url: str, kind: type[C], **options: object) -> C: ...
@overload
def connect(url: str, kind: None = None, **options: object) -> Any: ...
def connect(url: str, kind: type[Client] | None = None, **options: object) -> Any:
    """Build a client from a URL such as `mechmind+modbus://192.168.1.20:502?version=2.1`.

    The query takes the constructor's keywords, and `options` override it. Like the constructors, it
    talks to no device yet. Raises ValueError for an unknown scheme or option, with the valid ones.

    Give the class that you expect, as in `connect(url, MechMind)`, and a type checker knows the
    result. Then it raises TypeError if the URL is for another class.
    """
    if kind is not None and not (isinstance(kind, type) and issubclass(kind, Client)):
        raise TypeError("kind must be the class MechMind, AlignPlus, InSight or FeedWare")
    parsed = parse(url)
    client = parsed.build(**options)
    if kind and not isinstance(client, kind):
        raise TypeError(
            f"a {parsed.scheme} URL is for {type(client).__name__}, not for {kind.__name__}"
        )
    return client


def parse(url: str) -> ParsedUrl:
    """Read a URL. No message repeats any of it that could be a password."""
    if not isinstance(url, str):
        raise TypeError(f"url must be a str, not {type(url).__name__}")
    given, found, rest = url.strip().partition("://")
    scheme = _full_scheme(given if found else "")
    kinds = option_kinds(scheme)
    if "user" not in kinds and ("@" in rest or _STRAY_PASSWORD.search(unquote(rest))):
        raise ValueError(
            f"{scheme} has no login, so its URL takes no user or password; write any other @ as %40"
        )
    parts = _split(scheme, rest)
    texts = _query(parts.query, kinds, scheme)
    if scheme.endswith("+serial"):
        return ParsedUrl(scheme, (unquote(parts.netloc + parts.path),), _options(texts, kinds))
    if parts.username:
        texts["user"] = unquote(parts.username)
    if parts.password is not None:
        texts["password"] = unquote(parts.password)
    if re.search("[:;,?&=]", texts.get("user", "")):  # Errors and traces show the user.
        raise ValueError("the user holds one of :;,?&=, but a login must read USER:PASSWORD@HOST")
    if "password" in kinds:
        texts["password"] = _password(texts)
    return ParsedUrl(scheme, _place(scheme, parts), _options(texts, kinds))


def _full_scheme(given: str) -> str:
    scheme = given.lower().replace("_", "-")
    if scheme in _USUAL_WIRE:
        scheme += f"+{_USUAL_WIRE[scheme]}"
    if scheme not in URL_SCHEMES:
        named = f" {given!r}" if re.fullmatch(r"[\w+.-]{1,40}", given) else ""
        raise ValueError(
            f"the URL's scheme{named} must be one of {', '.join(URL_SCHEMES)}. "
            "A URL looks like mechmind+tcp://HOST:PORT"
        )
    return scheme


def _split(scheme: str, rest: str) -> SplitResult:
    try:
        return urlsplit(f"//{rest}", allow_fragments=False)
    except ValueError:
        pass  # Its message may quote a password, so it must not become the context of ours.
    raise _no_address(scheme)


def _place(scheme: str, parts: SplitResult) -> tuple[str] | tuple[str, int]:
    host = parts.hostname or ""
    if not re.fullmatch(r"[\w.:%-]+", host) or parts.path not in ("", "/"):
        raise _no_address(scheme)
    try:
        port = parts.port
    except ValueError:
        port = 0  # Its message may quote a password.
    if port == 0:
        raise ValueError("the URL's port must be a number from 1 to 65535")
    if port is not None:
        return host, port
    _, constructor, bus = URL_SCHEMES[scheme]
    if inspect.signature(bus or constructor).parameters["port"].default is inspect.Parameter.empty:
        raise ValueError(f"{scheme} has no usual port, so the URL must give one: HOST:PORT")
    return (host,)


def _no_address(scheme: str) -> ValueError:
    return ValueError(
        f"the URL must read {scheme}://HOST:PORT?option=value, with a host. In a password, write "
        "a / as %2F, a [ as %5B and a ] as %5D"
    )


def _query(query: str, kinds: Mapping[str, OptionKind], scheme: str) -> dict[str, str]:
    if "@" in query and "password=" not in query:
        raise ValueError("the query holds an @: write a ? in a password as %3F, and an @ as %40")
    texts: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        [(name, text)] = parse_qsl(item.replace("+", "%2B"), keep_blank_values=True)
        if "=" not in item or name not in kinds:
            # After a password, this may be the rest of it, cut off at an "&" or a "?".
            may_be_secret = "password" in texts or "@" in query
            can_show = "=" in item and name.isidentifier() and not may_be_secret
            raise ValueError(
                f"{repr(name) if can_show else 'a part of the query'} is no option=value of "
                f"{scheme}; the options are {', '.join(kinds)}"
            )
        if name in texts:
            raise ValueError(f"the URL gives {name} twice")
        if name != "password" and (item.count("=") > 1 or _STRAY_PASSWORD.search(text)):
            raise ValueError(
                f"{name} runs into another option: join options with &, and write an = as %3D"
            )
        texts[name] = text
    return texts


def _password(texts: dict[str, str]) -> str:
    variable = texts.pop("password_env", None)
    if variable is None:
        return texts.get("password", os.environ.get(PASSWORD_VARIABLE, ""))
    if "password" in texts:
        raise ValueError("the URL gives both a password and password_env")
    if variable not in os.environ:
        # What stands there may be the password itself.
        raise ValueError("the variable that password_env names is not set in the environment")
    return os.environ[variable]


def _options(texts: dict[str, str], kinds: Mapping[str, OptionKind]) -> dict[str, Any]:
    """Turn the URL's options into the constructor's keywords."""
    options: dict[str, Any] = {}
    for name, text in texts.items():
        try:
            options[name] = kinds[name].read(text)
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{name} must be {kinds[name].form}, not {text!r}") from None
    for name in ("record", "application", "layout"):
        if options.get(name) == "":
            raise ValueError(f"{name} must be a path, not empty")
    if ranges := options.pop("joint_limits", None):
        options["limits"] = attrs.evolve(options.get("limits", ranges), joints=ranges.joints)
    if ranges := options.pop("theta_limits", None):
        options["limits"] = attrs.evolve(options.get("limits", ranges), theta=ranges.theta)
    if rotation := _take(options, _ROTATION):
        if "record" not in options:
            raise ValueError("record_max_bytes and record_keep need record=PATH in the URL too")
        keywords = {name.removeprefix("record_"): value for name, value in rotation.items()}
        options["record"] = TraceFile(options["record"], **keywords)
    if retry := _take(options, _RETRY):
        options["retry"] = Retry(**retry)
    if "application" in options:
        options["application"] = Application.from_file(options["application"])
    if "layout" in options:
        options["layout"] = Layout.from_file(options["layout"])
    if "protocol" in kinds:
        choices = _take(options, _adapter_options())
        if choices or "protocol" in options:
            options["protocol"] = _adapter(options.get("protocol", "example"), choices)
    return options


def _take(options: dict[str, Any], names: Mapping[str, OptionKind]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names if name in options}


def _adapter(protocol: str, choices: dict[str, Any]) -> Adapter:
    if protocol not in ("example", "generated"):
        raise ValueError(f"protocol must be generated or example, not {protocol!r}")
    if choices.get("format") == "hex":  # Then the trigger and the project codes are numbers.
        try:
            choices["trigger"] = read_integer(choices.get("trigger", ""))
            projects = choices.get("projects", {})
            choices["projects"] = {n: read_integer(code) for n, code in projects.items()}
        except ValueError:
            raise ValueError("in HEX, trigger and projects must be numbers, like 0xff") from None
    return Adapter.generated(**choices) if protocol == "generated" else Adapter(**choices)
