"""The choices of Mech-Center's Adapter Generator, checked one by one and against each other."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, TypeVar

import attrs

from .._values import arguments, rotations
from .._values.status import Status
from ..errors import BadRequest, NothingFound, NotReady, PlanningFailed, StatusError
from .wires.base import MAX_POINTS

K = TypeVar("K")
V = TypeVar("V")

_LOG = "Read Mech-Center's log."

# Each outcome's code unless the site has chosen another, and what it means.
STATUSES = {
    "ok": (0, Status(StatusError, "all went well", "")),
    "illegal": (1, Status(BadRequest, "the request is illegal", "Check trigger= and request=.")),
    "not_registered": (2, Status(NotReady, "the project is not loaded, or timed out", _LOG)),
    "no_poses": (3, Status(NothingFound, "nothing was recognised", "Refill the bin.")),
    "no_cloud": (4, Status(NothingFound, "there is no point cloud", "Check the bin and the ROI.")),
    "recipe": (5, Status(BadRequest, "the recipe could not be set", "Check the recipe's ID.")),
    "planning_failed": (6, Status(PlanningFailed, "no path was found", "See the plan history.")),
}
UNKNOWN = Status(
    StatusError,
    "the code is not among the adapter's statuses=",
    f"Check whether the protocol is Adapter.generated() or Adapter(). {_LOG}",
)

#: The codes that the generator proposes. The manual's example has those of `STATUSES` instead.
GENERATED_STATUSES = {
    "ok": 1100,
    "illegal": 3001,
    "not_registered": 1001,
    "no_poses": 1002,
    "no_cloud": 1003,
    "recipe": 1012,  # Assumed: the other codes are those of the Standard Interface too.
    "planning_failed": 2006,
}

_TYPES = dict.fromkeys(("trigger", "project", "recipe", "label", "motion"), "int")
_TYPES |= {"status": "short", "count": "char", "number": "float"}
# How many bits of a whole number each type keeps.
_BITS = {"char": 8, "short": 16, "int": 32, "float": 24, "double": 32}
_CHOICES: dict[str, Collection[Any]] = {
    "format": ("ascii", "hex"),
    "byte_order": ("big", "little"),
    "rotation": ("euler", "quaternion"),
    "length_unit": (None, "mm", "m"),
    "angle_unit": (None, "deg", "rad"),
    "fixed_decimals": (False, True),
    "path": (None, "joints", "pose"),
    "count": (False, True),
    "pick_and_place": (False, True),
    "path_has_tail": (False, True),
}
_REQUEST_FIELDS = ("trigger", "project", "recipe", "joints", "flange")
_IN_NUMBERS = "0123456789+-.eE"


def _bytes(value: str | bytes) -> bytes:
    if isinstance(value, (bytes, bytearray)):
        return bytes(value)
    if not isinstance(value, str):
        raise TypeError(f"a tail or an error body must be str or bytes, not {value!r}")
    return value.encode("latin-1")


def _whole(value: Any) -> int:
    return arguments.integer("a code or a number of the adapter", value, high=2**32 - 1)


def _code(value: str | int) -> str | int:
    return value if isinstance(value, str) else _whole(value)


def _table(name: str, given: Any, key: Callable[[Any], K], code: Callable[[Any], V]) -> dict[K, V]:
    """Return a checked copy of a mapping in which no two entries have the same code."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict, not {given!r}")
    table = {key(entry): code(value) for entry, value in given.items()}
    if len(set(map(str, table.values()))) < len(table):
        raise ValueError(f"each of {name} needs a code of its own, not {table}")
    return table


def _with_defaults(given: Mapping[str, int], defaults: Mapping[str, int]) -> dict[str, int]:
    own = _table("statuses", given, lambda n: arguments.choice("a status", n, STATUSES), _whole)
    # A default gives way where the site uses its code for something else.
    codes = {name: code for name, code in defaults.items() if code not in own.values()} | own
    if "ok" not in codes:
        raise ValueError(f"statuses gives {defaults['ok']} another meaning, so it must give 'ok'")
    return codes


def _statuses(given: Mapping[str, int]) -> dict[str, int]:
    return _with_defaults(given, {name: code for name, (code, _) in STATUSES.items()})


