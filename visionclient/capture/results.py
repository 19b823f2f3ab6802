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
        poses = [flatten(pose) for pose in self.poses]
        return [Table(self._title(), [record]), *_table_if_any("Poses", poses)]


@attrs.frozen
class Remark(Tabular):
    """What the judge says of the controller's program, at one `request`.

    A failure breaks a rule of the manuals. Any other remark is a note: the manuals allow it, or it
    is only suspected. `rule` is a short name that stays the same, such as "page_left".
    """

    time: float
    request: str
    rule: str
    is_failure: bool
    text: str


@attrs.frozen(repr=False)
class CapturedConversation(Rows[CapturedMessage]):
    """The messages between one controller and one port of a device, over all their connections.

    `settings` are what the traffic shows of the device, and `url` is the URL for `connect` that
    matches them. It is empty if the protocol only resembles one of ours. `failures` and `notes`
    are what the judge says of the controller. The totals also count what is past the limit of
    `decode`.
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
    failures: tuple[Remark, ...]
    notes: tuple[Remark, ...]
    total_failures: int
    total_notes: int

    def __repr__(self) -> str:
        return (
            f"<{self.url or self.device}: {self.total} messages, {self.total_findings} findings, "
            f"{self.total_failures} failures>"
        )

    @property
    def title(self) -> str:
        """The vendor, the device and the controller, as a heading."""
        return f"{self.vendor} at {self.device}, used by {self.controller}"

    def _part(self, items: tuple[CapturedMessage, ...]) -> CapturedConversation:
        found = tuple(message for message in items if message.finding)
        return attrs.evolve(
            self, items=items, total=len(items), findings=found, total_findings=len(found)
        )

    def to_records(self) -> list[Record]:
        """Return the records of every message."""
        return aligned([record for message in self._items for record in message.to_records()])

    def _title(self) -> str:
        return self.title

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
            *_remarks_table(f"Failures ({self.total_failures})", self.failures),
            *_remarks_table(f"Notes ({self.total_notes})", self.notes),
        ]


@attrs.frozen(repr=False)
class Capture(Rows[CapturedConversation]):
    """The conversations in a capture file, in the order in which they were recognised.

    `started` is the time of the first packet. `notes` say what could not be read, and why.
    If there is no conversation, `cause` says why.
    """

    _items: tuple[CapturedConversation, ...]
    started: datetime.datetime | None
    packets: int
    notes: tuple[str, ...]
    cause: str

    @property
    def findings(self) -> tuple[CapturedMessage, ...]:
        """The messages that our client would refuse or would have sent differently."""
        return tuple(message for conversation in self._items for message in conversation.findings)

    @property
    def failures(self) -> tuple[Remark, ...]:
        """Each place at which a controller has broken a rule of the manuals."""
        return tuple(remark for conversation in self._items for remark in conversation.failures)

    def to_records(self) -> list[Record]:
        """Return one record for each conversation."""
        names = ["vendor", "controller", "device", "url"]
        names += ["total", "total_findings", "total_failures", "total_notes"]
        return [{name: getattr(item, name) for name in names} for item in self._items]

    def _tables(self) -> list[Table]:
        notes = [{"note": note} for note in (self.cause, *self.notes) if note]
        failures = sum(item.total_failures for item in self._items)
        return [
            Table(f"Conversations ({len(self)})", self.to_records(), rows=True),
            *_findings_table(self.findings, sum(item.total_findings for item in self._items)),
            *_remarks_table(f"Failures ({failures})", self.failures),
            *_table_if_any("Notes", notes),
        ]


def _findings_table(findings: tuple[CapturedMessage, ...], total: int) -> list[Table]:
    columns = ("time", "request", "reply", "finding")
    rows = [{name: getattr(message, name) for name in columns} for message in findings]
    return _table_if_any(f"Findings ({total})", rows)


def _remarks_table(title: str, remarks: tuple[Remark, ...]) -> list[Table]:
    rows = [{"time": one.time, "request": one.request, "text": one.text} for one in remarks]
    return _table_if_any(title, rows)


def _table_if_any(title: str, rows: list[Record]) -> list[Table]:
    return [Table(title, rows, rows=True)] if rows else []
