"""The client's end of a replayed process image or data block.

Those wires have no socket of their own, so their traces hold each read and write as a line of text.
Each line is handed to the server and waited for, so the access that failed then fails now.
"""

from __future__ import annotations

from .._core.call import Call
from .._core.journal import Journal
from ..link.memory import Memory, note_read, note_write, read_line, write_line
from .step_server import DeviceEnd, StepServer


class _ReplyBuffer:
    """Stands where the device's socket would."""

    def __init__(self) -> None:
        self.data = b""
        self.closed = False

    def send(self, data: bytes) -> None:
        self.data += data

    def close(self) -> None:
        self.closed = True


class LocalImage:
    """An `ImageIO` whose reads and writes go to a server."""

    def __init__(self, server: StepServer) -> None:
        self._server = server
        self.inbox = _ReplyBuffer()
        self._connection = DeviceEnd(self.inbox)

    def open(self) -> None:
        inbox = _ReplyBuffer()
        if not (connection := self._server.admit(inbox)):
            raise OSError("the trace has no connection at this point")
        self.inbox = inbox
        self._connection = connection

    def read_inputs(self, what: str = "") -> bytes:
        if not (reply := self._ask(read_line(what))):
            raise OSError("the trace has no answer to this read")
        return bytes.fromhex(reply.decode())

    def write_outputs(self, data: bytes, what: str = "") -> None:
        self._ask(write_line(what, data))
        if self.inbox.closed and not what:  # A data block of our own takes every write.
            raise OSError("the trace has it fail here")

    def _ask(self, line: bytes) -> bytes:
        self._server.take(self._connection, line)
        self._server.settle()
        reply, self.inbox.data = self.inbox.data, b""
        return reply


class LocalImageInPlc(LocalImage):
    """One whose outputs can be read back."""

    def read_back_outputs(self, size: int) -> bytes:
        return self.read_inputs("outputs")


class LocalBlock(Memory):
    """A data block whose reads and writes go to a server."""

    chunk = 65536

    def __init__(self, server: StepServer, journal: Journal) -> None:
        super().__init__(journal.address, journal)
        self._image = LocalImage(server)

    def connect(self, call: Call) -> None:
        try:
            self._image.open()
        except OSError as error:
            raise self.lost(error) from None
        self.connected = True
        self.journal.note("open")

    def drop(self, event: str = "drop") -> None:
        if self.connected:
            self.connected = False
            self.broke = event == "lost"
            self.journal.note(event)

    def in_step(self) -> bool:
        if self._image.inbox.closed:
            self.drop("lost")
        return self.connected

    def read(self, offset: int, size: int, call: Call) -> bytes:
        try:
            data = self._image.read_inputs(f"{offset} {size}")
        except OSError as error:
            raise self.lost(error) from None
        note_read(self.journal, f"{offset} {size}", data)
        return data

    def write(self, offset: int, data: bytes, call: Call) -> None:
        note_write(self.journal, str(offset), data)
        self._image.write_outputs(data, str(offset))
