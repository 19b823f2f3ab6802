"""Finding out who speaks on each connection, and handing its bytes to that vendor's reader."""

from __future__ import annotations

import datetime
import enum
import io
import os
from collections import deque

from .._values import arguments
from ..alignplus import Application
from .alignplus import AlignPlusTranscript
from .facts import KnownFacts
from .insight import InSightTranscript
from .mechmind_registers import MelsecTranscript, ModbusTranscript, S7Transcript
from .mechmind_tcp import AsciiTranscript, HexTranscript
from .packets import MAX_CONNECTIONS, CaptureFile, Endpoint, Segment, remember
from .results import Capture
from .transcript import Follower, Transcript, address

_KINDS: tuple[type[Transcript], ...] = (
    AsciiTranscript,
    HexTranscript,
    ModbusTranscript,
    S7Transcript,
    MelsecTranscript,
    AlignPlusTranscript,
    InSightTranscript,
)
_MAX_CONVERSATIONS = 256
_HEAD = 256  # The bytes at the start of a request or a reply by which a protocol is recognised.
_HELD_BYTES, _HELD_SEGMENTS = 16_384, 256  # Of a connection that is not yet recognised.
_OTHERS_NAMED = 8


class _Unread(enum.Enum):
    """Why the traffic of a server gave no conversation. The likeliest to matter comes first."""

    STRANGE_REPLIES = (
        "Commands like those of {protocol} were sent to {names}, but the replies are not of that "
        "protocol. They are malformed, or the device speaks a related protocol."
    )
    NO_REPLIES = (
        "Commands like those of {protocol} were sent to {names}, and no reply came. Check that the "
        "device runs, and that it expects this format."
    )
    ONE_WAY = (
        "The capture has only one direction of the traffic of {names}. It must hold both "
        "directions: capture on the vision computer or on a mirror port."
    )
    NO_VISION_SYSTEM = (
        "The traffic of {names} is {protocol}, and was read. It has no command of Mech-Mind with "
        "an answer, so it is that of another device, or of a cell that stood still."
    )
    UNKNOWN = "No command of a known vision system was found in the traffic of {names}."
    PARTLY = "Some traffic of {names} came before its protocol could be told, and is not shown."


def decode(
    path: str | os.PathLike[str],
    *,
    limit: int | None = 1000,
    application: Application | None = None,
) -> Capture:
    """Read a pcap or pcapng file, which may be gzipped, and return the conversations in it.

    It reads Mech-Mind (ASCII, HEX, Modbus, S7 and Mitsubishi MC), AlignPlus, In-Sight and feedWare,
    on any port, and contacts no device. Of each conversation it keeps the first `limit` messages,
    findings, failures and notes, and after those the first of each new kind. None keeps all. The
    whole file is read and judged in either case, up to 50 million packets.

    With AlignPlus's `application`, the judge knows which finds each computation needs.

    Raises ValueError for a file that is no capture, OSError for one that cannot be opened, and
    ImportError without the extra `capture`.
    """
    if limit is not None:
        limit = arguments.integer("limit", limit, 0)
    if application is not None and not isinstance(application, Application):
        raise TypeError("application must be an Application, such as Application.from_file(path)")
    with open(os.fspath(path), "rb") as file:
        return read(file, limit, application)


def read(
    file: io.BufferedReader, limit: int | None, application: Application | None = None
) -> Capture:
    """Decode a file that is open."""
    capture = CaptureFile(file)
    cell = _Connections(limit, KnownFacts(application=application))
    for segment in capture.segments():
        cell.add(segment)
    cell.close()
    conversations = []
    caveats = []
    for transcript in cell.transcripts.values():
        conversation = transcript.result()
        if conversation.total:
            conversations.append(conversation)
            caveats += transcript.caveats
        else:
            cell.leave_unread(_Unread.NO_VISION_SYSTEM, transcript.device, transcript.protocol)
    unread = cell.notes()
    cause = "" if conversations else _cause(capture, unread)
    notes = (*capture.notes, *caveats, *unread)
    return Capture(tuple(conversations), _started(capture), capture.packets, notes, cause)


