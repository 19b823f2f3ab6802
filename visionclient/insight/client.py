"""The In-Sight client: its constructors, and the workflows that take several commands."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from .. import accuracy
from .._core import callbacks
from .._values import arguments
from .._values.arguments import RecordOption
from .._values.records import local_now
from ..errors import DeviceFault, ProtocolError, Unsafe
from ..link.lines import read_number
from ..progress import ProgressOption, Reporting
from ..retry import DEFAULT_RETRY, Retry
from . import backups
from .backup_folder import BackupFolder
from .codec import CommandLine
from .files import FileCommands
from .results import Backup, Inspection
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
        the picture (RB). Every cell is read twice, and `Unsafe` is raised if another trigger has
        changed one meanwhile. If a cell reads #ERR, `DeviceFault` is raised, and its `.partial`
        has the other cells and the picture.
        """
        requests = {cell: self._cell_request(cell, None) for cell in cells}
        with self._session.workflow("inspect") as workflow:
            with self._session.sequence("inspect"):
                time = local_now()
                self.trigger(timeout=timeout)
                values, failure = self._read_cells(requests)
                picture = self.image() if image else None
                again, _ = self._read_cells(requests)
            changed = [cell for cell in requests if values.get(cell) != again.get(cell)]
            if changed:
                raise Unsafe(
                    f"{', '.join(changed)} changed during inspect(), so the camera was triggered "
                    "again and the result would mix two parts. Let nothing else trigger the camera "
                    "meanwhile."
                )
            result = Inspection(values, picture, time)
            if failure:
                failure.partial = result
                raise failure
            workflow.result = result
        return result

    def repeatability(
        self,
        *cells: str,
        samples: int = 10,
        between: Callable[[], object] | None = None,
        timeout: float | None = None,
        progress: ProgressOption = None,
    ) -> accuracy.ValueSpread:
        """Inspect one part `samples` times, and return each cell's mean, sigma and range.

        `between` is called between two images. Have it take the part away and bring it back, and
        the spread holds that of the handling too. Raises what `inspect` does, and `ProtocolError`
        for a cell that holds no number.
        """
        samples = accuracy.checked_samples(samples)
        if not cells:
            raise ValueError("name at least one cell")
        between = None if between is None else callbacks.checked("between", between)
        for cell in cells:
            self._cell_request(cell, None)  # It refuses a bad name before anything is sent.
        readings: dict[str, list[float]] = {cell: [] for cell in cells}
        with (
            self._session.workflow("repeatability") as workflow,
            Reporting(progress, "Repeatability") as report,
            self._session.turn("repeatability"),
        ):
            for done in range(1, samples + 1):
                if between and done > 1:
                    callbacks.require_done("between", between())
                for cell, text in self.inspect(*cells, timeout=timeout).items():
                    readings[cell].append(_number_in(cell, text))
                report(done, samples, "measured")
            device = f"In-Sight at {self._settings.address}"
            result = accuracy.value_spread("Repeatability", readings, device=device)
            workflow.result = result
        return result

    def backup(
        self,
        folder: str | os.PathLike[str],
        *,
        other_camera: bool = False,
        progress: ProgressOption = None,
    ) -> Backup:
        """Copy the camera's files and settings into `folder` (GI, Get FileList, RF, RS).

        The camera stays online or offline as it is. An earlier backup of the same camera is
        replaced, whole or not at all. `Unsafe` is raised, and nothing changes, if the folder holds
        a file of yours under one of the camera's names. The same goes for a backup that is not
        known to be this camera's, unless you give `other_camera=True`, and if the camera refuses a
        file that the earlier backup has. A name that would lead out of the folder, or that Windows
        cannot store, raises `ProtocolError`.
        """
        arguments.choice("other_camera", other_camera, (False, True))
        stored = BackupFolder(Path(folder))
        address = self._settings.address
        with (
            self._session.workflow("backup") as workflow,
            Reporting(progress, "Backup") as report,
            self._session.sequence("backup"),
        ):
            result = backups.back_up(self, address, stored, other_camera, report)
            workflow.result = result
        return result

    def restore(
        self,
        folder: str | os.PathLike[str],
        *,
        other_camera: bool = False,
        settings: bool | None = None,
        progress: ProgressOption = None,
    ) -> Backup:
        """Write a backup to the camera, and load the job that was loaded then (WF, WS, TS, LF).

        A backup that is not whole raises ValueError before anything is sent. One that does not
        have this camera's serial number (GI) raises `Unsafe`, unless you give `other_camera=True`.

        The settings include the camera's address and users. With `settings` left out, only the
        backup's own camera gets them. The camera is offline meanwhile, as in `offline`.
        """
        arguments.choice("other_camera", other_camera, (False, True))
        arguments.choice("settings", settings, (None, False, True))
        stored = BackupFolder(Path(folder))
        index = stored.read_whole()
        for name in index.files:
            self._name("a file's name", name)
        session = self._session
        with (
            session.workflow("restore") as workflow,
            Reporting(progress, "Restore") as report,
            session.turn("restore"),
        ):
            self._wire.require_job_may_change("restore")
            is_own = backups.check_source(self, stored, index, other_camera)
            write_settings = is_own if settings is None else settings
            with self.offline():
                result = backups.write_all(self, session, stored, index, write_settings, report)
            workflow.result = result
        return result

    def _read_cells(
        self, requests: dict[str, CommandLine], *, trust_numbers: bool = True
    ) -> tuple[dict[str, str], DeviceFault | None]:
        """Return the cells that have a value, and the error of the first that has none.

        A number is not followed by GI and GO: a further line would upset the next GV's reply.
        """
        values = {}
        failure = None
        for cell, request in requests.items():
            try:
                values[cell] = self._read_cell(request._replace(ends_with_number=trust_numbers))
            except DeviceFault as error:
                failure = failure or error
        if trust_numbers and any("\n" in text for text in values.values()):
            return self._read_cells(requests, trust_numbers=False)  # This may be such a reply.
        return values, failure


def _number_in(cell: str, text: str) -> float:
    try:
        return read_number(text.encode())
    except ProtocolError:
        raise ProtocolError(
            f"The cell {cell} gives {text[:80]!r} where a number belongs. Check that the part is "
            "found in every image."
        ) from None
