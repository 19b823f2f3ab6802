"""The files on the camera, and the simulator's own format for a job."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, MutableMapping

import attrs

from ..._values import arguments
from .cells import ENCODING, Value, canonical, checked

JOB_ID = re.compile(r"[0-9]{1,3}(?![0-9])")
_JOB_HEADER = b"Simulated In-Sight job\x00\xff\r\n"  # With bytes that a text transfer would spoil.
_KINDS = ("production", "calibration", "plain")


def job_id(name: str | None) -> int | None:
    """A job's ID is the number that its file name begins with."""
    prefix = JOB_ID.match(name or "")
    return int(prefix[0]) if prefix else None


def is_job(name: str) -> bool:
    return name.lower().endswith((".job", ".jobx"))


@attrs.frozen
class SavedJob:
    """What a job file holds."""

    kind: str = "plain"
    cells: Mapping[str, Value] = attrs.Factory(dict)
    regions: Mapping[str, tuple[float, ...]] = attrs.Factory(dict)

    def encode(self) -> bytes:
        return _JOB_HEADER + json.dumps(attrs.asdict(self)).encode()

    @classmethod
    def decode(cls, data: bytes) -> SavedJob:
        """Read a job file. Any other bytes, such as a real camera's, are an empty plain job."""
        if not data.startswith(_JOB_HEADER):
            return cls()
        try:
            saved = json.loads(data[len(_JOB_HEADER) :])
            return cls(
                arguments.choice("kind", saved["kind"], _KINDS),
                {canonical(name): checked(value) for name, value in saved["cells"].items()},
                {name: arguments.numbers(name, six, 6) for name, six in saved["regions"].items()},
            )
        except (ValueError, TypeError, KeyError, AttributeError):
            return cls()


class Files(MutableMapping[str, bytes]):
    """The bytes of each file by name. A name that ends in .job or .jobx is also in `jobs`."""

    def __init__(self, jobs: dict[str, str]) -> None:
        self.jobs = jobs
        self._written_jobs: dict[str, bytes] = {}
        self._others: dict[str, bytes] = {}

    def with_id(self, number: int) -> str | None:
        """Return the name of the job with that ID, if there is one."""
        return next((name for name in self.jobs if job_id(name) == number), None)

    def __getitem__(self, name: str) -> bytes:
        if name in self.jobs:
            return self._written_jobs.get(name, SavedJob(self.jobs[name]).encode())
        return self._others[name]

    def __setitem__(self, name: str, data: bytes) -> None:
        name = arguments.text("a file's name", name, encoding=ENCODING, forbidden="")
        data = bytes(memoryview(data))
        if is_job(name) or name in self.jobs:
            self._written_jobs[name] = data
            self.jobs[name] = SavedJob.decode(data).kind
        else:
            self._others[name] = data

    def __delitem__(self, name: str) -> None:
        self._written_jobs.pop(name, None)
        if self.jobs.pop(name, None) is None:
            del self._others[name]

    def __iter__(self) -> Iterator[str]:
        return iter([*self.jobs, *self._others])

    def __len__(self) -> int:
        return len(self.jobs) + len(self._others)

    def __repr__(self) -> str:
        return f"<Files {list(self)}>"
