"""Native Mode's commands for images, files and settings."""

from __future__ import annotations

import os
from functools import partial

from .._core.call import Call
from .._values import arguments
from ..errors import BadRequest, NotReady, ProtocolError
from ..link.lines import read_integer
from . import blocks, codec
from .codec import CommandLine
from .commands import JOB_TIMEOUTS, CameraCommands
from .image import CameraImage
from .wire import reply_too_long


class FileCommands(CameraCommands):
    """The part of `InSight` that moves files and images.

    Each transfer checks its size and its checksum, and may take as long as its size needs. A write
    raises `NotReady` if the camera is online, and is never sent twice.
    """

    def image(self) -> CameraImage:
        """Return the camera's current picture (RB), or raise `ProtocolError` if it is damaged."""

        def exchange(request: CommandLine, call: Call) -> CameraImage:
            bmp = blocks.read_block(self._wire, request, call).data
            try:
                return CameraImage(bmp)
            except ValueError as error:
                raise ProtocolError(f"RB's reply cannot be used: {error}.") from None

        return self._session.call("RB", exchange, self._wire.request("RB", 0), True)

    def write_image(
        self, image: CameraImage | bytes | str | os.PathLike[str], *, settle: float = 1.0
    ) -> None:
        """Have the offline camera run its job on a picture, BMP bytes or a BMP file (WB).

        The camera does not say when the job has run, so this then waits `settle` seconds.
        """
        settle = arguments.seconds("settle", settle, zero=True)
        if not isinstance(image, CameraImage):
            image = CameraImage(image) if isinstance(image, bytes) else CameraImage.from_file(image)
        with self._session.sequence():
            self._write("WB", None, image.bmp)
            self._session.pause(settle)

    def files(self) -> list[str]:
        """Return the names of the files on the camera (Get FileList). Not all are jobs."""

        def exchange(request: CommandLine, call: Call) -> list[str]:
            with wire.long_reply(call):
                wire.exchange(request, call)
                if not 0 <= (count := read_integer(wire.next_line(call))) <= codec.MAX_LINES:
                    raise ProtocolError(f"The camera announced {count:,} files.")
                names, size = list[bytes](), 0
                while len(names) < count:
                    names.append(wire.next_line(call))
                    if (size := size + len(names[-1])) > codec.MAX_REPLY:
                        raise reply_too_long()
            return list(map(wire.decode, names))

        wire = self._wire
        return self._session.call("Get", exchange, wire.request("Get FileList", 0), True)

    def read_file(self, name: str | int) -> bytes:
        """Return a file by its name (RF), or a job by its ID (RJ)."""
        return self._read_block(self._by_name_or_id("RF", "RJ", "name", name))

    def write_file(self, name: str, data: bytes, *, job_id: int | None = None) -> None:
        """Write a file to the offline camera (WF). With `job_id`, it goes before the name (WJ)."""
        command = "WF" if job_id is None else f"WJ{arguments.integer('job_id', job_id, 0, 999)}"
        self._write(command, self._name("name", name), data)

    def delete_file(self, name: str | int) -> None:
        """Delete a file by its name (DF), or a job by its ID (DJ). The camera must be offline."""
        self._run(self._by_name_or_id("DF", "DJ", "name", name), self._limit(None, JOB_TIMEOUTS))

    def save_job(self, name: str, *, job_id: int | None = None) -> None:
        """Save the loaded job on the offline camera (TF). `job_id` goes before the name (TJ)."""
        name = self._name("name", name)
        if job_id is not None and name[0].isdigit():
            raise ValueError("name must not start with a digit: it would become part of job_id")
        command = "TF" if job_id is None else f"TJ{arguments.integer('job_id', job_id, 0, 999)}"
        self._run(command + name, self._limit(None, JOB_TIMEOUTS))

    def read_settings(self) -> bytes:
        """Return the camera's settings, which are its file proc.set (RS)."""
        return self._read_block("RS")

    def write_settings(self, data: bytes) -> None:
        """Write settings to the offline camera (WS). `save_settings` makes them last."""
        self._write("WS", None, data)

    def save_settings(self) -> None:
        """Have the offline camera keep its settings over a restart (TS)."""
        try:
            self._run("TS", self._limit(None, JOB_TIMEOUTS))
        except BadRequest as error:
            if error.code != 0:  # A Vision Suite camera has no TS.
                raise

    def _read_block(self, command: str) -> bytes:
        read, request = partial(blocks.read_block, self._wire), self._wire.request(command, 0)
        return self._session.call(request.name, read, request, True).data

    def _write(self, command: str, name: str | None, data: bytes) -> None:
        if not isinstance(data, (bytes, bytearray)):
            raise TypeError(f"data must be bytes, not {type(data).__name__}")
        if len(data) > blocks.MAX_FILE:
            raise ValueError(f"data must be at most {blocks.MAX_FILE >> 20} MiB")
        write = partial(blocks.write_block, self._wire, name, bytes(data))
        with self._session.sequence():
            # An online camera might refuse at once, and then take the data for commands.
            if self.online():
                meaning, hint = "the camera is online", "Put it offline first."
                message = f"{command} was not sent: {meaning}. {hint}"
                raise NotReady(message, code=-2, command=command, meaning=meaning, hint=hint)
            limit = self._limit(None, JOB_TIMEOUTS)
            self._session.call(command[:2], write, self._wire.request(command, 0), False, limit)