def _projects(given: Mapping[int, str | int]) -> dict[int, str | int]:
    return _table("projects", given, lambda n: arguments.integer("a project's ID", n, 1), _code)


def _labels(given: bool | Mapping[str, int]) -> bool | dict[str, int]:
    if isinstance(given, bool):
        return given
    if not isinstance(given, Mapping) or not given:
        raise TypeError(f"labels must be True, False or a dict of texts and codes, not {given!r}")
    return {text: _whole(code) for text, code in given.items()}


def _types(given: Mapping[str, str]) -> dict[str, str]:
    for name, kind in dict(given).items():
        arguments.choice("a name in types", name, _TYPES)
        arguments.choice(f"the type of {name}", kind, _BITS)
    return _TYPES | dict(given)


def _request(given: Sequence[str]) -> tuple[str, ...]:
    names = tuple(arguments.choice("a field of request", name, _REQUEST_FIELDS) for name in given)
    if "trigger" not in names or len(set(names)) < len(names):
        raise ValueError(f"request must hold 'trigger', and no field twice, not {names}")
    return names


def _motions(given: Sequence[int] | None) -> tuple[int, int] | None:
    if given is None:
        return None
    codes = [_whole(code) for code in given]
    if len(codes) != 2 or codes[0] == codes[1]:
        raise ValueError("motions must be two different codes: moveJ's, then moveL's")
    return codes[0], codes[1]


