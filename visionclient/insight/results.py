"""What the In-Sight client returns."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime

import attrs

from .._values.records import Record, Tabular
from .image import CameraImage


@attrs.frozen
class CameraInfo(Tabular):
    """What the camera says about itself."""

    serial_number: str
    application_version: str
    monitor_version: str
    mac_address: str
    build_date: str


class Inspection(Tabular, dict[str, str]):
    """A dict of each cell's text after one inspection."""

    def __init__(
        self,
        values: Mapping[str, str],
        image: CameraImage | None = None,
        time: datetime | None = None,
    ) -> None:
        super().__init__(values)
        #: The inspected picture, if it was asked for.
        self.image = image
        #: When the camera was triggered, by this computer's clock.
        self.time = time

    def to_records(self) -> list[Record]:
        return [dict(self)]


@attrs.frozen
class Backup(Tabular):
    """The `files` that were copied, and the `job` that was loaded, if it had a name.

    `skipped` are files other than jobs that the camera refused to give or to take.
    """

    files: tuple[str, ...]
    skipped: tuple[str, ...]
    job: str | None

    def to_records(self) -> list[Record]:
        return [
            {"file": name, "copied": name in self.files, "loaded": name == self.job}
            for name in self.files + self.skipped
        ]
