"""`python -m tests.benchmarks.scaling`: a target's cost among 10,000, as a ratio to among 1,000.

Linear is 1, and quadratic 10. The replies come from memory, so that the reads are exactly as cut.
"""

from __future__ import annotations

import gc
import itertools
import platform
import struct
import tracemalloc
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from time import process_time
from typing import Any, NamedTuple

from visionclient import MechMind
from visionclient._core import device_record
from visionclient.mechmind import Adapter

from . import devices

FEW, MANY = 1000, 10_000
PAGE, PIECE = 20, 16
WHOLE = 65536  # The most that one read of a socket gives.

_POSE = (512.3456, -120.25, 201.5, 179.9876, -0.5, 45.125)
_TEXT = ",".join(map(str, _POSE))
_FLOATS = struct.pack(">6f", *_POSE)
#: What the device says to the question with which the client finds the end of a reply.
_ANSWERS = {b"901\r": b"901, 1101", b"X,1": b"1,0"}


class Form(NamedTuple):
    """A client's options, and the reply for (whether it is the last, how many targets)."""

    options: dict[str, Any]
    reply: Callable[[bool, int], bytes]


def _ascii(between: str, end: str, last: bool, count: int) -> bytes:
    text = f"102,1100,{last:d},{count},0" + f",{_TEXT},1,0" * count
    return (text.replace(",", between) + end).encode()


def _hex(last: bool, count: int) -> bytes:
    return struct.pack(">5i", 102, 1100, last, count, 0) + (_FLOATS + bytes(8)) * count


_HEX_ADAPTER = Adapter(count=True, format="hex", trigger=1, types={"count": "int"})
FORMS = {
    "ASCII, line end": Form({"version": "2.2"}, partial(_ascii, ",", "\r")),
    "ASCII, closing comma": Form({"version": "1.7"}, partial(_ascii, ",", ",")),
    "ASCII, no mark": Form({"version": "1.6"}, partial(_ascii, ", ", "")),
    "HEX": Form({"version": "2.2", "format": "hex"}, _hex),
    "ASCII adapter": Form(
        {"protocol": Adapter(count=True)},
        lambda _, count: (f"0,{count}" + f",{_TEXT}" * count).encode(),
    ),
    "HEX adapter": Form(
        {"protocol": _HEX_ADAPTER}, lambda _, count: struct.pack(">hi", 0, count) + _FLOATS * count
    ),
}


def fetching(form: Form, count: int, page: int, piece: int) -> Callable[[], object]:
    """Return an action that fetches `count` targets, `page` to a reply and `piece` bytes a read."""
    replies = [form.reply(end == count, page) for end in range(page, count + 1, page)]
    cut = itertools.cycle([[r[at : at + piece] for at in range(0, len(r), piece)] for r in replies])
    adapter, unread = "protocol" in form.options, deque[bytes]()
    build: Callable[..., MechMind] = MechMind.adapter if adapter else MechMind.tcp
    device_record.forget("127.0.0.1", 1)  # An interrupted run may have left a half-fetched result.
    mm = build("127.0.0.1", 1, timeout=600, **form.options)

    def read(*_: object) -> bytes:
        return unread.popleft() if unread else b""

    def send(request: bytes, call: object) -> None:
        unread.extend([_ANSWERS[request]] if request in _ANSWERS else next(cut))

    link = vars(mm._session.link)
    link.update(connected=True, is_alive=lambda: True, poll=read, gather=read)
    link.update(send=send)

    def fetch() -> None:
        found = (
            mm.vision(1).locate(recipe=1)
            if adapter
            else mm.vision(1).targets(external_trigger=True)
        )
        assert len(found) == count

    return fetch


def seconds(action: Callable[[], object]) -> float:
    gc.collect()
    began = process_time()
    action()
    return process_time() - began


def peak(action: Callable[[], object]) -> int:
    """Return the most bytes that `action` has allocated at one time."""
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def rows(rounds: int = 3) -> Iterator[tuple[str, str, str, str, str]]:
    for (name, form), paged, piece in itertools.product(FORMS.items(), (0, PAGE), (WHOLE, PIECE)):
        if paged and "protocol" in form.options:  # An adapter has no pages.
            continue
        few, many = (fetching(form, count, paged or count, piece) for count in (FEW, MANY))
        pairs = [(seconds(few) / FEW, seconds(many) / MANY) for _ in range(rounds)]
        short, long = map(min, zip(*pairs, strict=True))
        small, large = peak(few) / FEW, peak(many) / MANY
        yield (
            name,
            f"pages of {paged}" if paged else "one page",
            "whole" if piece == WHOLE else f"{piece} bytes a read",
            f"{long / short:.2f} x {short * 1e6:.1f} us",
            f"{large / small:.2f} x {small:.0f} bytes",
        )


@devices.pinned()
def main() -> None:
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    for row in itertools.chain([("", "", "", "CPU time", "Peak memory")], rows()):
        print("{:<21} {:<12} {:<16} {:<16} {}".format(*row), flush=True)


if __name__ == "__main__":
    main()
