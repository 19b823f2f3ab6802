"""What `decode` returns."""

from __future__ import annotations

import datetime

import attrs

from .._values.records import Record, Rows, Table, Tabular, aligned, flatten
from ..geometry import Joints, Pose, Pose2D


@attrs.frozen
class CapturedMessage(Tabular):
    """A command with its reply, or something that the device sent unasked.

    `time` is in seconds from the first packet, as in Wireshark, and `ms` is how long the reply
    took. `poses` are in mm and degrees, and `value` is any other data of the reply. `request` and
    `reply` are cut after 2,000 characters. `finding` says why our client would refuse the reply or
    send the command differently, and is empty if it would do neither.
    """

    time: float
    command: str
    request: str = ""
    reply: str = ""
    ms: float | None = None
    status: int | None = None
    meaning: str = ""
    poses: tuple[Pose | Joints | Pose2D, ...] = ()
    value: str = ""
    finding: str = ""

    def to_records(self) -> list[Record]:
        """Return a record for each pose, or one record if there is no pose."""
        record = attrs.asdict(self, filter=lambda field, _: field.name != "poses")
        return [record | flatten(pose) for pose in self.poses] or [record]

    def _tables(self) -> list[Table]:
        record = attrs.asdict(self, filter=lambda field, _: field.name != "poses")
        poses = Table("Poses", [flatten(pose) for pose in self.poses], rows=True)
        return [Table(self._title(), [record]), *[poses] * bool(self.poses)]


@attrs.frozen(repr=False)
class CapturedConversation(Rows[CapturedMessage]):
    """The messages between one controller and one port of a device, over all their connections.

    `settings` are what the traffic shows of the device, and `url` is the URL for `connect` that
    matches them. `total` counts the messages and `total_findings` those with a finding, also the
    ones past the limit of `decode`.
    """

    _items: tuple[CapturedMessage, ...]
    vendor: str
    controller: str
    device: str
    url: str
    settings: dict[str, str | int]
    findings: tuple[CapturedMessage, ...]
    total: int
    total_findings: int

    def __repr__(self) -> str:
        return f"<{self.url}: {self.total} messages, {self.total_findings} findings>"

    def _part(self, items: tuple[CapturedMessage, ...]) -> CapturedConversation:
        found = tuple(message for message in items if message.finding)
        return attrs.evolve(
            self, items=items, total=len(items), findings=found, total_findings=len(found)
        )

    def to_records(self) -> list[Record]:
        """Return the records of every message."""
        return aligned([record for message in self._items for record in message.to_records()])

    def _title(self) -> str:
        return f"{self.vendor} at {self.device}, used by {self.controller}"

    def _tables(self) -> list[Table]:
        columns = ("time", "ms", "request", "status", "meaning", "value")
        rows = [
            {name: getattr(message, name) for name in columns}
            | {"poses": [tuple(pose) for pose in message.poses]}
            for message in self._items
        ]
        return [
            Table(self._title(), [{"url": self.url, **self.settings}]),
            Table(f"Messages ({self.total})", rows, rows=True),
            *_findings_table(self.findings, self.total_findings),
        ]


@attrs.frozen(repr=False)
class Capture(Rows[CapturedConversation]):
    """The conversations in a capture file, in the order in which they were recognised.

    `started` is the time of the first packet. `notes` say what could not be read, and why.
    """

    _items: tuple[CapturedConversation, ...]
    started: datetime.datetime | None
    packets: int
    notes: tuple[str, ...]

    @property
    def findings(self) -> tuple[CapturedMessage, ...]:
        """The messages that our client would refuse or would have sent differently."""
        return tuple(message for conversation in self._items for message in conversation.findings)

    def to_records(self) -> list[Record]:
        """Return one record for each conversation."""
        names = ("vendor", "controller", "device", "url", "total", "total_findings")
        return [{name: getattr(item, name) for name in names} for item in self._items]

    def _tables(self) -> list[Table]:
        notes = Table("Notes", [{"note": note} for note in self.notes], rows=True)
        return [
            Table(f"Conversations ({len(self)})", self.to_records(), rows=True),
            *_findings_table(self.findings, sum(item.total_findings for item in self._items)),
            *[notes] * bool(self.notes),
        ]


def _findings_table(findings: tuple[CapturedMessage, ...], total: int) -> list[Table]:
    columns = ("time", "request", "reply", "finding")
    rows = [{name: getattr(message, name) for name in columns} for message in findings]
    return [Table(f"Findings ({total})", rows, rows=True)] * bool(rows)
