"""The statistics, against figures worked out by hand and against scipy."""

import pickle
import random

import pytest
from matplotlib import pyplot
from scipy.spatial.transform import Rotation

from visionclient import Pose, Pose2D, Unsafe
from visionclient.accuracy import spread
from visionclient.display import plot_spread

ACROSS_180 = spread("Check", [Pose2D(0, 0, 179), Pose2D(3, 4, -179), Pose2D(6, 8, 540)])


def turned(*angles):
    return [Pose(0, 0, 0, *each) for each in angles]


def test_distances_and_angles_that_wrap():
    assert [item.mm for item in ACROSS_180] == [5, 0, 5]
    assert [item.degrees for item in ACROSS_180] == pytest.approx([1, 1, 0])
    assert (ACROSS_180.rms_mm, ACROSS_180.rms_degrees) == pytest.approx((4.0825, 0.8165), abs=1e-4)
    assert [ACROSS_180.within(*at) for at in [(5, 1.01), (4.9, 2), (6, 0.9)]] == [
        True,
        False,
        False,
    ]
    assert pickle.loads(pickle.dumps(ACROSS_180)) == ACROSS_180


@pytest.mark.parametrize("axes", ["xyz", "ZYX", "ZYZ", "XYZ", "zxz", "YXZ"])
def test_euler_angles_agree_with_scipy(axes):
    source = random.Random(1)
    for middle in [(180, 0, 180), (10, 90, -20), (-179, 179, 35)]:
        angles = [[source.gauss(angle, 2) for angle in middle] for _ in range(8)]
        turns, poses = Rotation.from_euler(axes, angles, degrees=True), turned(*angles)
        for references, start in ((None, turns.mean()), (poses[::-1], turns[::-1])):
            right = (turns * start.inv()).magnitude() * 57.29577951
            ours = [item.degrees for item in spread("", poses, references, axes)]
            assert ours == pytest.approx(right, abs=2e-3)


@pytest.mark.parametrize(
    ("brand", "same"),
    [("KUKA", [(10, 20, 30), (190, 160, 210)]), ("Kawasaki", [(0, 180, 0), (70, 180, 70)])],
)
def test_two_spellings_of_one_orientation_need_the_convention(brand, same):
    assert spread("", turned(*same), convention=brand).max_degrees < 1e-9
    with pytest.raises(Unsafe, match="convention="):
        spread("", turned(*same))


def test_without_a_convention_no_angle_is_too_small():
    poses = turned((179.8, 40, 0.2), (-179.9, 40.1, 0.6), (180, 39.9, -0.3))
    known = [spread("", poses, convention=brand) for brand in ("ABB", "FANUC", "Doosan", "Turin")]
    assert max(s.max_degrees for s in known) == spread("", poses).max_degrees < 1


def test_the_table_and_the_plot():
    record = {"x": 0, "y": 0, "theta": 179, "dx": -3, "dy": -4, "dz": None, "mm": 5, "degrees": 1}
    assert ACROSS_180.to_records()[0] == pytest.approx(record)
    assert "5.00 mm and 1.00 degrees" in ACROSS_180._repr_html_()
    pyplot.switch_backend("agg")
    figure = plot_spread(ACROSS_180, tolerance=(2, 0.5)).figure
    figure.draw_without_rendering()
    pyplot.close(figure)
    heights = [bar.get_height() for side in figure.axes for bar in side.patches]
    assert heights == pytest.approx([5, 0, 5, 1, 1, 0])
    assert [side.lines[0].get_ydata()[0] for side in figure.axes] == [2, 0.5]
