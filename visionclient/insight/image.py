"""A camera's picture: the BMP file that travels, and its pixels."""

from __future__ import annotations

import io
import os
import struct
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from .._values.files import read_bytes, replace_file

if TYPE_CHECKING:
    from numpy import uint8
    from numpy.typing import DTypeLike, NDArray
    from PIL.Image import Image

_MAX_BYTES = 256 << 20
_MAX_PIXELS = 80_000_000
#: The bits of a pixel and the compression, in the header of a BMP file.
_BMP_FORM = struct.Struct("<28xHI")
_GREY_MODES = ("1", "L", "LA")
_COLOUR_MODES = ("P", "PA", "RGB", "RGBA", "CMYK")


@attrs.frozen(repr=False)
class CameraImage:
    """A picture, as the bytes of a BMP file. Raises ValueError if they are not a whole one.

    It shows in Jupyter. `numpy.asarray(image)` gives uint8 rows from the top down: the shape is
    (height, width) for a grey picture, and (height, width, 3) with red, green and blue for colour.
    """

    bmp: bytes = attrs.field(validator=attrs.validators.instance_of(bytes))
    #: The size in pixels.
    width: int = attrs.field(init=False)
    height: int = attrs.field(init=False)
    #: Whether a pixel has red, green and blue, and not one grey value.
    colour: bool = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        pixels = self._pixels()
        object.__setattr__(self, "width", pixels.width)
        object.__setattr__(self, "height", pixels.height)
        object.__setattr__(self, "colour", pixels.mode == "RGB")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> CameraImage:
        """Read a BMP, PNG or JPEG file of up to 256 MiB and 80 megapixels, or raise ValueError."""
        data = read_bytes(path, _MAX_BYTES)
        try:
            return cls(bmp_for_camera(data))
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .bmp or a .png file, whole or not at all. It replaces a file of that name.

        Any other ending raises ValueError.
        """
        data = self.bmp if file_ending(path) == ".bmp" else self._repr_png_()
        replace_file(Path(path), data)

    def __repr__(self) -> str:
        return f"<CameraImage {self.width} x {self.height}, {'colour' if self.colour else 'grey'}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[uint8]:
        import numpy

        if copy is False:
            raise ValueError("the pixels of a BMP file cannot be an array without a copy")
        return numpy.array(self._pixels(), dtype)

    def _repr_png_(self) -> bytes:
        return _encode(self._pixels(), "PNG")

    def _pixels(self) -> Image:
        return _decode(self.bmp, ["BMP"])


def bmp_for_camera(image: CameraImage | bytes | str | os.PathLike[str]) -> bytes:
    """Return a picture as a camera takes it: a BMP file of 8, 24 or 32 bits, not compressed."""
    if isinstance(image, (str, os.PathLike)):
        return CameraImage.from_file(image).bmp
    data = image.bmp if isinstance(image, CameraImage) else bytes(memoryview(image))
    pixels = _decode(data, ["BMP", "PNG", "JPEG"])
    if data.startswith(b"BM") and len(data) >= _BMP_FORM.size:
        bits, compression = _BMP_FORM.unpack_from(data)
        if bits in (8, 24, 32) and not compression:
            return data
    return _encode(pixels, "BMP")


def file_ending(path: str | os.PathLike[str]) -> str:
    """Return ".bmp" or ".png", or raise ValueError if a picture cannot be saved under this name."""
    ending = Path(path).suffix.lower()
    if ending not in (".bmp", ".png"):
        raise ValueError(f"the name of an image file must end in .bmp or .png, not {ending!r}")
    return ending


def _decode(data: bytes, formats: list[str]) -> Image:
    """Return a file's pixels, in Pillow's mode "L" or "RGB". Raises ValueError."""
    import PIL.Image

    too_large = f"the image has more than {_MAX_PIXELS // 10**6} megapixels"
    try:
        picture = PIL.Image.open(io.BytesIO(data), formats=formats)
        if picture.width * picture.height <= _MAX_PIXELS:
            picture.load()
    except PIL.UnidentifiedImageError:
        raise ValueError(f"the image is not a {' or '.join(formats)} file") from None
    except (PIL.Image.DecompressionBombError, PIL.Image.DecompressionBombWarning):
        raise ValueError(too_large) from None
    except (OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"the image is damaged or cut short ({error})") from None
    if picture.width * picture.height > _MAX_PIXELS:
        raise ValueError(too_large)
    if picture.mode not in _GREY_MODES + _COLOUR_MODES:
        raise ValueError("the image has more than 8 bits for a grey value. Save it with 8")
    picture.info.pop("transparency", None)  # A camera's picture has none.
    return picture.convert("L" if _is_grey(picture) else "RGB")


def _is_grey(picture: Image) -> bool:
    if picture.mode == "P":
        palette = picture.getpalette() or []
        red, green, blue = palette[0::3], palette[1::3], palette[2::3]
        return red == green and green == blue
    return picture.mode in _GREY_MODES


def _encode(pixels: Image, file_format: str) -> bytes:
    file = io.BytesIO()
    pixels.save(file, file_format, compress_level=1)
    return file.getvalue()
