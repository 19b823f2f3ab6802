"""Keeping snap7 and pymodbus from printing while they work for us.

Their loggers have no handler, so their warnings would reach standard error. We raise our own error
for whatever they complain of. Their other users in the same program are left alone.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

from .._core.journal import log

_LOGGERS = (
    "snap7.client",
    "snap7.connection",
    "snap7.s7protocol",
    "snap7.server",
    "pymodbus.logging",
)

_working_for_us = ContextVar("working_for_us", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Turn the libraries' warnings and errors in this block into debug lines of our own log."""
    token = _working_for_us.set(True)
    try:
        yield
    finally:
        _working_for_us.reset(token)


def _divert(record: logging.LogRecord) -> bool:
    if _working_for_us.get() and record.levelno >= logging.WARNING:
        library = record.name.partition(".")[0]
        log.debug("%s: %s", library, record.getMessage())
        return False
    return True


for _name in _LOGGERS:
    logging.getLogger(_name).addFilter(_divert)
