"""A row of a vendor's status table, and the error that it turns into."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..errors import StatusError


class Status(NamedTuple):
    """What a status code raises, what it means (a clause) and what to check (a sentence)."""

    kind: type[StatusError]
    meaning: str
    hint: str

    def error(self, device: str, command: int | str, code: int, **details: Any) -> StatusError:
        """Build the error for `device` refusing `command` with `code`."""
        return self.kind(
            f"{device} refused command {command} with {code}: {self.meaning}. {self.hint}",
            code=code,
            command=command,
            meaning=self.meaning,
            hint=self.hint,
            **details,
        )
