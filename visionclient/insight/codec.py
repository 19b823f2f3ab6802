"""Native Mode's command lines and Telnet's negotiation bytes. There is no I/O here."""

from __future__ import annotations

import re
from typing import NamedTuple

from .._values import arguments
from ..errors import ProtocolError
from ..link.lines import MAX_LINE, read_number, shown
from . import statuses

#: These have no status: their one line is a state, 0 or 1.
WITHOUT_STATUS = ("GO", "GL")
_SETTING = ("SI", "SF", "SS", "SE", "SW", "SM", "SO", "SR", "SL")
_JOB_HANDLING = ("LF", "SJ", "TF", "TJ", "TS", "DF", "DJ")
#: How many lines follow a status of 1.
LINES = {"GV": 1, "GF": 1, "GJ": 1, "GI": 5} | dict.fromkeys(
    (*WITHOUT_STATUS, *_SETTING, *_JOB_HANDLING), 0
)
READ_ONLY = frozenset({"GV", "GO", "GL", "GF", "GJ", "GI"})
#: The longest reply that is not a file or an image, in bytes and in lines.
MAX_REPLY, MAX_LINES = MAX_LINE, 100_000
#: The most lines of GI's reply.
MAX_INFO_LINES = 32

_CELL = re.compile(r"([A-Za-z])([0-9]+)")
_TAG = re.compile(r"[^\W\d][\w.$]*")
_LABEL = re.compile(r"[A-Za-z][A-Za-z .]{2,}:")  # No digits: a MAC or a time has colons too.
#: For each field of `CameraInfo`, in its order, the words by which its label is known.
_INFO_WORDS = ("serial", "application|firmware", "monitor", r"\bmac\b", "build")
_XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_LAST_ROW = 399
_IAC, _SUBNEGOTIATION, _END = 255, 250, 240


class CommandLine(NamedTuple):
    """A command line. `lines` follow a status of 1; None is as many as come.

    With `open_ended`, the camera may send more lines than that, and late.
    """

    name: str
    text: str
    payload: bytes
    lines: int | None
    open_ended: bool = False


def location(cell: str) -> tuple[str, str]:
    """Return a cell as a letter and three digits, or a tag, and what stands before a value."""
    arguments.text("cell", cell, encoding="utf-8")
    if match := _CELL.fullmatch(cell):
        if len(match[2]) <= 3 and int(match[2]) <= _LAST_ROW:
            return f"{match[1].upper()}{int(match[2]):03d}", ""
    elif _TAG.fullmatch(cell):
        return cell, " "
    raise ValueError(f"cell must be from A0 to Z{_LAST_ROW}, or a symbolic tag, not {cell!r}")


def read_info(lines: list[str], *, ended: bool) -> list[str] | None:
    """Return the five fields in GI's lines, or None if they need more lines.

    The labels decide which field a line holds. The order decides where no line has a label, or
    where the reply has `ended` with five lines and no known label is out of its usual place.
    """
    labels, values = [], []
    for line in map(str.strip, lines):
        if not line:
            raise ProtocolError("GI's reply has an empty line, so its fields cannot be told apart.")
        labels.append(match[0].lower() if (match := _LABEL.match(line)) else "")
        values.append(line[len(labels[-1]) :].strip())
    places = [
        next((at for at, label in enumerate(labels) if re.search(words, label)), None)
        for words in _INFO_WORDS
    ]
    if len(set(places) - {None}) == len(places):
        return [values[at] for at in places if at is not None]
    in_order = len(lines) == len(places) and all(at in (n, None) for n, at in enumerate(places))
    return values if in_order and (ended or not any(labels)) else None


def xml_is_whole(left: int, lines: int, depth: int) -> bool:
    """Tell whether the `left` bytes of EV's length are only the ends of the `lines` that have come.

    A line end has one or two bytes, and the last may not count. `depth` elements are still open.
    """
    return left < lines + len("</a>") or (not depth and left in (2 * lines - 2, 2 * lines))


def read_xml(text: str, command: str) -> list[float | str]:
    """Return the values of EV's `Float` and `String` elements, or raise `ProtocolError`."""
    from xml.etree import ElementTree

    try:  # Within an element, the text can declare no entities of its own.
        root = ElementTree.fromstring(f"<All>{_XML_DECLARATION.sub('', text)}</All>")
    except ElementTree.ParseError as error:
        raise ProtocolError(f"The reply to {command} is not XML: {error}.") from None
    values: list[float | str] = []
    for element in root.iter():
        content = element.text or ""
        if content == "#ERR" or element.tag == "Error":
            raise statuses.FAILED_CELL.error("The camera", command, 1)
        if element.tag == "Float":
            values.append(read_number(content.encode()))
        elif element.tag == "String":
            values.append(content)
        elif content.strip():
            raise ProtocolError(
                f"The reply to {command} has {shown(content.encode())} outside a Float or String "
                "element. Read it with raw()."
            )
    return values


class Telnet:
    """Takes Telnet's negotiation out of a stream, wherever the reads cut it."""

    def __init__(self) -> None:
        self._state = "data"

    def feed(self, data: bytes) -> bytes:
        """Return the bytes of `data` that are text."""
        if self._state == "data" and _IAC not in data:
            return data
        text = bytearray()
        for byte in data:
            state = self._state
            if state == "data" and byte != _IAC:
                text.append(byte)
            elif state == "data":
                self._state = "command"
            elif state == "command" and byte == _IAC:
                text.append(byte)
                self._state = "data"
            elif state == "command" and byte >= _SUBNEGOTIATION:
                self._state = "inside" if byte == _SUBNEGOTIATION else "option"
            elif state == "inside":
                self._state = "leaving" if byte == _IAC else "inside"
            else:
                self._state = "inside" if state == "leaving" and byte != _END else "data"
        return bytes(text)
