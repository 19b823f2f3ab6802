"""Euler conventions by name or robot brand, and the conversions behind `Pose`, on scipy."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray
    from scipy.spatial.transform import Rotation as Rotation

# scipy's spelling: lower case turns about fixed axes, upper case about the moving ones.
_BRANDS = {
    "xyz": (
        *("FANUC", "Yaskawa", "Denso", "AUBO", "Techman", "Mitsubishi", "Dobot", "Hans", "JAKA"),
        *("FR", "Rokae", "Siasun", "Elite", "Step", "Hyundai", "Flexiv", "Delta", "Topstar"),
        "CGXI",
    ),
    "ZYX": ("ABB", "KUKA", "Nachi", "Epson", "Efort", "Estun", "Inovance"),
    "ZYZ": ("Kawasaki", "Doosan", "Comau", "QJAR"),
    "XYZ": ("Staubli", "Stäubli", "Turin", "ADT"),
}
_BY_BRAND = {brand.casefold(): order for order, brands in _BRANDS.items() for brand in brands}
_THREE_AXES = re.compile("[xyz]{3}|[XYZ]{3}")

#: The conventions of all the robot brands that we know.
USUAL_AXES = tuple(_BRANDS)

#: How far from a true rotation a matrix or a quaternion may be, as rounding leaves it.
TOLERANCE = 0.01


def axes(convention: str) -> str:
    """Return scipy's spelling of a convention that is given so, or by a robot's brand."""
    if not isinstance(convention, str):
        raise TypeError(f"convention must be a str such as 'ZYX' or 'KUKA', not {convention!r}")
    if _THREE_AXES.fullmatch(convention) and convention[1] not in (convention[0], convention[2]):
        return convention
    if convention.casefold() not in _BY_BRAND:
        brands = ", ".join(brand for names in _BRANDS.values() for brand in names)
        raise ValueError(
            f"convention must be three axes ('xyz' fixed, 'ZYX' moving) or one of {brands}; "
            f"not {convention!r}"
        )
    return _BY_BRAND[convention.casefold()]


def rotation_class() -> type[Rotation]:
    """Return scipy's `Rotation`.

    scipy takes half a second to load. A workflow that will need it calls this before it begins.
    """
    from scipy.spatial.transform import Rotation

    kind: type[Rotation] = Rotation
    return kind


def homogeneous(rotation: Rotation, position: Sequence[float]) -> NDArray[float64]:
    """Return the 4 by 4 matrix of a rotation and a position."""
    import numpy

    matrix = numpy.eye(4)
    matrix[:3, :3] = rotation.as_matrix()
    matrix[:3, 3] = position
    return matrix


def from_angles(angles: Sequence[float] | Sequence[Sequence[float]], convention: str) -> Rotation:
    """Return the `Rotation` of three Euler angles in degrees, or of a list of such triples."""
    return rotation_class().from_euler(axes(convention), angles, degrees=True)


def to_angles(rotation: Rotation, convention: str) -> list[float]:
    """Return a `Rotation`'s Euler angles in degrees."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # Each of the equal answers is right.
        return [float(angle) + 0.0 for angle in rotation.as_euler(axes(convention), degrees=True)]


def from_quaternion(quaternion: Sequence[float]) -> Rotation:
    """Return the `Rotation` of (w, x, y, z)."""
    w, x, y, z = quaternion
    if abs(math.hypot(w, x, y, z) - 1) > TOLERANCE:
        raise ValueError(f"a quaternion must have the length 1, not {math.hypot(w, x, y, z):g}")
    return rotation_class().from_quat([x, y, z, w])


def from_vector(vector: Sequence[float]) -> Rotation:
    """Return the `Rotation` of an axis times its angle in radians."""
    # All else here is in degrees, which makes this slip likely.
    angle = math.hypot(*vector)
    if angle > 2 * math.pi + TOLERANCE:
        raise ValueError(f"a rotation vector is in radians, and {angle:g} is more than a full turn")
    return rotation_class().from_rotvec(vector)


def from_matrix(rows: Sequence[Sequence[float]]) -> Rotation:
    """Return the `Rotation` of a 3 by 3 matrix, which must neither scale, shear nor mirror."""
    import numpy

    matrix = numpy.array(rows)
    is_small = abs(matrix).max() < 2  # The product of huge numbers would overflow.
    keeps_shapes = is_small and numpy.allclose(matrix @ matrix.T, numpy.eye(3), atol=TOLERANCE)
    if not keeps_shapes or numpy.linalg.det(matrix) < 0:
        raise ValueError("the matrix is no rotation: it scales, shears or mirrors")
    return rotation_class().from_matrix(matrix)
