"""Making sure that the device sends its floats in the order that the user gave. No I/O."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ....errors import ProtocolError
from .register_map import FloatOrder, floats, sensible_orders

#: Most floats whose bytes are mixed up are either too large for a pose, or smaller than this.
_TINY = 1e-6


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
        self._suspected |= {order for order in others if _tiny(others[order]) < _tiny(ours)}
        if self._suspected:
            raise ProtocolError(
                f"The device's poses make more sense in the order {_names(self._suspected)} than "
                f"in {self._order!r}: check float_order=."
            )
        equals = [order for order in others if _tiny(others[order]) == _tiny(ours)]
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


def _tiny(values: Sequence[float]) -> int:
    return len([value for value in values if 0 < abs(value) < _TINY])
