"""The two images, and the three small handshakes that each poll serves: pose, exposure, message."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Literal

from ....errors import ProtocolError
from ....link.image import ImageLink
from ...commands import STATUS, on_wire
from ...layout import Layout, signals_of

# The bits of control_output, and those of control_input that answer them.
HEARTBEAT, ACKNOWLEDGE, EXPOSED, DATA_READY, COMPLETE = 1, 2, 4, 8, 16
_ENABLE, _TRIGGER, _RESET_EXPOSURE, _DATA_ACKNOWLEDGE, _RESET_NOTIFY = 1, 2, 4, 8, 16
_ALL_BITS = 31

_SCALE = 10_000  # A pose's values travel as int32, times this.
_VALUES = ("send_pose_num", "target_pose", "do_list", "calib_cam_status")
_MOST_POINTS = 255
_STATUS_CODES = range(1000, 10000)


class SignalMap:
    """Reads and writes one signal in an image, at the place that the layout gives it."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._places = _places(layout)
        # A stored layout may lack this signal. If all others are the vendor's, so is this one.
        standard = _places(Layout.standard())
        if all(self._places[name] == standard[name] for name in layout.outputs):
            self._places["robot_pose_type"] = standard["robot_pose_type"]

    def has(self, name: str) -> bool:
        """Tell whether the image has this signal."""
        return name in self._places

    def data(self, image: bytes, name: str) -> bytes:
        """Return a signal's bytes, or none if the image does not have it."""
        return image[self._places[name]] if name in self._places else b""

    def integer(self, image: bytes, name: str) -> int:
        """Return a whole number. One of a single byte has no sign."""
        data = self.data(image, name)
        return int.from_bytes(data, self.layout.byte_order, signed=len(data) > 1)

    def pose(self, image: bytes) -> list[float]:
        """Return the six values of target_pose."""
        data = self.data(image, "target_pose")
        return [
            int.from_bytes(data[start : start + 4], self.layout.byte_order, signed=True) / _SCALE
            for start in range(0, len(data), 4)
        ]

    def put(self, image: bytearray, name: str, value: int | Sequence[float], what: str) -> None:
        """Write a whole number or a pose. Raises ValueError, which names `what`, if it is large."""
        place, order = self._places[name], self.layout.byte_order
        if isinstance(value, int):
            width = place.stop - place.start
            limit: float = 255 if width == 1 else 2 ** (8 * width - 1) - 1
        else:
            width = 4
            limit = (2**31 - 1) / _SCALE
        try:
            numbers = [value] if isinstance(value, int) else [round(n * _SCALE) for n in value]
            data = b"".join(n.to_bytes(width, order, signed=width > 1) for n in numbers)
        except OverflowError:
            raise ValueError(f"{what} does not fit {name}, which holds up to {limit}") from None
        image[place.start : place.start + len(data)] = data


def _places(layout: Layout) -> dict[str, slice]:
    return {signal.name: slice(signal.offset, signal.end) for signal in signals_of(layout)}


