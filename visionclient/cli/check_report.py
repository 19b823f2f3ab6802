"""What `visionclient check` finds, and how it asks a device that has no status command."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import TypeVar

import attrs

from .._core.call import Call
from .._core.client import Client
from .._values.records import Record, Tabular
from ..errors import ProtocolError, ReplyTimeout
from ..link.base import Stream
from ..link.lines import shown

T = TypeVar("T")

#: To Mech-Mind this asks for the status. AlignPlus, an adapter and a camera know no such command.
PROBE = "901"
_LONGEST_ANSWER = 4096
#: What each kind of device says first or to the probe, its schemes, and the sentence for it.
_STRANGERS = (
    (
        "In-Sight|^< User:",
        ("insight", "feedware"),
        "This is an In-Sight camera: use insight:// or feedware://.",
    ),
    (
        r"^< 901, ?(1101|9100|1001|300[0-9])",
        ("mechmind+tcp",),
        "This is Mech-Mind's Standard Interface: use mechmind://.",
    ),
    (r"^< \w+, ?-[0-9]*1001", ("alignplus",), "This is AlignPlus: use alignplus://."),
)


@attrs.define
class CheckReport(Tabular):
    """`ready` is None where the protocol cannot be asked without starting something."""

    device: str
    reachable: bool = False
    ready: bool | None = False
    round_trip_ms: float | None = None
    state: str | None = None
    problem: str | None = None
    error: str | None = None
    #: What could not be checked, and the options that only the user can choose.
    notes: list[str] = attrs.Factory(list)
    url: str | None = None
    #: The options that the URL should have. None removes one.
    changes: dict[str, str | None] = attrs.Factory(dict)

    def timed(self, action: Callable[[], T]) -> T:
        """Run `action`, and keep its time as the round trip."""
        began = perf_counter()
        result = action()
        self.round_trip_ms = round((perf_counter() - began) * 1000, 3)
        return result

    def to_records(self) -> list[Record]:
        return [attrs.asdict(self, filter=lambda field, _: field.name != "changes")]


def probe(
    client: Client, report: CheckReport, request: bytes, refusal: re.Pattern[bytes], expected: str
) -> re.Match[bytes]:
    """Send a request that the device does not know, and raise unless it answers with `refusal`."""
    link = client._session.link
    assert isinstance(link, Stream)
    advice = f"It does not refuse an unknown command as {expected}. Check the port and the scheme."

    def exchange(request: bytes, call: Call) -> re.Match[bytes]:
        link.send(request, call)
        answer = b""
        while not (found := refusal.search(answer)):
            # AlignPlus may send its token first, which is a line with only a number.
            is_whole = re.search(rb"[^0-9\s].*[\r\n]", answer) or len(answer) > _LONGEST_ANSWER
            data = b"" if is_whole else link.gather(call.deadline, call)
            if answer and not data:
                raise ProtocolError(f"{link.name} answered {shown(answer)}. {advice}")
            if not data:
                raise ReplyTimeout(f"{link.name} did not answer. {advice}")
            answer += data
        return found

    found = report.timed(lambda: client._session.call(PROBE, exchange, request))
    report.ready = None
    report.state = "it answers; this protocol has no command that tells whether it is ready"
    return found


def describe_stranger(frames: Iterable[str], scheme: str) -> str:
    """Say which device has sent `frames`, if it is not one that `scheme` is for."""
    text = "\n".join(frames)
    for pattern, schemes, sentence in _STRANGERS:
        if not scheme.startswith(schemes) and re.search(pattern, text, re.MULTILINE):
            return sentence
    return ""
