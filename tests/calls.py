"""A call for tests that use a link or a wire without a session."""

from time import monotonic

from visionclient._core.call import Call, Waiter


def within(seconds: float = 10.0) -> Call:
    """Return a call whose deadline is `seconds` from now."""
    return Call(monotonic() + seconds, Waiter("the device"))


def after_close() -> Call:
    """Return a call whose client has been closed."""
    call = within()
    call.waiter.closed = True
    return call
