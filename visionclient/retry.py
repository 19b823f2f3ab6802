"""How often and how soon a failed step is tried again. What may be tried is the caller's to say."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic
from typing import TypeVar

import attrs
import tenacity

from ._values import arguments
from .errors import Busy, LinkError, ProtocolError, VisionError

__all__ = ["Retry"]

T = TypeVar("T")


@attrs.frozen
class Retry:
    """Retries for connecting, for commands that only read, and for a `Busy` refusal.

    `attempts` counts the first try, so 1 turns retrying off. `Busy` is retried until the timeout.
    The pause starts at `wait` seconds and doubles up to `max_wait`.
    """

    attempts: int = 3
    wait: float = 0.1
    max_wait: float = 2.0

    def __attrs_post_init__(self) -> None:
        arguments.integer("attempts", self.attempts, 1)
        arguments.seconds("wait", self.wait, zero=True)
        arguments.seconds("max_wait", self.max_wait, zero=True)


DEFAULT_RETRY = Retry()


def resume(
    retry: Retry,
    first: VisionError,
    action: Callable[[], T],
    *,
    allowed: Callable[[BaseException], bool],
    busy_until: float,
    pause: Callable[[float], None],
    announce: Callable[[VisionError], None],
    busy_again: Callable[[], bool] | None = None,
) -> T:
    """Go on after `action` has failed once with `first`, while `allowed` accepts the error.

    `announce` is given the error before each new try. A replay gives `busy_again`, which tells in
    place of the clock whether `Busy` is tried again, and then there is no pause.
    """
    if retry.attempts == 1 or not allowed(first):
        raise first
    backoff = tenacity.wait_exponential(multiplier=retry.wait, max=retry.max_wait)
    last = first
    failures = 0
    unknown = False

    def attempt() -> T:
        nonlocal last, failures, unknown
        try:
            if retrying.statistics["attempt_number"] == 1:
                raise first
            announce(last)
            return action()
        except VisionError as error:
            last = error
            if isinstance(error, LinkError):
                failures += 1
            if isinstance(error, (LinkError, ProtocolError)):
                error.outcome_unknown = unknown = unknown or error.outcome_unknown
            raise

    def stop(_: tenacity.RetryCallState) -> bool:
        if isinstance(last, Busy):
            return not busy_again() if busy_again else monotonic() >= busy_until
        return failures >= retry.attempts

    def wait(state: tenacity.RetryCallState) -> float:
        if isinstance(last, Busy):
            return 0.0 if busy_again else max(0.0, min(backoff(state), busy_until - monotonic()))
        return backoff(state)

    def sleep(seconds: float) -> None:
        try:
            pause(seconds)
        except LinkError as ended:  # The client was closed, or the `deadline()` has passed.
            if ended.message == last.message:
                raise last from None
            ended.args = (f"{ended.message} The last attempt failed with: {last.message}",)
            ended.outcome_unknown, ended.frames = unknown, getattr(last, "frames", ())
            raise ended from last

    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(allowed), stop=stop, wait=wait, sleep=sleep, reraise=True
    )
    return retrying(attempt)
