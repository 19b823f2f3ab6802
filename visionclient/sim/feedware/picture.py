"""The camera's picture of the feeder: dark parts on a backlight, as a BMP file."""

from __future__ import annotations

import math
import struct

import attrs

from ...geometry import Pose2D

_HEADERS = struct.Struct("<2sI4xI" + "IiiHHIIiiII")
_INFO_SIZE = 40
_GREYS = b"".join(bytes([grey, grey, grey, 0]) for grey in range(256))
#: The pixel of each surface: in grey, and as blue, green and red.
_LIT = {False: bytes([230]), True: bytes([250, 235, 225])}
_PART = {False: bytes([60]), True: bytes([30, 110, 150])}
_UNLIT = {False: bytes([10]), True: bytes([10, 10, 10])}
#: A part is a disc with a hole, which lies in the direction of its angle. All in mm.
_RADIUS, _HOLE_RADIUS, _HOLE_OFFSET = 4.0, 1.0, 2.4


@attrs.frozen
class Scene:
    """All that decides a picture. It is drawn only when somebody asks for the pixels."""

    size: tuple[int, int]
    colour: bool
    #: The lowest and highest x, and the lowest and highest y, that the picture must show.
    view: tuple[float, ...]
    backlight: bool
    parts: tuple[Pose2D, ...]

    @property
    def pixels_per_mm(self) -> float:
        left, right, bottom, top = self.view
        return min(self.size[0] / (right - left), self.size[1] / (top - bottom))

    def to_pixels(self, x: float, y: float) -> tuple[float, float]:
        """Return the column and the row. (0, 0) is the centre of the top left pixel."""
        left, right, bottom, top = self.view
        return (
            (self.size[0] - 1) / 2 + (x - (left + right) / 2) * self.pixels_per_mm,
            (self.size[1] - 1) / 2 - (y - (bottom + top) / 2) * self.pixels_per_mm,
        )

    def draw(self) -> bytes:
        """Return a BMP file: 8 bits with a grey palette, or 24 bits, the bottom row first."""
        width, height = self.size
        ground = (_LIT if self.backlight else _UNLIT)[self.colour]
        row = ground * width + bytes(-len(ground) * width % 4)
        pixels = bytearray(row) * height
        for x, y, theta in self.parts if self.backlight else ():
            cos, sin = math.cos(math.radians(theta)), math.sin(math.radians(theta))
            hole = x + _HOLE_OFFSET * cos, y + _HOLE_OFFSET * sin
            self._disc(pixels, (x, y), _RADIUS, _PART[self.colour])
            self._disc(pixels, hole, _HOLE_RADIUS, ground)
        palette = b"" if self.colour else _GREYS
        start = _HEADERS.size + len(palette)
        file = (b"BM", start + len(pixels), start)
        info = (_INFO_SIZE, width, height, 1, 8 * len(ground), 0, len(pixels), 0, 0)
        return b"".join([_HEADERS.pack(*file, *info, len(palette) // 4, 0), palette, pixels])

    def _disc(self, pixels: bytearray, centre: tuple[float, float], mm: float, ink: bytes) -> None:
        width, height = self.size
        column, middle = self.to_pixels(*centre)
        radius = mm * self.pixels_per_mm
        stride = len(pixels) // height
        top, bottom = math.ceil(middle - radius), math.floor(middle + radius)
        for row in range(max(top, 0), min(bottom + 1, height)):
            half = math.sqrt(max(radius**2 - (row - middle) ** 2, 0))
            first = max(math.ceil(column - half), 0)
            count = min(math.floor(column + half) + 1, width) - first
            if count > 0:
                start = (height - 1 - row) * stride + first * len(ink)
                pixels[start : start + count * len(ink)] = ink * count


def is_bmp(data: bytes) -> bool:
    """Tell whether `data` is a whole BMP file of 8, 24 or 32 bits that is not compressed."""
    if len(data) < _HEADERS.size:
        return False
    mark, size, start, _, width, height, _, bits, compression, *_ = _HEADERS.unpack_from(data)
    pixels = (width * bits + 31) // 32 * 4 * abs(height)
    whole = size == len(data) and pixels > 0 and _HEADERS.size <= start <= size - pixels
    return bool(mark == b"BM" and bits in (8, 24, 32) and compression == 0 and whole)
