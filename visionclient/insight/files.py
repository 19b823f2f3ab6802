"""Native Mode's commands for images, files and settings."""

from __future__ import annotations

import hashlib
import os
from functools import partial
from time import monotonic

from .._values import arguments
from ..errors import (
    BadRequest,
    DeviceFault,
    LinkError,
    NotReady,
    ProtocolError,
    ReplyTimeout,
    StatusError,
)
from . import blocks, sent_picture, statuses
from .codec import CommandLine
from .commands import JOB_TIMEOUTS, CameraCommands
from .image import CameraImage, bmp_for_camera
from .sent_picture import SentPicture

_SLOWEST_POLL = 0.02  # seconds


class FileCommands(CameraCommands):
    """The part of `InSight` that moves files and images.

    Each transfer checks its size and its checksum, and may take as long as its size needs. A write
    raises `NotReady` if the camera is online, and is never sent twice.
    """

    def image(self) -> CameraImage:
        """Return the camera's current picture (RB), or raise `ProtocolError` if it is damaged."""
        bmp = self._read_block("RB")
        try:
            return CameraImage(bmp)
        except ValueError as error:
            raise ProtocolError(f"RB's reply cannot be used: {error}.") from None

    def write_image(
        self,
        image: CameraImage | bytes | str | os.PathLike[str],
        *,
        until: str | None = None,
        settle: float | None = None,
        timeout: float | None = None,
    ) -> None:
        """Have the offline camera run its job on a picture, and return when it has run (WB).

        `image` is a `CameraImage`, or a BMP, PNG or JPEG file, by its path or as bytes.

        The camera does not say when the job has run, so give one of these, or both. `until` is a
        cell that changes with every picture, such as a counter. If it has not changed after
        `timeout` seconds, `ReplyTimeout` is raised. `settle` is a fixed wait in seconds.

        After such a failure, the job may still be at work. So the next call, by any client on
        this computer, first waits for that picture's end, and raises `ReplyTimeout` if it does not
        come. `load_job` ends that.
        """
        if until is None and settle is None:
            raise TypeError(
                "The camera does not say when its job has run on the picture. Give until=, a cell "
                "that changes with every picture, or settle=, the longest run time in seconds."
            )
        watched = None if until is None else self._cell_request(until, None)
        pause = 0.0 if settle is None else arguments.seconds("settle", settle, zero=True)
        limit = self._time_limit(timeout)
        bmp = bmp_for_camera(image)
        with self._session.sequence("write_image"):
            self._await_earlier_picture(limit)
            before = "" if watched is None else self._fingerprint(watched)
            picture = SentPicture(until, before, pause)
            self._send_picture(bmp, picture)
            if not self._await_run(picture, limit):
                raise ReplyTimeout(
                    f"{until} has not changed within {limit:g} s of the picture, so the job may "
                    "not have run. until= must be a cell that changes with every picture, such as "
                    "a counter. For a slow job, raise timeout=.",
                    outcome_unknown=True,
                )

    def read_file(self, name: str | int) -> bytes:
        """Return a file by its name (RF), or a job by its ID (RJ)."""
        return self._read_block(self._by_name_or_id("RF", "RJ", "name", name))

    def write_file(self, name: str, data: bytes, *, job_id: int | None = None) -> None:
        """Write a file to the offline camera (WF). With `job_id`, it goes before the name (WJ)."""
        command = "WF" if job_id is None else f"WJ{arguments.integer('job_id', job_id, 0, 999)}"
        self._write("write_file", command, self._name("name", name), data)

    def delete_file(self, name: str | int) -> None:
        """Delete a file by its name (DF), or a job by its ID (DJ). The camera must be offline."""
        self._run(
            self._by_name_or_id("DF", "DJ", "name", name), self._time_limit(None, JOB_TIMEOUTS)
        )

    def save_job(self, name: str, *, job_id: int | None = None) -> None:
        """Save the loaded job on the offline camera (TF). `job_id` goes before the name (TJ)."""
        name = self._name("name", name)
        if job_id is not None and name[0].isdigit():
            raise ValueError("name must not start with a digit: it would become part of job_id")
        command = "TF" if job_id is None else f"TJ{arguments.integer('job_id', job_id, 0, 999)}"
        self._run(command + name, self._time_limit(None, JOB_TIMEOUTS))

    def read_settings(self) -> bytes:
        """Return the camera's settings, which are its file proc.set (RS)."""
        return self._read_block("RS")

    def write_settings(self, data: bytes) -> None:
        """Write settings to the offline camera (WS). `save_settings` makes them last."""
        self._write("write_settings", "WS", None, data)

    def save_settings(self) -> None:
        """Have the offline camera keep its settings over a restart (TS)."""
        try:
            self._run("TS", self._time_limit(None, JOB_TIMEOUTS))
        except BadRequest as error:
            if error.code != 0:  # A Vision Suite camera has no TS.
                raise

    def _fingerprint(self, request: CommandLine) -> str:
        """Return a short text that changes when the cell does. #ERR counts as a value."""
        try:
            text = self._read_cell(request._replace(ends_with_number=True))
        except DeviceFault:
            return "#ERR"
        return hashlib.sha256(text.encode()).hexdigest()

    def _await_earlier_picture(self, limit: float) -> None:
        earlier = sent_picture.recall(self._session.record)
        try:
            if earlier is None or self._await_run(earlier, limit):
                return
        except BadRequest as refusal:
            if refusal.code != -1:
                raise
            return  # That cell is gone, so somebody has loaded another job since.
        raise ReplyTimeout(
            f"{earlier.cell} has still not changed for an earlier picture, whose values could pass "
            "for this one's. So this one was not sent. For a slow job, raise timeout=. If that "
            "cell will never change, load the job again with load_job()."
        )

    def _send_picture(self, bmp: bytes, picture: SentPicture) -> None:
        """Send WB, and remember the picture if the camera may have got it."""
        self._require_offline("WB")
        sent_picture.remember(self._session.record, picture)
        try:
            self._write_block("WB", None, bmp)
        except (StatusError, LinkError) as error:
            if not (isinstance(error, LinkError) and error.outcome_unknown):
                sent_picture.forget(self._session.record)
            raise

    def _await_run(self, picture: SentPicture, limit: float) -> bool:
        """Wait for the job to run on `picture`, and tell whether it has."""
        if picture.cell is not None:
            request = self._cell_request(picture.cell, None)
            polls = self._session.waiter.polling(monotonic() + limit, _SLOWEST_POLL)
            if all(self._fingerprint(request) == picture.before for _ in polls):
                return False
        self._session.pause(picture.settle)
        sent_picture.forget(self._session.record)
        return True

    def _read_block(self, command: str) -> bytes:
        read = partial(blocks.read_block, self._wire)
        request = self._wire.request(command, 0)
        return self._session.call(request.name, read, request, True).data

    def _write(self, method: str, command: str, name: str | None, data: bytes) -> None:
        if not isinstance(data, (bytes, bytearray)):
            raise TypeError(f"data must be bytes, not {type(data).__name__}")
        if len(data) > blocks.MAX_FILE:
            raise ValueError(f"data must be at most {blocks.MAX_FILE >> 20} MiB")
        with self._session.sequence(method):
            self._require_offline(command)
            self._write_block(command, name, bytes(data))

    def _require_offline(self, command: str) -> None:
        """An online camera might refuse at once, and then take the data for commands."""
        if self.online():
            meaning = statuses.ONLINE.meaning
            hint = statuses.ONLINE.hint
            message = f"{command} was not sent: {meaning}. {hint}"
            raise NotReady(message, code=-2, command=command, meaning=meaning, hint=hint)

    def _write_block(self, command: str, name: str | None, data: bytes) -> None:
        write = partial(blocks.write_block, self._wire, name, data)
        limit = self._time_limit(None, JOB_TIMEOUTS)
        self._session.call(command[:2], write, self._wire.request(command, 0), False, limit)
