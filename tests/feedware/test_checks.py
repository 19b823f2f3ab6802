import pytest

from visionclient import Pose2D, Unsafe
from visionclient.accuracy import feeder_fit
from visionclient.sim import FeedWareSim
from visionclient.sim.motion import compose

VIEWS = [(x, y, angle) for x, y in [(100, 50), (200, 50), (150, -50)] for angle in (0, 180)]


@pytest.fixture
def cell():
    with FeedWareSim(repeat_task=True) as sim, sim.client(settle=0) as fw:
        sim.parts, sim.parts_stay = [(150, 0, 180)], True
        sim.set_noise(0.02, 0.05)
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            yield sim, feeder


def test_repeatability_of_a_part_that_lies_where_the_angle_wraps(cell):
    result = cell[1].repeatability(8)
    assert len(result) == 8
    assert result.within(0.15, 0.3)
    assert not result.within(0.002, 0.3)


def jaws(sim, tool=(0, 0, 0)):
    """They centre the part, so it lies where the tool really is."""

    def move_part(source, view):
        assert sim.pick_signal
        sim.parts = [compose(view, Pose2D(*tool))]

    return move_part


def suction(sim):
    """The part keeps the place in the gripper that it got at the pick."""

    def move_part(source, view):
        (part,) = sim.parts
        beside = Pose2D(part.x - source.x, part.y - source.y, part.theta % 360)
        sim.parts = [compose(view, compose(Pose2D(0, 0, -source.theta), beside))]

    return move_part


def test_a_good_cell_with_jaws_passes(cell):
    sim, feeder = cell
    good = feeder.check_calibration(jaws(sim), VIEWS, gripper="centring")
    assert (good.cause, good.within(0.3, 0.2)) == ("good", True)


def test_a_suction_cup_passes_only_with_a_touch(cell):
    sim, feeder = cell
    blind = feeder.check_calibration(suction(sim), VIEWS, gripper="suction")
    assert (blind.not_measured, blind.within(99, 99)) == (("tool offset", "angle offset"), False)
    assert "reference=" in blind.advice
    (part,) = sim.parts
    touched = feeder.check_calibration(suction(sim), VIEWS, gripper="suction", reference=part)
    assert (touched.cause, touched.within(0.7, 0.4)) == ("good", True)


@pytest.mark.parametrize(
    ("touched", "cause", "mm", "degrees"),
    [((10, 18, 90), "tool", 2, 0), ((10, 20, 87), "angle", 0, 3), ((10, 20), "good", 0, 0)],
)
def test_a_touch_shows_what_a_suction_cup_hides(touched, cause, mm, degrees):
    seen = [Pose2D(10, 20, 90), *(Pose2D(*view) for view in VIEWS)]
    moves = list(map(feeder_fit.Move, seen, seen[1:], seen[1:]))
    check = feeder_fit.judge(moves, "suction", feeder_fit.Touch(seen[0], touched), "")
    assert (check.cause, check.not_measured) == (cause, ())
    assert (check.error_mm, check.error_degrees) == pytest.approx((mm, degrees), abs=1e-3)
    assert check.figures["tool offset in x"].value == pytest.approx(mm, abs=1e-3)  # The part's x.


@pytest.mark.parametrize(
    "options", [{"gripper": "magnet"}, {"gripper": "suction", "reference": (1, 2, 3, 4)}]
)
def test_a_wrong_argument_is_refused_before_the_arm_moves(cell, options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        cell[1].check_calibration(pytest.fail, VIEWS, **options)


@pytest.mark.parametrize("gripper", [jaws, suction])
def test_a_turned_camera_is_named_whichever_gripper_is_stated(cell, gripper):
    sim, feeder = cell
    sim.calibration_error = (0, 0, 1)
    bad = feeder.check_calibration(gripper(sim), VIEWS, gripper="centring")
    assert bool(bad.not_measured) == (gripper is suction)
    assert (bad.cause, "turned" in bad.advice) == ("mount", True)
    assert bad.error_mm == pytest.approx(3.6, abs=0.1)  # 1 degree at 206 mm.
    assert (bad.error_degrees, bad.figures["turn"].value) == pytest.approx((1, 1), abs=0.1)


def test_scale_and_tool_offset_are_told_apart(cell):
    sim, feeder = cell
    check = feeder.check_calibration(jaws(sim, (1.5, -0.5, 0)), VIEWS, gripper="centring")
    assert (check.cause, check.error_mm) == ("tool", pytest.approx(1.58, abs=0.1))
    sim.calibration_scale = 1.02
    check = feeder.check_calibration(jaws(sim, (0.5, 0, 0)), VIEWS, gripper="centring")
    found = [check.figures[name].value for name in ("scale", "turn", "tool offset in x")]
    assert (check.cause, found) == ("scale", pytest.approx([2, 0, 0.5], abs=0.05))


@pytest.mark.parametrize(
    ("see", "cause"),
    [
        (lambda x, y, theta: (x + 2, y, theta), "mount"),
        (lambda x, y, theta: (x, y, theta + 3), "angle"),
        (lambda x, y, theta: (x, -y, -theta), "unexplained"),
        (lambda x, y, theta: (x, y, theta % 180), "unexplained"),
    ],
)
def test_other_faults_do_not_pass(see, cause):
    views = [Pose2D(*view) for view in VIEWS]
    seen = [Pose2D(*see(*view)) for view in views]
    moves = list(map(feeder_fit.Move, seen[-1:] + seen, views, seen))
    check = feeder_fit.judge(moves, "centring", None, "")
    assert (check.cause, check.within(1, 1)) == (cause, False)


@pytest.mark.parametrize(
    "views",
    [
        [(100, 50, 0), (200, 50, -90), (200, -50, 180), (100, -50, 90)],
        [(x, y, 0) for x, y, _ in VIEWS[::2]] + [(0, 0, 0)],
        [(100, 50, angle) for angle in (0, 90, 180, 270)],
    ],
)
def test_views_that_cannot_tell_the_faults_apart_are_refused(cell, views):
    with pytest.raises(Unsafe, match="two opposite angles"):
        cell[1].check_calibration(pytest.fail, views, gripper="suction")


def test_repeatability_with_the_robot_lays_the_part_back(cell):
    goals = []
    result = cell[1].repeatability(3, move_part=lambda source, goal: goals.append(goal))
    assert goals == [result[0].pose] * 2


def test_a_move_that_fails_leaves_the_signal_high(cell):
    sim, feeder = cell
    with pytest.raises(Unsafe, match="move_part returned False"):
        feeder.check_calibration(lambda source, view: False, VIEWS, gripper="suction")
    assert sim.pick_signal


def test_a_second_part_is_refused_before_the_arm_moves():
    with FeedWareSim(multi_pick=True) as sim, sim.client(settle=0) as fw:
        with fw.production("washer.job", pick_signal=sim.set_pick_signal) as feeder:
            with pytest.raises(Unsafe, match="two parts"):
                feeder.check_calibration(pytest.fail, VIEWS, gripper="suction")
        assert not sim.pick_signal