def _started(capture: CaptureFile) -> datetime.datetime | None:
    if capture.started is None:
        return None
    try:
        return datetime.datetime.fromtimestamp(capture.started, datetime.timezone.utc)
    except (ValueError, OverflowError, OSError):  # The time stamp is damaged.
        return None


def _cause(capture: CaptureFile, unread: list[str]) -> str:
    """Return why a capture has no conversation."""
    if not capture.packets:
        return "It has no packets. Check the interface and the capture filter."
    if capture.notes and (capture.gaps or not unread):
        return " ".join([*capture.notes, *unread[:1]])
    if unread:
        return unread[0]
    return (
        "No packet in it has TCP data. PROFINET and the cyclic data of EtherNet/IP are not "
        "decoded. Otherwise, check the interface, and that the cell ran during the capture."
    )


class _Connection:
    """Holds a connection's last bytes until its protocol is known, and then passes them on."""

    def __init__(self, first: Segment) -> None:
        self.from_start = first.dialled is not None
        if first.dialled is None:  # The port that a server listens on is usually the lower one.
            self.server = min(first.source, first.destination, key=lambda end: end[1])
        else:
            self.server = first.destination if first.dialled else first.source
        self.follower: Follower | None = None
        #: The conversation whose commands it carries.
        self.transcript: Transcript | None = None
        self.last = first
        #: The start of what the last speaker has said, and of what the other side said before.
        self.said = self.heard = b""
        #: The sides that have closed it, in their order.
        self.closed: list[Endpoint] = []
        self.has_dropped = False
        #: The protocol of which the client's first bytes look like a command.
        self.resembles = ""
        self.has_server_spoken = False
        self._device = first.source
        self._held: deque[Segment] = deque()
        self._size = 0

    def add(self, segment: Segment) -> None:
        if segment.end and segment.source not in self.closed:
            self.closed.append(segment.source)
        if self.follower:
            from_device = segment.source == self._device
            if segment.gap:
                self.follower.gap(from_device, segment.time)
            if segment.data:
                self.follower.feed(from_device, segment.time, segment.data)
            return
        while self._size > _HELD_BYTES or len(self._held) >= _HELD_SEGMENTS:
            self._size -= len(self._held.popleft().data)
            self.from_start = False
            self.has_dropped = True
        self._held.append(segment)
        self._size += len(segment.data)
        if not segment.data:
            return
        if segment.source != self.last.source:
            self.said, self.heard = b"", self.said
        self.said = (self.said + segment.data[:_HEAD])[:_HEAD]
        self.last = segment
        if segment.source == self.server:
            self.has_server_spoken = True
        elif not self.heard:
            kinds = (kind.protocol for kind in _KINDS if kind.is_command(self.said))
            self.resembles = next(kinds, "")

    def start(self, follower: Follower, device: Endpoint) -> None:
        """Pass on all that was held."""
        self.follower = follower
        self._device = device
        while self._held:
            self.add(self._held.popleft())

    def why_unread(self) -> _Unread:
        if self.last.one_way:
            return _Unread.ONE_WAY
        if self.resembles:
            return _Unread.STRANGE_REPLIES if self.has_server_spoken else _Unread.NO_REPLIES
        return _Unread.UNKNOWN


