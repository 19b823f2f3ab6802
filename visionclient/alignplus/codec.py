"""Command strings and result strings. There is no I/O here."""

from __future__ import annotations

import attrs

from ..errors import ProtocolError
from ..geometry import Pose2D
from ..link.lines import read_integer, read_number, shown
from .results import Alignment, Found, Measurement, Mode, Region, Regions

ACQUIRE_ONLY, PROCESS_ONLY = 1000, 2000
MAX_REGIONS = 10_000
MAX_STEP = 999

#: The synchronous command whose result each run-time key's looks like.
RUN_TIME = {
    **dict.fromkeys(("LF", "LFA"), "LF"),
    **dict.fromkeys(("GP", "GPA", "LFGP"), "GP"),
    **dict.fromkeys(("MGP", "MGPA", "LFMGP"), "MGP"),
    **dict.fromkeys(("MEA", "MEAA", "LFMEA"), "MEA"),
}
ASYNCHRONOUS = frozenset({"LFA", "GPA", "MGPA", "MEAA"})
_MAY_GO_ON = frozenset({"HEB", "HE", "IC", "TA", "TT", "LF", "LFA"})  # 2 is a success too.
# The manual's overview shows a part ID after IC, and the last pose again after AC.
_OPTIONAL_FIELDS = {"IC": 1, "AC": 6}
# How a program on Windows writes a value that it could not measure.
_NO_VALUE = frozenset({b"nan", b"inf", b"infinity", "∞".encode()})


@attrs.frozen(eq=False, repr=False)
class CommandString:
    """A command string, and what is needed to read its result and to guard the part's features."""

    key: str
    payload: bytes
    part_id: str = ""
    #: The part ID as it is compared with a reply's.
    part: bytes = b""
    #: The EncodedID of a calibration or training command.
    set_up_id: int | None = None
    #: The StepID at which it finds, and whether it looks for features or only takes the image.
    finds: int | None = None
    processes: bool = True
    #: The StepID of the task that computes its result, and where the stage stands meanwhile.
    computes: int | None = None
    pose: Pose2D | None = None
    mode: Mode = "abs"
    #: Whether it asks for poses or values, and not only for good or bad.
    full: bool = True
    regions: tuple[int, ...] | None = None
    user_string: str = ""
    #: The seconds that replace the client's own timeout.
    timeout: float | None = None

    @property
    def is_computation(self) -> bool:
        """Whether its result is computed from the features that the finders hold."""
        return RUN_TIME.get(self.key) in ("GP", "MGP", "MEA")

    @property
    def question(self) -> tuple[object, ...]:
        """What a computation asks. From the same features, equal questions get equal answers."""
        start = self.pose if self.mode == "off" else None
        what = RUN_TIME[self.key], self.computes, self.full, self.regions
        return *what, self.mode, start, self.user_string


@attrs.define(eq=False, repr=False)
class ResultString:
    """A result string, cut into its head and the fields that follow."""

    key: str
    status: int
    token: int | None
    part: bytes | None
    rest: list[bytes]


def is_token(line: bytes) -> bool:
    """Tell whether the line is only a number."""
    return line.strip().removeprefix(b"-").isdigit()


def split(line: bytes) -> ResultString:
    """Cut a result string up, without yet knowing its command."""
    fields = line.split(b",")
    if len(fields) > 2 and not fields[-1].strip():
        fields.pop()
    if len(fields) < 2:
        raise ProtocolError(f"AlignPlus sent {shown(line)}, which is no result.")
    key = fields[0].strip().decode("latin-1")
    status = read_integer(fields[1])
    if key not in RUN_TIME or len(fields) < 3:
        return ResultString(key, status, None, None, fields[2:])
    part = fields[3].strip() if len(fields) > 3 else None
    return ResultString(key, status, read_integer(fields[2]), part, fields[4:])


def read_answer(request: CommandString, token_line: bytes | None, line: bytes) -> ResultString:
    """Return `line` as the result of `request`, or raise `ProtocolError` if it is another's."""
    result = split(line)
    check_answers(request, result, None if token_line is None else read_integer(token_line))
    return result


