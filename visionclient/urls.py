"""Building a client from one string, for configuration files and the command line."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, overload
from urllib.parse import unquote

import attrs

from ._core.client import Client
from .alignplus import AlignPlus, Application
from .feedware import FeedWare
from .geometry import Limits
from .insight import InSight
from .mechmind import Adapter, EtherNetIPIO, Layout, MechMind, ProfinetIO
from .recording.trace import TraceFile
from .retry import Retry

C = TypeVar("C", bound=Client)
K = TypeVar("K")
V = TypeVar("V")

PASSWORD_VARIABLE = "VISIONCLIENT_PASSWORD"

CONSTRUCTORS: dict[str, Callable[..., Any]] = {
    "mechmind+tcp": MechMind.tcp,
    "mechmind+modbus": MechMind.modbus,
    "mechmind+s7": MechMind.s7,
    "mechmind+s7-server": MechMind.s7_server,
    "mechmind+melsec": MechMind.melsec,
    "mechmind+adapter": MechMind.adapter,
    "alignplus+tcp": AlignPlus.tcp,
    "insight+telnet": InSight.telnet,
    "insight+serial": InSight.serial,
    "feedware+telnet": FeedWare.telnet,
    "feedware+serial": FeedWare.serial,
}
#: These schemes build an `io`, and give it to `MechMind.image`.
_BUSES: dict[str, Callable[..., ProfinetIO | EtherNetIPIO]] = {
    "mechmind+profinet": ProfinetIO,
    "mechmind+ethernet-ip": EtherNetIPIO,
}
_SIZES = ("input_size", "output_size")  # The layout has them.
_USUAL_WIRE = {"mechmind": "tcp", "alignplus": "tcp", "insight": "telnet", "feedware": "telnet"}
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.%]+)\]|([\w.-]+))(?::([0-9]{1,5}))?/?")
_STRAY_PASSWORD = re.compile(r"password\s*=", re.IGNORECASE)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_RETRY = ("attempts", "wait", "max_wait")
_ROTATION = ("record_max_bytes", "record_keep")
_ADAPTER = tuple(attrs.fields_dict(Adapter))


def _integer(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)


def _flag(text: str) -> bool:
    return _TRUTH[text.lower()]


def _table(key: Callable[[str], K], value: Callable[[str], V]) -> Callable[[str], dict[K, V]]:
    def read(text: str) -> dict[K, V]:
        return {key(k): value(v) for k, v in (item.split(":") for item in text.split(","))}

    return read


def _ranges(text: str) -> list[tuple[float, ...] | None]:
    return [tuple(map(float, axis.split(":"))) if axis else None for axis in text.split(",")]


def _limits(text: str) -> Limits:
    ranges = _ranges(text)
    x, y, z = ranges + [None] * (3 - len(ranges))
    return Limits(x, y, z)


def listening_address(text: str) -> int | tuple[str, int]:
    """Read `results_listen`: a port, or an address and a port."""
    host, _, port = text.rpartition(":")
    return (host.strip("[]"), int(port)) if host else int(port)


# How each option that is not text is read, and what it looks like.
_WHOLE, _NUMBER = (_integer, "a whole number"), (float, "a number")
_READERS: dict[str, tuple[Callable[[str], object], str]] = {
    **dict.fromkeys(("hex_size", "unit", "db", "rack", "slot", "trigger_value"), _WHOLE),
    **dict.fromkeys(("local_tsap", "remote_tsap"), _WHOLE),
    **dict.fromkeys(("results_port", "baudrate", "attempts", "poses", "decimals"), _WHOLE),
    **dict.fromkeys(_ROTATION, _WHOLE),
    **dict.fromkeys(("input_address", "output_address", "udp_port", "local_udp_port"), _WHOLE),
    **dict.fromkeys(("input_assembly", "output_assembly", "config_assembly"), _WHOLE),
    "originator_serial": _WHOLE,
    **dict.fromkeys(("rpi", "watchdog"), _NUMBER),
    "base": (int, "a register's number, like 10000 for D10000"),
    **dict.fromkeys(("timeout", "quiet", "settle", "wait", "max_wait", "poll_interval"), _NUMBER),
    **dict.fromkeys(
        (
            "features_per_part",
            "external_finds",
            "record_transfers",
            "listen",
            "count",
            "pick_and_place",
            "path_has_tail",
            "notifications",
            "run_idle_header",
        ),
        (_flag, "true or false"),
    ),
    "page_size": (lambda text: None if text.lower() == "none" else int(text), "a number or none"),
    "limits": (_limits, "like -400:400,0:800,20:600"),
    "joint_limits": (lambda text: Limits(joints=_ranges(text)), "like -170:170,-90:120,,0:360"),
    "offsets": (_table(str, _integer), "like outputs:704"),
    "results_listen": (listening_address, "a port, or address:port"),
    "request": (lambda text: text.split(","), "like trigger,recipe"),
    "statuses": (_table(str, _integer), "like ok:1100,no_poses:1002"),
    "types": (_table(str, str), "like status:int"),
    "projects": (_table(int, str), "like 1:A,2:B"),
    "motions": (lambda text: tuple(map(_integer, text.split(","))), "like 1,2"),
    "labels": (
        lambda text: _table(str, _integer)(text) if ":" in text else _flag(text),
        "true, false, or like box:1,bag:2",
    ),
}


class ParsedUrl(NamedTuple):
    """A URL, read: its full scheme, and the arguments for that scheme's constructor."""

    scheme: str
    place: tuple[str] | tuple[str, int]
    options: dict[str, Any]

    def build(self, **overrides: object) -> Any:
        """Return the client."""
        options = self.options | overrides
        if self.scheme == "mechmind+melsec" and "base" not in options:
            raise ValueError("the URL must give base=, the first D register: HOST:PORT?base=10000")
        if self.scheme in _BUSES:
            return self._build_on_bus(options)
        return CONSTRUCTORS[self.scheme](*self.place, **options)

    def _build_on_bus(self, options: dict[str, Any]) -> MechMind:
        bus, layout = _BUSES[self.scheme], options.pop("layout", None) or Layout.standard()
        own = inspect.signature(bus).parameters
        given = {name: getattr(layout, name) for name in _SIZES if name in own}
        # Both take a timeout. The URL's is the client's, as on every other wire.
        given |= {name: options.pop(name) for name in own if name in options and name != "timeout"}
        needed = [n for n, p in own.items() if p.kind is p.KEYWORD_ONLY and p.default is p.empty]
        if missing := [f"{name}=" for name in needed if name not in given]:
            raise ValueError(f"a {self.scheme} URL must give {' and '.join(missing)}")
        return MechMind.image(bus(*self.place, **given), layout, **options)

    def __repr__(self) -> str:
        return f"<ParsedUrl {self.scheme}>"  # The options may hold a password.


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
    scheme = given.lower().replace("_", "-")
    scheme += f"+{_USUAL_WIRE[scheme]}" if scheme in _USUAL_WIRE else ""
    schemes = [*CONSTRUCTORS, *_BUSES]
    if not found or scheme not in schemes:
        named = f" {given!r}" if found and re.fullmatch(r"[\w+.-]{1,40}", given) else ""
        raise ValueError(
            f"the URL's scheme{named} must be one of {_listed(schemes)}. "
            "A URL looks like mechmind+tcp://HOST:PORT"
        )
    parameters = _parameters(scheme)
    valid = [name for name, entry in parameters.items() if entry.kind is entry.KEYWORD_ONLY]
    valid = [name for name in valid if name != "retry"] + [*_RETRY, *_ROTATION]
    valid += [*_ADAPTER] * ("protocol" in parameters) + ["password_env"] * ("password" in valid)
    valid += ["joint_limits"] * scheme.startswith("mechmind") + ["layout"] * (scheme in _BUSES)
    where, _, query = rest.partition("?")
    if "user" not in valid and ("@" in rest or _STRAY_PASSWORD.search(unquote(rest))):
        raise ValueError(
            f"{scheme} has no login, so its URL takes no user or password; write any other @ as %40"
        )
    texts = _query(query, valid, scheme)
    if "url" in parameters:
        return ParsedUrl(scheme, (unquote(where),), _options(texts))
    login, at, where = where.rpartition("@")
    if at:
        user, colon, password = login.partition(":")
        texts |= {"user": unquote(user)} if user else {}
        texts |= {"password": unquote(password)} if colon else {}
    if re.search("[:;,?&=]", texts.get("user", "")):  # Errors and traces show the user.
        raise ValueError("the user holds one of :;,?&=, but a login must read USER:PASSWORD@HOST")
    if "password" in valid:
        texts["password"] = _password(texts)
    if not (match := _ADDRESS.fullmatch(where)):
        raise ValueError(f"the URL must read {scheme}://HOST:PORT?option=value, with a host")
    if not match[3] and parameters["port"].default is inspect.Parameter.empty:
        raise ValueError(f"{scheme} has no usual port, so the URL must give one: HOST:PORT")
    host = match[1] or match[2]
    place = (host, int(match[3])) if match[3] else (host,)
    return ParsedUrl(scheme, place, _options(texts, "protocol" in parameters))


