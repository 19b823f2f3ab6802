"""A camera's picture: the BMP file that travels, and its pixels."""

from __future__ import annotations

import os
import struct
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import attrs

from .._values.files import replace_file

if TYPE_CHECKING:
    from numpy import uint8
    from numpy.typing import DTypeLike, NDArray

# "BM", the file's size, where the pixels start, the header's size, the width, the height, the bits
# of a pixel, the compression, and how many colours the palette has.
_HEADER = struct.Struct("<2sI4xIIii2xHI12xI4x")
_FILE_HEADER, _INFO_HEADER = 14, 40


class _Bitmap(NamedTuple):
    """Where the pixels of a BMP file are."""

    width: int
    #: Where each row starts, from the top row down.
    rows: range
    pixel_size: int
    #: The red, green and blue of each 8-bit value. Larger pixels have no palette.
    palette: tuple[bytes, ...]


def _read_header(bmp: bytes) -> _Bitmap:
    if len(bmp) < _HEADER.size or not bmp.startswith(b"BM"):
        raise ValueError("the image is not a BMP file")
    _, size, start, header, width, height, bits, compression, colours = _HEADER.unpack_from(bmp)
    if header < _INFO_HEADER or bits not in (8, 24, 32) or compression:
        raise ValueError("the image is not an uncompressed BMP file of 8, 24 or 32 bits")
    stride = (width * bits + 31) // 32 * 4
    end, table = start + stride * abs(height), _FILE_HEADER + header
    table_end = table + 4 * min(colours or 256, 256) * (bits == 8)
    if width < 1 or not height or start < table_end or max(size, end) > len(bmp):
        raise ValueError(f"the image's BMP header does not fit its {len(bmp):,} bytes")
    rows = range(start, end, stride)
    palette = tuple(bmp[table + at : table_end : 4].ljust(256, b"\0") for at in (2, 1, 0))
    # A positive height means that the file has the bottom row first.
    return _Bitmap(width, rows[::-1] if height > 0 else rows, bits // 8, palette * (bits == 8))


@attrs.frozen(repr=False)
class CameraImage:
    """A picture, as the bytes of a BMP file. Raises ValueError if they are not a whole one.

    It shows in Jupyter. `numpy.asarray(image)` gives uint8 rows from the top down: the shape is
    (height, width) for a grey picture, and (height, width, 3) with red, green and blue for colour.
    """

    bmp: bytes = attrs.field(validator=attrs.validators.instance_of(bytes))

    def __attrs_post_init__(self) -> None:
        _read_header(self.bmp)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> CameraImage:
        """Read a BMP file. Raises ValueError if it is anything else."""
        bmp = Path(path).read_bytes()
        try:
            return cls(bmp)
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    @property
    def width(self) -> int:
        """The width in pixels."""
        return _read_header(self.bmp).width

    @property
    def height(self) -> int:
        """The height in pixels."""
        return len(_read_header(self.bmp).rows)

    @property
    def colour(self) -> bool:
        """Whether a pixel has red, green and blue, and not one grey value."""
        return len(set(_read_header(self.bmp).palette)) != 1

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .bmp or a .png file, whole or not at all. Any other ending raises ValueError."""
        ending = file_ending(path)
        replace_file(Path(path), self.bmp if ending == ".bmp" else self._repr_png_())

    def __repr__(self) -> str:
        return f"<CameraImage {self.width} x {self.height}, {'colour' if self.colour else 'grey'}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[uint8]:
        import numpy

        if copy is False:
            raise ValueError("the pixels of a BMP file cannot be an array without a copy")
        shape = (self.height, self.width, 3) if self.colour else (self.height, self.width)
        return numpy.asarray(numpy.frombuffer(self._pixels(), numpy.uint8).reshape(shape), dtype)

    def _repr_png_(self) -> bytes:
        pixels = self._pixels()
        row = len(pixels) // self.height
        # In a PNG file, each row starts with the number of its filter. 0 is none.
        rows = b"".join(b"\0" + pixels[at : at + row] for at in range(0, len(pixels), row))
        header = struct.pack(">IIBB3x", self.width, self.height, 8, 2 if self.colour else 0)
        chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows, 1), b"IEND"
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            (len(chunk) - 4).to_bytes(4, "big") + chunk + zlib.crc32(chunk).to_bytes(4, "big")
            for chunk in chunks
        )

    def _pixels(self) -> bytearray:
        """Return the rows from the top down, with one grey byte or three colours for each pixel."""
        width, rows, size, palette = _read_header(self.bmp)
        stored = bytearray().join(self.bmp[at : at + width * size] for at in rows)
        if not self.colour:
            return stored.translate(palette[0])
        pixels = bytearray(3 * width * len(rows))
        for at in range(3):  # A BMP file has blue first.
            pixels[at::3] = stored.translate(palette[at]) if palette else stored[2 - at :: size]
        return pixels


def file_ending(path: str | os.PathLike[str]) -> str:
    """Return ".bmp" or ".png", or raise ValueError if a picture cannot be saved under this name."""
    if (ending := Path(path).suffix.lower()) not in (".bmp", ".png"):
        raise ValueError(f"the name of an image file must end in .bmp or .png, not {ending!r}")
    return ending