def check_answers(request: CommandString, result: ResultString, token: int | None) -> None:
    """Raise `ProtocolError` unless `result` is that of `request`, acknowledged with `token`."""
    if result.key != request.key and (request.key, result.key) != ("GPA", "GP"):
        problem = f"has the key {result.key[:20]!r}"
    elif request.key not in RUN_TIME:
        return
    elif result.status > 0 and result.part is None:
        problem = "lacks its token or its part ID"
    elif token is not None and result.token not in (token, None):
        problem = f"has the token {result.token}, not {token}"
    elif result.part is not None and result.part != request.part:
        problem = f"is for part {shown(result.part)}, not {request.part_id!r}"
    else:
        return
    raise ProtocolError(
        f"The result for {request.key} {problem}, so it answers something else. Check that the "
        "port is that of CommandsFromPLC, and that no other controller sends commands to it."
    )


def read_raw(request: CommandString, token_line: bytes | None, line: bytes) -> ResultString:
    """Like `read_answer`, for a command that the caller wrote, which may name no part."""
    result = split(line)
    if not request.part:
        request = attrs.evolve(request, part=result.part or b"")
    check_answers(request, result, None if token_line is None else read_integer(token_line))
    return result


def decode(request: CommandString, result: ResultString) -> object:
    """Return what a result with a status above 0 says."""
    key = request.key
    status = result.status
    rest = result.rest
    if key in ("ACB", "AC") and status == 2:
        return _pose(key, rest)
    is_done = status == 1 and key != "ACB"  # ACB must ask for a first pose.
    goes_on = status == 2 and key in _MAY_GO_ON
    if not (is_done or goes_on):
        raise ProtocolError(f"{key} cannot be answered with the status {status}.")
    like = RUN_TIME.get(key)
    token = result.token or 0
    if like == "GP":
        return Alignment(_pose(key, rest), request.mode, token, request.part_id)
    if like == "MGP":
        return Regions(_regions(request, rest), request.mode, token, request.part_id)
    if like == "MEA":
        return Measurement(*_measurement(request, rest), token, request.part_id)
    _expect(key, rest, 0, _OPTIONAL_FIELDS.get(key, 0))
    return Found(token, request.part_id) if like else None


def decode_poses(request: CommandString, line: bytes) -> object:
    """Return the poses in the result of a command that the caller wrote, or None if it has none.

    A script that was changed may add fields after the standard ones.
    """
    result = split(line)
    like = RUN_TIME.get(request.key, request.key)
    if like == "GP" or (like in ("ACB", "AC") and result.status == 2):
        del result.rest[6:]
    elif like == "MGP" and request.full:
        count = read_integer(result.rest[0]) if result.rest else 0
        del result.rest[1 + 4 * max(count, 0) :]
    else:
        return None
    return decode(request, result)


def _expect(key: str, fields: list[bytes], *counts: int) -> None:
    if len(fields) not in counts:
        raise ProtocolError(f"The result for {key} has {len(fields)} values, not {counts[0]}.")


def _pose(key: str, fields: list[bytes]) -> Pose2D:
    _expect(key, fields, 6)
    x, y, _, theta, _, _ = map(read_number, fields)
    return Pose2D(x, y, theta)


def _regions(request: CommandString, fields: list[bytes]) -> tuple[Region, ...]:
    count = read_integer(fields[0]) if fields else -1
    if not 0 <= count <= MAX_REGIONS:
        raise ProtocolError(f"The result for {request.key} has no count from 0 to 10,000.")
    indexes = request.regions or range(count)
    if count != len(indexes):
        raise ProtocolError(f"{len(indexes)} regions were asked for, and {count} came.")
    width = 4 if request.full else 1
    _expect(request.key, fields, 1 + count * width)
    regions = []
    for index, start in zip(indexes, range(1, len(fields), width), strict=True):
        if (status := read_integer(fields[start])) > 1:
            raise ProtocolError(f"Region {index} cannot have the status {status}.")
        numbers = map(read_number, fields[start + 1 : start + width])
        pose = Pose2D(*numbers) if status == 1 and request.full else None
        regions.append(Region(index, status == 1, status, pose))
    return tuple(regions)


def _measurement(
    request: CommandString, fields: list[bytes]
) -> tuple[bool, tuple[float | None, ...]]:
    verdict = read_integer(fields[0]) if fields else -1
    if verdict not in (0, 1):
        raise ProtocolError(f"The result for {request.key} has no verdict of 0 or 1.")
    values = fields[1:]
    # The count is optional. A whole number in its place is taken for one, and must then be right.
    if values and values[0].strip().removeprefix(b"-").isdigit():
        count = read_integer(values[0])
        values = values[1:]
        _expect(request.key, values, count, count if request.full else 0)
    return verdict == 1, tuple(map(_measured_value, values))


def _measured_value(field: bytes) -> float | None:
    return None if field.strip().lstrip(b"+-").lower() in _NO_VALUE else read_number(field)