@attrs.frozen(kw_only=True)
class Adapter:
    """How one generated adapter talks. The defaults are the manual's example, `P,1`.

    `Adapter.generated()` starts from the generator's own defaults, which differ.
    docs/mechmind-adapter.md says which of the generator's settings each field stands for. Raises
    ValueError or TypeError for choices with which a reply could be misread.

    `fixed_decimals` says that every number is written with all its `decimals`, as in `2.5000`.
    Without `length_unit` and `angle_unit`, the units are mm and degrees, and a first reply whose
    values would fit metres or radians raises `ProtocolError`.

    In HEX, `types` gives "char", "short", "int", "float" or "double" to a kind of field. By default
    "status" is a short, "count" is a char and "number" is a float. "trigger", "project", "recipe",
    "label" and "motion" are ints. A count is unsigned. So are triggers, project codes, statuses and
    motion codes, unless you give a negative code of that kind. The bytes after a refusal's status
    must match `error_body`. A path with a tail needs a count too, because a number can look like
    the tail.
    """

    format: Literal["ascii", "hex"] = "ascii"
    byte_order: Literal["big", "little"] = "big"
    types: Mapping[str, str] = attrs.field(factory=dict, converter=_types)
    trigger: str | int = attrs.field(default="P", converter=_code)
    request: Sequence[str] = attrs.field(default=("trigger", "recipe"), converter=_request)
    projects: Mapping[int, str | int] = attrs.field(factory=dict, converter=_projects)
    separator: str = ","
    subseparator: str | None = None
    request_tail: bytes = attrs.field(default=b"", converter=_bytes)
    decimals: int = attrs.field(default=4, converter=_whole)
    fixed_decimals: bool = False
    statuses: Mapping[str, int] = attrs.field(factory=dict, converter=_statuses)
    error_body: str | bytes = "zeros"
    count: bool = False
    poses: int = attrs.field(default=1, converter=_whole)
    labels: bool | Mapping[str, int] = attrs.field(default=False, converter=_labels)
    tail: bytes = attrs.field(default=b"", converter=_bytes)
    rotation: Literal["euler", "quaternion"] = "euler"
    convention: str | None = None
    length_unit: Literal["mm", "m"] | None = None
    angle_unit: Literal["deg", "rad"] | None = None
    path: Literal["joints", "pose"] | None = None
    pick_and_place: bool = False
    motions: tuple[int, int] | None = attrs.field(default=None, converter=_motions)
    path_has_tail: bool = True

    @classmethod
    def generated(cls, **choices: Any) -> Adapter:
        """Return the choices of an adapter that was generated with the generator's own defaults.

        Success is 1100, a count stands before the targets, and a refusal is a bare status such as
        1002. `choices` are the settings that the site changed, as keywords of `Adapter`. A `path`
        has neither a count nor a tail, even if targets and refusals have them.
        """
        choices = {"count": True, "error_body": "bare", "fixed_decimals": True, **choices}
        choices["statuses"] = _with_defaults(choices.get("statuses", {}), GENERATED_STATUSES)
        if choices.get("path"):
            choices = {"path_has_tail": False, **choices, "count": False}
        return cls(**choices)

    def __attrs_post_init__(self) -> None:
        for name, options in _CHOICES.items():
            arguments.choice(name, getattr(self, name), options)
        arguments.integer("poses", self.poses, 1, MAX_POINTS)
        arguments.integer("decimals", self.decimals, 0, 10)
        _bytes(self.error_body)
        if self.projects and "project" not in self.request:
            raise ValueError("projects needs 'project' in request")
        if (self.pick_and_place or self.motions) and not self.path:
            raise ValueError("pick_and_place and motions need path='joints' or 'pose'")
        if self.path and self.poses != 1:
            raise ValueError("a path is as long as it was planned: leave poses out")
        is_uncounted_path = self.path and not (self.count or self.pick_and_place)
        if is_uncounted_path and self.tail and self.path_has_tail and self.format == "hex":
            raise ValueError("in HEX a number can look like the tail, so this path needs a count")
        if self.convention is not None:
            rotations.axes(self.convention)
        if self.rotation == "quaternion":
            if self.convention is None:
                raise ValueError("rotation='quaternion' needs convention=, for the Euler angles")
            rotations.rotation_class()  # Without scipy, fail now and not after the trigger.
        if self.format == "hex":
            self._check_hex()
        else:
            self._check_ascii()

    def _check_ascii(self) -> None:
        marks = ""
        separators = [self.separator]
        if self.subseparator is not None:
            separators.append(self.subseparator)
        for mark in separators:
            text = arguments.text("a separator", mark, encoding="latin-1", forbidden="")
            if not text or set(text) & set(_IN_NUMBERS):
                raise ValueError(f"a separator must not be empty or part of a number, as {mark!r}")
            marks += text
        labels = self.labels if isinstance(self.labels, Mapping) else {}
        words = {str(code): "latin-1" for code in (self.trigger, *self.projects.values())}
        for word, encoding in (words | dict.fromkeys(labels, "utf-8")).items():
            name = "a trigger, a project's code or a label"
            if not arguments.text(name, word, encoding=encoding, forbidden=marks).strip():
                raise ValueError(f"{name} must not be empty")
        inside = set(_IN_NUMBERS + marks + " ") >= set(self.tail.decode("latin-1"))
        if self.tail and (inside or any(self.tail in text.encode() for text in labels)):
            raise ValueError(f"tail={self.tail!r} could also occur inside a reply, and cut it")

    def _check_hex(self) -> None:
        for name, codes in _chosen_codes(self).items():
            size = 2 ** _BITS[self.types[name]]
            low = -size // 2 if is_signed(self, name) else 0
            for code in codes:
                arguments.integer(f"a {name} code as {self.types[name]}", code, low, low + size - 1)
        fractions = self.length_unit == "m" or self.angle_unit == "rad" or self.rotation != "euler"
        if fractions and self.types["number"] not in ("float", "double"):
            raise ValueError("metres, radians and quaternions need the type float or double")

    def _as_options(self) -> dict[str, object]:
        """Return the arguments that differ from the defaults, in types that JSON has."""
        default = attrs.asdict(Adapter())
        return {
            name: value.decode("latin-1") if isinstance(value, bytes) else value
            for name, value in attrs.asdict(self).items()
            if value != default[name]
        }


def is_signed(adapter: Adapter, name: str) -> bool:
    """Tell whether the HEX fields of this kind have a sign.

    A code such as 0xFF needs an unsigned field, unless another code of its kind is negative.
    """
    codes = _chosen_codes(adapter)
    if name not in codes:
        return True
    return any(isinstance(code, int) and code < 0 for code in codes[name])


def _chosen_codes(adapter: Adapter) -> dict[str, Collection[Any]]:
    """Return the values that the site has chosen for each kind of field."""
    return {
        "trigger": [adapter.trigger],
        "project": adapter.projects.values(),
        "status": adapter.statuses.values(),
        "motion": adapter.motions or (),
        "count": (),
    }
