"""Native Mode's command lines and Telnet's negotiation bytes. There is no I/O here."""

from __future__ import annotations

import re
from typing import NamedTuple
from xml.etree import ElementTree

from .._values import arguments
from ..errors import ProtocolError
from ..link.lines import MAX_LINE, read_number, shown
from . import statuses

#: These have no status: their one line is a state, 0 or 1.
WITHOUT_STATUS = ("GO", "GL")
_SETTING = ("SI", "SF", "SS", "SE", "SW", "SM", "SO", "SR", "SL")
_JOB_HANDLING = ("LF", "SJ", "TF", "TJ", "TS", "DF", "DJ")
#: How many lines follow a status of 1. GV and GI may send more.
LINES = {"GV": 1, "GF": 1, "GJ": 1, "GI": 5} | dict.fromkeys(
    (*WITHOUT_STATUS, *_SETTING, *_JOB_HANDLING), 0
)
READ_ONLY = frozenset({"GV", "GO", "GL", "GF", "GJ", "GI"})
#: The longest reply that is not a file or an image, in bytes and in lines.
MAX_REPLY = MAX_LINE
MAX_LINES = 100_000
#: The most lines of GI's reply.
MAX_INFO_LINES = 32

JOB_ENDINGS = (".job", ".jobx")

#: How a cell that holds a number reads.
CELL_NUMBER = re.compile(rb"-?[0-9]+\.[0-9]{3}")

_STATUS = re.compile(rb"[01]|-[0-9]{1,2}")
_MAC_ADDRESS = re.compile(rb"([0-9a-f]{2}[-:]){5}[0-9a-f]{2}|^mac address", re.IGNORECASE)
_CELL = re.compile(r"([A-Za-z])([0-9]+)")
_TAG = re.compile(r"[^\W\d][\w.$]*")
_LABEL = re.compile(r"[A-Za-z][A-Za-z .]{2,}:")  # No digits: a MAC or a time has colons too.
#: For each field of `CameraInfo`, in its order, the words by which its label is known.
_INFO_WORDS = ("serial", "application|firmware", "monitor", r"\bmac\b", "build")
_XML_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")
_LAST_ROW = 399
_IAC, _SUBNEGOTIATION, _END = 255, 250, 240


class CommandLine(NamedTuple):
    """A command line, and what is known of its reply."""

    name: str
    text: str
    payload: bytes
    #: How many lines follow a status of 1. With None, the answers to GI and GO show the end.
    lines: int | None
    #: Whether further lines may follow those, which the next command has to pass over.
    open_ended: bool = False
    #: For GV with no count of lines: whether a number is taken as the whole reply.
    ends_with_number: bool = False


def is_status(line: bytes) -> bool:
    """Tell whether a line could be a status, or the state with which GO answers."""
    return _STATUS.fullmatch(line.strip()) is not None


def is_refusal(line: bytes) -> bool:
    """Tell whether a line is a negative status, which no state of GO is."""
    return is_status(line) and line.strip().startswith(b"-")


def is_job_name(line: bytes) -> bool:
    """Tell whether this is the line of GF's reply by which that reply is recognised."""
    return line.strip().lower().decode("latin-1").endswith(JOB_ENDINGS)


def has_mac_address(line: bytes) -> bool:
    """Tell whether this is the line of GI's reply by which that reply is recognised."""
    return _MAC_ADDRESS.search(line) is not None


def start_of_info(lines: list[bytes]) -> int | None:
    """If `lines` end with a reply to GI, return the index of its status."""
    first = max(0, len(lines) - MAX_INFO_LINES)
    for index in reversed(range(first, len(lines))):
        if lines[index].strip() == b"1":
            info = lines[index + 1 :]
            return index if len(info) >= 3 and any(map(has_mac_address, info)) else None
    return None


def location(cell: str) -> tuple[str, str]:
    """Return a cell as a letter and three digits, or a tag, and what stands before a value."""
    arguments.text("cell", cell, encoding="utf-8")
    if match := _CELL.fullmatch(cell):
        if len(match[2]) <= 3 and int(match[2]) <= _LAST_ROW:
            return f"{match[1].upper()}{int(match[2]):03d}", ""
    elif _TAG.fullmatch(cell):
        return cell, " "
    raise ValueError(f"cell must be from A0 to Z{_LAST_ROW}, or a symbolic tag, not {cell!r}")


def read_info(lines: list[str]) -> list[str]:
    """Return the five fields in GI's lines, or raise `ProtocolError`.

    The labels decide which field a line holds. The order decides if there are five lines, and no
    known label is out of its usual place.
    """
    values = []
    line_of_field: dict[int, int] = {}
    for number, line in enumerate(map(str.strip, lines)):
        match = _LABEL.match(line)
        label = match[0] if match else ""
        values.append(line.removeprefix(label).strip())
        for field, words in enumerate(_INFO_WORDS):
            if re.search(words, label.lower()):
                line_of_field.setdefault(field, number)
    count = len(_INFO_WORDS)
    if len(set(line_of_field.values())) == count:
        return [values[line_of_field[field]] for field in range(count)]
    in_order = all(field == number for field, number in line_of_field.items())
    if len(lines) == count and in_order:
        return values
    raise ProtocolError("GI's reply lacks a field. Read it with raw('GI').")


def depth_change(line: bytes) -> int:
    """Return how many more XML elements a line opens than it closes."""
    closed = line.count(b"</")
    opened = line.count(b"<") - closed - line.count(b"<?") - line.count(b"/>")
    return opened - closed


def xml_is_whole(left: int, lines: int, depth: int) -> bool:
    """Tell whether the `left` bytes of EV's length are only the ends of the `lines` that have come.

    A line end has one or two bytes, and the last may not count. `depth` elements are still open.
    """
    if left < lines + len("</a>"):  # There is no room for another line.
        return True
    return depth == 0 and left in (2 * lines - 2, 2 * lines)


def read_xml(text: str, command: str) -> list[float | str]:
    """Return the values of EV's `Float` and `String` elements, or raise `ProtocolError`."""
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
        return bytes(byte for byte in data if self._is_text(byte))

    def _is_text(self, byte: int) -> bool:
        """Take one byte, and tell whether it is text."""
        if self._state == "data":
            if byte != _IAC:
                return True
            self._state = "command"
        elif self._state == "command":
            if byte == _IAC:  # Two of them stand for one byte 255.
                self._state = "data"
                return True
            if byte == _SUBNEGOTIATION:
                self._state = "subnegotiation"
            elif byte > _SUBNEGOTIATION:  # WILL, WON'T, DO and DON'T name an option.
                self._state = "option"
            else:
                self._state = "data"
        elif self._state == "option":
            self._state = "data"
        elif self._state == "subnegotiation":
            if byte == _IAC:
                self._state = "command in subnegotiation"
        else:
            self._state = "data" if byte == _END else "subnegotiation"
        return False
