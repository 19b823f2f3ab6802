"""Whether the end of an adapter's reply can be proved. There is no I/O here.

A tail proves it, and so does a count whose last value cannot go on. Otherwise the client asks a
question: it sends a request with a trigger that the adapter does not know. The adapter refuses
that with its "illegal command" status, which it sends after the rest of the reply. This is proof
only if the refusal cannot be taken for a part of that reply.
"""

from __future__ import annotations

from .codec import AdapterCodec

#: No length or angle is so small without being 0, and none has so many digits before its point.
_TOO_SMALL, _TOO_MANY_DIGITS = 1e-30, 8

_REMEDY = (
    "Tick Need Fixed Tail in the generator, and give the same tail=. Or give quiet=, the seconds "
    "of silence that end a reply: they must be longer than any stall of your network"
)
_REMEDY_FOR_A_PATH = (
    "Generate the adapter with picking and placing poses told apart, and give "
    "pick_and_place=True. Or give quiet=, the seconds of silence that end a reply: they must be "
    "longer than any stall of your network"
)


def require_provable_end(codec: AdapterCodec) -> None:
    """Raise ValueError if a stall of the network could cut this adapter's reply unnoticed."""
    is_hex = codec.adapter.format == "hex"
    if reason := _doubt_in_hex(codec) if is_hex else _doubt_in_ascii(codec):
        remedy = _REMEDY_FOR_A_PATH if codec.is_uncounted_path else _REMEDY
        raise ValueError(f"nothing shows where this adapter's reply ends: {reason}. {remedy}")


def cannot_go_on_with(codec: AdapterCodec, last: bytes, refusal: bytes) -> bool:
    """Tell whether no ASCII field that ends a pose starts with `last` and `refusal` in a row."""
    if codec.last_values:
        return not any(value.startswith(last + refusal) for value in codec.last_values)
    if codec.record[-1] != "number":
        return False  # A label can be any number.
    places = (last + refusal).partition(b".")[2]
    return b"." in last and len(places) > codec.adapter.decimals


def starts_another(field: bytes, values: list[bytes]) -> bool:
    """Tell whether `field` is the start of a longer one of `values`."""
    return any(value != field and value.startswith(field) for value in values)


def _doubt_in_ascii(codec: AdapterCodec) -> str:
    adapter = codec.adapter
    is_bare = not (adapter.tail or codec.has_error_body)
    for code in codec.status_texts:
        if is_bare and starts_another(code, codec.status_texts):
            return f"the status {code.decode()} is also the start of another status"
    if codec.success_tail:
        return ""
    has_fixed_places = adapter.fixed_decimals and adapter.decimals > 0
    if codec.last_values:
        may_go_on = any(starts_another(value, codec.last_values) for value in codec.last_values)
    else:
        may_go_on = codec.record[-1] != "number" or not has_fixed_places
    if not may_go_on and not codec.is_uncounted_path:
        return ""
    if "illegal" not in adapter.statuses:
        return "statuses= has no code for 'illegal', so the adapter cannot be asked"

    refusal = b"%d" % adapter.statuses["illegal"]
    if codec.is_uncounted_path:
        if not has_fixed_places:
            return "its path has neither a count nor a tail, and its numbers have no fixed length"
        # After a closing comma we ask twice, and two refusals in a row must be no number.
        if is_bare and 2 * len(refusal) < _TOO_MANY_DIGITS:
            return "its path has neither a count nor a tail, and its statuses look like numbers"
    elif codec.has_error_body:
        return ""  # The refusal has fields for which the reply has no room.
    if codec.last_values:
        is_plain = all(cannot_go_on_with(codec, value, refusal) for value in codec.last_values)
    else:
        is_plain = codec.record[-1] == "number" and has_fixed_places
    return "" if is_plain else f"its last {codec.record[-1]} may always have one more digit"


def _doubt_in_hex(codec: AdapterCodec) -> str:
    if not codec.is_uncounted_path:
        return ""
    if "illegal" in codec.adapter.statuses:
        number = codec.layout(["number"])
        refusal = codec.hex_refusal(codec.adapter.statuses["illegal"])[: number.size]
        # Read the refusal as the start of one more waypoint, whatever bytes might follow it.
        readings = [number.unpack(refusal.ljust(number.size, rest))[0] for rest in (b"\0", b"\xff")]
        if all(0 < abs(reading) < _TOO_SMALL for reading in readings):
            return ""
    return "its path has no count, and a refusal looks like the start of another waypoint"