def _parameters(scheme: str) -> dict[str, inspect.Parameter]:
    makers = (_BUSES[scheme], MechMind.image) if scheme in _BUSES else (CONSTRUCTORS[scheme],)
    found = (inspect.signature(make).parameters.items() for make in makers)
    return {name: entry for entries in found for name, entry in entries if name not in _SIZES}


def _query(query: str, valid: list[str], scheme: str) -> dict[str, str]:
    texts: dict[str, str] = {}
    if "@" in query and "password=" not in query:
        raise ValueError("the query holds an @: write a ? in a password as %3F, and an @ as %40")
    for item in filter(None, query.split("&")):
        name, found, text = item.partition("=")
        if not found or name not in valid:
            # After a password, this may be the rest of it, cut off at an "&" or a "?".
            safe = found and name.isidentifier() and "password" not in texts and "@" not in query
            raise ValueError(
                f"{repr(name) if safe else 'a part of the query'} is no option=value of {scheme}; "
                f"the options are {_listed(valid)}"
            )
        if name in texts:
            raise ValueError(f"the URL gives {name} twice")
        if name != "password" and ("=" in text or _STRAY_PASSWORD.search(unquote(text))):
            raise ValueError(
                f"{name} runs into another option: join options with &, and write an = as %3D"
            )
        texts[name] = unquote(text)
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