class ImageSignals:
    """The inputs as the last poll saw them, and the outputs that we hold."""

    def __init__(self, link: ImageLink, signal_map: SignalMap, notifications: deque[int]) -> None:
        self.inputs = bytes(signal_map.layout.input_size)
        #: The byte control_input.
        self.control = _ENABLE
        #: The input image at each Data Ready.
        self.taken: list[bytes] = []
        #: Whether Exposure Complete has been seen.
        self.exposed = False
        #: What the outputs held before our first write, until they are shown to be the device's.
        #: After a failure they get that value back.
        self.unproven_outputs: bytes | None = None
        self._link = link
        self._map = signal_map
        self._notifications = notifications
        self._parameters = bytes(signal_map.layout.output_size)
        self._message = 0  # The notification that was showing at the last poll.

    @property
    def bits(self) -> int:
        """The byte control_output."""
        return self.integer("control_output")

    @property
    def status(self) -> int:
        """The status code."""
        return self.integer("status_code")

    @property
    def values(self) -> bytes:
        """The other inputs that an answer changes."""
        return b"".join(self._map.data(self.inputs, name) for name in _VALUES)

    @property
    def shows_a_status(self) -> bool:
        """Whether the inputs look like those of a vision system that has answered a command."""
        return self.status in _STATUS_CODES and self.bits <= _ALL_BITS

    @property
    def is_triggered(self) -> bool:
        """Whether we hold Trigger high."""
        return bool(self.control & _TRIGGER)

    @property
    def is_resetting(self) -> bool:
        """Whether we hold the reset of an exposure or of a notification high."""
        return bool(self.control & (_RESET_EXPOSURE | _RESET_NOTIFY))

    def integer(self, name: str) -> int:
        """Return an input that is a whole number."""
        return self._map.integer(self.inputs, name)

    def read(self) -> None:
        """Read the inputs, and answer nothing."""
        self.inputs = self._link.read()

    def poll(self) -> int:
        """Read the inputs, take and acknowledge what they offer, and return control_output."""
        self.read()
        self._check_byte_order()
        control = self.control & (_ENABLE | _TRIGGER)
        if self.bits & DATA_READY:
            control |= _DATA_ACKNOWLEDGE
            is_new = not self.control & _DATA_ACKNOWLEDGE
            if is_new and len(self.taken) <= _MOST_POINTS:
                self.taken.append(self.inputs)
        if self.bits & EXPOSED:
            control |= _RESET_EXPOSURE
            if not self.control & _RESET_EXPOSURE:
                self.exposed = True
        # A message is known by its value. Our reset falls with the link, and the message may stay.
        if message := self.integer("notify_message"):
            control |= _RESET_NOTIFY
            if message != self._message:
                self._notifications.append(message)
        self._message = message
        self._set(control)
        return self.bits

    def check_outputs(self, found: bytes) -> None:
        """Raise `ProtocolError` if the outputs that we have `found` are some other machine's.

        Ours hold a command. Outputs that are all off show nothing, and become `unproven_outputs`.
        """
        command = self._map.integer(found, "command")
        control = self._map.integer(found, "control_input")
        if (command, control) == (STATUS, _ENABLE | _TRIGGER):
            # A program has been killed, perhaps amid its proof of outputs that were all off.
            self.unproven_outputs = bytes(len(found))
            return
        if command in on_wire("image") and control <= _ALL_BITS:
            return  # If that is the 901 of a proof that broke off, they stay unproven.
        only_enabled = bytearray(len(found))
        self._map.put(only_enabled, "control_input", _ENABLE, "the control byte")
        if any(found) and found != only_enabled:
            raise ProtocolError(
                f"The outputs behind {self._link.name} hold data that are no command for the "
                "vision system, so they may belong to another machine. Nothing was written. Check "
                "output_address= and the layout. If both are right, set these outputs to 0 in the "
                "PLC, and make sure that its program does not write them."
            )
        self.unproven_outputs = found

    def rest(self, parameters: bytes) -> None:
        """Send `parameters`, and lower every bit but Comm Enable."""
        self.control = _ENABLE
        self.set_parameters(parameters)

    def set_parameters(self, parameters: bytes) -> None:
        """Send all outputs but the control byte."""
        self._parameters = parameters
        self._send()

    def set_trigger(self, high: bool) -> None:
        """Raise or lower Trigger."""
        self._set(self.control | _TRIGGER if high else self.control & ~_TRIGGER)

    def _check_byte_order(self) -> None:
        other: Literal["big", "little"] = (
            "little" if self._map.layout.byte_order == "big" else "big"
        )
        swapped = int.from_bytes(self._map.data(self.inputs, "status_code"), other)
        if self.status not in _STATUS_CODES and swapped in _STATUS_CODES:
            raise ProtocolError(
                f"The status reads {self.status}, but is {swapped} in {other}-endian order. Give "
                f'Layout.standard(byte_order="{other}"), or add "byte_order": "{other}" to your '
                "layout file."
            )

    def _set(self, control: int) -> None:
        if control != self.control:
            self.control = control
            self._send()

    def _send(self) -> None:
        # After a failure or `close`, a device that wakes up must not find a trigger waiting.
        rest = self.unproven_outputs or self._outputs(_ENABLE)
        self._link.write(self._outputs(self.control), rest)

    def _outputs(self, control: int) -> bytes:
        image = bytearray(self._parameters)
        self._map.put(image, "control_input", control, "the control byte")
        return bytes(image)


def is_complete(bits: int) -> bool:
    """Tell whether Command Complete is high, with no handshake for a trigger or a pose open."""
    return bits & (ACKNOWLEDGE | DATA_READY | COMPLETE) == COMPLETE
