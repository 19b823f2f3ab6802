"""The In-Sight client: its constructors, and the workflows that take several commands."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal, TypeVar

from .._core.journal import Journal
from .._values import arguments
from .._values.arguments import RecordOption
from ..errors import DeviceFault, Unsafe
from ..link.tcp import TcpLink, address
from ..progress import ProgressOption, reporting
from ..retry import DEFAULT_RETRY, Retry
from .files import FileCommands
from .results import Backup, Inspection
from .results import CameraInfo as CameraInfo  # Pickles of release 0.1.0 look for it here.
from .wire import NativeWire

W = TypeVar("W", bound=NativeWire)

TIMEOUT = 5.0


class InSight(FileCommands):
    """A Cognex In-Sight camera in Native Mode. Build one with `telnet` or `serial`.

    A `cell` is a letter and a row ("L0" or "L000"), or a symbolic tag. A refusal raises a
    `StatusError` with the meaning that its status has for that command. A trace holds files and
    images only with `record_transfers`.
    """

    @classmethod
    def telnet(
        cls,
        host: str,
        port: int = 23,
        *,
        user: str = "admin",
        password: str = "",
        encoding: str = "latin-1",
        timeout: float = TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
        record_transfers: bool = False,
    ) -> InSight:
        """Talk over Telnet. Each new connection logs in; a refusal raises `LoginError`."""
        options = transfer_options(record_transfers)
        wire = telnet_wire(
            NativeWire, "insight", host, port, user, password, encoding, record, options
        )
        return cls(wire, timeout, retry)

    @classmethod
    def serial(
        cls,
        url: str,
        *,
        baudrate: int = 9600,
        line_end: Literal["\r", "\r\n"] = "\r",
        encoding: str = "latin-1",
        timeout: float = TIMEOUT,
        retry: Retry = DEFAULT_RETRY,
        record: RecordOption = None,
        record_transfers: bool = False,
    ) -> InSight:
        """Talk over RS-232 (8N1), on a port such as "COM3" or a pyserial URL. Needs pyserial."""
        options = transfer_options(record_transfers)
        wire = serial_wire(
            NativeWire, "insight", url, baudrate, line_end, encoding, record, options
        )
        return cls(wire, timeout, retry)

    def inspect(self, *cells: str, image: bool = False, timeout: float | None = None) -> Inspection:
        """Take an image, wait for the job, and return the text of each cell (SW8, GV).

        `timeout` is how long the job may take, in seconds. With `image`, the result's `.image` is
        the picture (RB). The cells are then read once more, and `Unsafe` is raised if another
        trigger has changed them. If a cell reads #ERR, `DeviceFault` is raised, and its `.partial`
        has the other cells and the picture.
        """
        for cell in cells:
            self._read(self._text("cell", cell))  # A bad name is refused before the trigger.
        with self._session.sequence():
            self.trigger(wait=True, timeout=timeout)
            result, failure = self._values(cells)
            if image:
                result.image = self.image()
                if self._values(cells)[0] != result:
                    raise Unsafe(
                        "The camera was triggered again during inspect(), so the picture may show "
                        "another part. Let nothing else trigger the camera meanwhile."
                    )
        if failure:
            failure.partial = result
            raise failure
        return result

    def backup(self, folder: str | os.PathLike[str], *, progress: ProgressOption = None) -> Backup:
        """Copy the camera's files and settings into `folder` (GI, Get FileList, RF, RS).

        The camera stays online or offline as it is. No file in `folder` changes until all have
        come whole. A name that would lead out of the folder raises `ProtocolError`.
        """
        from . import backups  # Few programs need it, and it is slow to import.

        with reporting(progress, "Backup") as report, self._session.sequence():
            return backups.back_up(self, Path(folder), report)

    def restore(
        self,
        folder: str | os.PathLike[str],
        *,
        settings: bool | None = None,
        progress: ProgressOption = None,
    ) -> Backup:
        """Write a backup to the camera, and load the job that was loaded then (WF, WS, TS, LF).

        The settings include the camera's address and users. With `settings` left out, only the
        camera with the backup's serial number (GI) gets them; any other keeps its own, with an
        `UncheckedWarning`. The camera is offline meanwhile, and goes online again if it was, even
        after an error. A backup that is not whole raises ValueError before anything is sent.
        """
        from . import backups  # Few programs need it, and it is slow to import.

        arguments.choice("settings", settings, (None, False, True))
        with reporting(progress, "Restore") as report, self._session.turn():
            return backups.restore(self, Path(folder), settings, report)

    def _values(self, cells: tuple[str, ...]) -> tuple[Inspection, DeviceFault | None]:
        """Return the cells that have a value, and the error of the first that has none."""
        values, failure = Inspection({}), None
        for cell in cells:
            try:
                values[cell] = self.get_value(cell)
            except DeviceFault as error:
                failure = failure or error
        return values, failure


def transfer_options(record_transfers: bool) -> dict[str, object]:
    """Return the journal's option that keeps files and images in the trace, if it is wanted."""
    is_wanted = arguments.choice("record_transfers", record_transfers, (False, True))
    return {"record_transfers": True} if is_wanted else {}


def telnet_wire(
    kind: type[W],
    vendor: str,
    host: str,
    port: int,
    user: str,
    password: str,
    encoding: str,
    record: RecordOption,
    options: dict[str, object],
) -> W:
    """Return the wire of a Telnet client. `options` are the vendor's own, for the trace."""
    arguments.encoding(encoding)
    name = arguments.text("user", user, encoding=encoding, forbidden="").encode(encoding)
    secret = arguments.text("password", password, encoding=encoding, forbidden="").encode(encoding)
    options = {"user": user, "encoding": encoding, **options}
    journal = Journal(f"{vendor}+telnet", address(host, port), options, record=record)
    return kind(TcpLink(host, port, journal), (name, secret), b"\r\n", encoding)


def serial_wire(
    kind: type[W],
    vendor: str,
    url: str,
    baudrate: int,
    line_end: str,
    encoding: str,
    record: RecordOption,
    options: dict[str, object],
) -> W:
    """Return the wire of an RS-232 client."""
    from ..link.serial import SerialLink

    if not arguments.text("url", url, encoding="utf-8", forbidden=""):
        raise ValueError("url must name a port, not be empty")
    settings = {"baudrate": arguments.integer("baudrate", baudrate, 1)}
    arguments.choice("line_end", line_end, ("\r", "\r\n"))
    options = {
        **settings,
        "line_end": line_end,
        "encoding": arguments.encoding(encoding),
        **options,
    }
    journal = Journal(f"{vendor}+serial", url, options, record=record)
    wire = kind(SerialLink(url, settings, journal), None, line_end.encode(), encoding)
    wire.slowest_rate = baudrate / 20  # Half of what the line carries.
    return wire
