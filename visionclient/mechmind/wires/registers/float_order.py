"""Making sure that the device sends its floats in the order that the user gave. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ....errors import ProtocolError
from .register_map import FloatOrder, floats, sensible_orders

#: Most values of a pose lie in this range, but only 1 in 19 floats whose bytes are mixed up.
_SMALLEST_USUAL, _LARGEST_USUAL = 1.0, 10_000.0


class PoseReader:
    """Reads the pages of one device. One page may look right in a wrong order, but not all do."""

    def __init__(self, order: FloatOrder, settable: bool, given: bool = True) -> None:
        self._order = order
        self._settable = settable
        self._is_known = given  # Whether the user gave the order, or a page has shown it.
        self._is_proven = not settable  # Whether a page has made sense in our order alone.
        self._suspected: set[FloatOrder] = set()  # The orders in which a refused page made sense.

    def reconnected(self) -> None:
        """Look for a better order again: the device may be back with another setting."""
        self._is_proven = not self._settable

    def read(self, data: bytes) -> Sequence[float]:
        """Return a page's numbers, or raise `ProtocolError` if the order is wrong or in doubt."""
        if self._is_proven or not any(data):
            return floats(data, self._order, self._settable)
        others = sensible_orders(data)
        ours = others.pop(self._order, None)
        if ours is None:
            self._suspected |= others.keys()
            return floats(data, self._order, self._settable)  # It raises.
        self._suspected &= others.keys()
        fit = _count_usual(ours)
        self._suspected |= {order for order in others if _count_usual(others[order]) > fit}
        if self._suspected:
            raise ProtocolError(
                f"The device's poses make more sense in the order {_names(self._suspected)} than "
                f"in {self._order!r}: check float_order=."
            )
        equals = [order for order in others if _count_usual(others[order]) == fit]
        rivals = [order for order in equals if others[order] != ours]
        if rivals and not self._is_known:
            raise ProtocolError(
                f"The device's poses make as much sense in the order {_names(rivals)} as in "
                f"{self._order!r}, with other numbers. Give the device's order as float_order=."
            )
        if not equals:
            self._is_known = True
        self._is_proven = not others
        return ours


def _names(orders: Iterable[FloatOrder]) -> str:
    return " or ".join(repr(order) for order in sorted(orders))


def _count_usual(values: Sequence[float]) -> int:
    return len([value for value in values if _SMALLEST_USUAL <= abs(value) <= _LARGEST_USUAL])
