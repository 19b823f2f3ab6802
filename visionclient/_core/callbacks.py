"""Calling the user's code, so that neither its failure nor its exception is lost on the way."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from types import GeneratorType
from typing import ParamSpec, TypeVar

from ..errors import LinkError, Unsafe
from .call import Waiter

P = ParamSpec("P")
T = TypeVar("T")


def checked(name: str, function: Callable[P, T], *, always: bool = False) -> Callable[P, T]:
    """Return the callback `name`, made to raise TypeError where its work would never be done.

    Call this before anything is sent, since it refuses an `async def` function at once. The result
    does not call `function` after a cancellation or past a `deadline()`, unless it is shielded
    or must run `always`.
    """
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}")
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        raise _not_awaited(name)
    waiter = Waiter(name)

    @functools.wraps(function, updated=())  # So that a log names the user's function.
    def call(*args: P.args, **options: P.kwargs) -> T:
        if not always and (reason := waiter.reason()):
            raise before_callback(reason)
        result = function(*args, **options)
        if inspect.isawaitable(result):
            if inspect.iscoroutine(result):
                result.close()  # Or Python would add a warning of its own.
            raise _not_awaited(name)
        return result

    return call


def before_callback(reason: BaseException) -> BaseException:
    """Return the `reason` for not calling a callback. Earlier commands may have run."""
    if isinstance(reason, LinkError):
        reason.outcome_unknown = True
    return reason


def require_done(action: str, result: object) -> None:
    """Raise `Unsafe` if `result` is how a robot or Modbus library says that `action` failed."""
    # A function with `yield` has not run. A generator expression may hold the pose reached.
    is_unrun = isinstance(result, GeneratorType) and result.__name__ != "<genexpr>"
    if is_unrun or hasattr(type(result), "add_done_callback"):  # Any kind of future.
        raise Unsafe(
            f"{action} returned {result!r}, so its work is not known to be done, and the workflow "
            "has ended. Have it return only when it has finished."
        )
    is_false = type(result).__name__ in ("bool", "bool_") and not result  # numpy's too.
    is_error = getattr(result, "isError", None)  # pymodbus returns its errors.
    if is_false or (callable(is_error) and is_error() is True):
        raise Unsafe(
            f"{action} returned {result!r}, so it counts as failed, and the workflow has ended. "
            "If it succeeded, have it return None or True."
        )


def _not_awaited(name: str) -> TypeError:
    return TypeError(
        f"{name} gives an awaitable, which a blocking client cannot wait for. Use a plain "
        "function, or a client from visionclient.aio."
    )
