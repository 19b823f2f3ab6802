"""The In-Sight client: its constructors, and the workflows that take several commands."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Literal

from .._values import arguments
from .._values.arguments import RecordOption
from ..errors import DeviceFault, Unsafe
from ..progress import ProgressOption, reporting
from ..retry import DEFAULT_RETRY, Retry
from .files import FileCommands
from .results import Backup, Inspection
from .results import CameraInfo as CameraInfo  # Pickles of release 0.1.0 look for it here.
from .schemes import SerialSettings, TelnetSettings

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
        return cls(TelnetSettings.from_arguments(locals()))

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
        return cls(SerialSettings.from_arguments(locals()))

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