class _Connections:
    """All the connections of a capture. No port number is taken as a sign of a vendor."""

    def __init__(self, limit: int | None, facts: KnownFacts) -> None:
        #: For each controller's host and device's port, their conversation.
        self.transcripts: dict[tuple[type[Transcript], str, Endpoint], Transcript] = {}
        self._limit = limit
        self._facts = facts
        self._open: dict[int, _Connection] = {}
        #: For each reason and protocol, the servers.
        self._unread: dict[tuple[_Unread, str], dict[Endpoint, None]] = {}
        self._too_many = False

    def add(self, segment: Segment) -> None:
        connection = self._open.get(segment.connection)
        if connection is None and not segment.data:
            return
        connection = connection or _Connection(segment)
        if oldest := remember(self._open, segment.connection, connection, MAX_CONNECTIONS):
            self._finish(oldest)
        connection.add(segment)
        if connection.follower is None and segment.data:
            self._recognise(connection)
        if len(connection.closed) == 2:
            self._finish(self._open.pop(segment.connection))

    def close(self) -> None:
        for connection in self._open.values():
            self._finish(connection)

    def leave_unread(self, why: _Unread, server: Endpoint, protocol: str = "") -> None:
        servers = self._unread.setdefault((why, protocol), {})
        if len(servers) <= _OTHERS_NAMED:
            servers[server] = None

    def notes(self) -> list[str]:
        notes = []
        for why, protocol in sorted(self._unread, key=lambda key: list(_Unread).index(key[0])):
            servers = [address(server) for server in self._unread[why, protocol]]
            names = ", ".join(servers[:_OTHERS_NAMED])
            if len(servers) > _OTHERS_NAMED:
                names += " and more"
            notes.append(why.value.format(names=names, protocol=protocol))
        if self._too_many:
            notes.append(
                f"Only the first {_MAX_CONVERSATIONS} conversations were read. "
                "In Wireshark, export the packets of one device."
            )
        return notes

    def _recognise(self, connection: _Connection) -> None:
        """The side that has spoken last is taken for the device."""
        controller = connection.last.destination[0]
        device = connection.last.source
        if self._takes_results(connection):
            return
        kinds = (kind for kind in _KINDS if kind.recognises(connection.heard, connection.said))
        kind = next(kinds, None)
        if kind is None:
            return
        key = kind, controller, device
        is_new = key not in self.transcripts
        if is_new and len(self.transcripts) >= _MAX_CONVERSATIONS:
            self._too_many = True
            return
        if is_new:
            self.transcripts[key] = kind(controller, device, self._limit)
            self.transcripts[key].learn(self._facts)
        self._start(connection, self.transcripts[key])
        if is_new and kind is AlignPlusTranscript:  # A result may have overtaken the first token.
            for other in self._open.values():
                if other.follower is None:
                    self._takes_results(other)

    def _start(self, connection: _Connection, transcript: Transcript) -> None:
        if connection.has_dropped:
            self.leave_unread(_Unread.PARTLY, transcript.device)
        connection.transcript = transcript
        connection.start(transcript.follow(connection.from_start), transcript.device)

    def _takes_results(self, connection: _Connection) -> bool:
        """Hand the connection to an AlignPlus conversation, if it is its ResultsToPLC."""
        if connection.heard:
            return False
        for transcript in self.transcripts.values():
            if not isinstance(transcript, AlignPlusTranscript):
                continue
            if transcript.is_results(connection.last, connection.said):
                follower = transcript.follow_results(connection.from_start)
                connection.start(follower, connection.last.source)
                return True
        return False

    def _finish(self, connection: _Connection) -> None:
        if connection.follower is None:
            # A robot may connect for each command, and this one may have got no proper reply.
            ends = connection.last.source, connection.last.destination
            client = ends[0] if ends[1] == connection.server else ends[1]
            keys = [(kind, client[0], connection.server) for kind in _KINDS]
            if known := next((key for key in keys if key in self.transcripts), None):
                self._start(connection, self.transcripts[known])
        if connection.follower:
            connection.follower.close(bool(connection.closed))
            transcript = connection.transcript
            if transcript and connection.closed[:1] == [transcript.device]:
                transcript.cut_off()
            return
        why = connection.why_unread()
        protocol = "" if why is _Unread.ONE_WAY else connection.resembles
        self.leave_unread(why, connection.server, protocol)