def _options(texts: dict[str, str], adapter: bool = False) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, text in texts.items():
        read, form = _READERS.get(name, (str, "text"))
        try:
            options[name] = read(text)
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{name} must be {form}, not {text!r}") from None
    for name in ("record", "application", "layout"):
        if options.get(name) == "":
            raise ValueError(f"{name} must be a path, not empty")
    if ranges := options.pop("joint_limits", None):
        options["limits"] = attrs.evolve(options.get("limits", ranges), joints=ranges.joints)
    if rotation := {n.removeprefix("record_"): options.pop(n) for n in _ROTATION if n in options}:
        if "record" not in options:
            raise ValueError("record_max_bytes and record_keep need record=PATH in the URL too")
        options["record"] = TraceFile(options["record"], **rotation)
    if retry := {name: options.pop(name) for name in _RETRY if name in options}:
        options["retry"] = Retry(**retry)
    if "application" in options:
        options["application"] = Application.from_file(options["application"])
    if "layout" in options:
        options["layout"] = Layout.from_file(options["layout"])
    if adapter:
        choices = {name: options.pop(name) for name in _ADAPTER if name in options}
        options["protocol"] = _adapter(options.get("protocol"), choices)
    return options


def _adapter(protocol: str | None, choices: dict[str, Any]) -> Adapter:
    if protocol not in (None, "generated"):
        raise ValueError(f"protocol must be generated, or be left out, not {protocol!r}")
    if choices.get("format") == "hex":  # Then the trigger and the project codes are numbers.
        try:
            choices["trigger"] = _integer(choices.get("trigger", ""))
            choices["projects"] = {n: _integer(c) for n, c in choices.get("projects", {}).items()}
        except ValueError:
            raise ValueError("in HEX, trigger and projects must be numbers, like 0xff") from None
    return Adapter.generated(**choices) if protocol else Adapter(**choices)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names)
