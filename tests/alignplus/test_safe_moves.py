"""The stage goes nowhere that it should not, and a calibration is not replaced by a bad one."""

import pytest

from tests.alignplus.support import HOME, keys, until
from visionclient import AlignPlus, Limits, NotConverged, NothingFound, OutOfBounds, Pose2D, Unsafe
from visionclient.alignplus import calibration_grid

TRAVEL = Limits(x=(-20, 20), y=(-20, 20), theta=(-5, 5))
GRID = calibration_grid(HOME, spacing=5, angle=4)
FINE = {"part_id": "P", "tolerance": (0.01, 0.01)}


@pytest.fixture
def limited(sim):
    with sim.client(limits=TRAVEL) as client:
        yield client


@pytest.mark.parametrize("mode", ["abs", "off"])
@pytest.mark.parametrize(("part", "axis"), [((1008, 0, 0), "x"), ((0, 0, 170), "theta")])
def test_no_pose_outside_the_limits_is_returned_or_moved_to(sim, limited, part, axis, mode):
    sim.place_part(part)
    for call in (
        lambda: limited.align("Features0", 7, part_id="P", at=HOME, mode=mode, move=pytest.fail),
        lambda: limited.align("Features0", 7, at=HOME, mode=mode, move=pytest.fail, **FINE),
        lambda: limited.get_pose(7, "P", HOME, mode=mode),
        lambda: limited.get_pose_async(7, "P", HOME, mode=mode).result(),
        lambda: limited.get_poses(7, "P", HOME, mode=mode),
    ):
        limited.inspect("Features0", 7, part_id="P", at=HOME)
        with pytest.raises(OutOfBounds, match=f"{axis} must be"):
            call()


def test_an_offset_is_judged_where_it_ends(sim, limited):
    sim.stage.move((18, 0, 0))
    sim.place_part((15, 0, 0))
    assert limited.align("Features0", 7, part_id="P", at=sim.stage.pose, mode="off").pose.x == -33


def test_the_regions_inside_the_limits_are_in_the_error(sim, limited):
    sim.place_part(HOME)
    sim.regions = [(1, 0, 0), (30, 0, 0), None]
    with pytest.raises(OutOfBounds, match="Region 1") as caught:
        limited.align_many("Features0", 7, part_id="P", at=HOME)
    assert [(region.index, bool(region)) for region in caught.value.partial] == [
        (0, True),
        (2, False),
    ]


def test_a_calibration_stays_inside_the_limits(sim, limited):
    sim.calibration_poses = poses = [HOME, (0, 0, 6)]
    with pytest.raises(OutOfBounds):
        limited.calibrate_motion_guided(1, poses, move=pytest.fail)
    with pytest.raises(OutOfBounds):
        limited.calibrate_vision_guided(0, move=sim.stage.move)
    assert (keys(sim), sim.stage.moves) == (["ACB", "AC"], [Pose2D(*HOME)])
    sim.calibration_poses = poses[::-1]
    with pytest.raises(OutOfBounds):
        limited.begin_auto_calibration(0)


def test_limits_that_cannot_judge_a_stage_are_refused_at_once():
    with pytest.raises(Unsafe, match="z"):
        AlignPlus.tcp("127.0.0.1", 1, limits=Limits(z=(0, 1)))


@pytest.mark.parametrize("tolerance", [None, (0.01, 0.01)])
@pytest.mark.parametrize("part", [(2.1, 0, 0), (0, 0, 1.1)])
def test_a_correction_over_the_maximum_is_not_made(sim, ap, part, tolerance):
    options = {"part_id": "P", "at": HOME, "tolerance": tolerance, "max_correction": (2, 1)}
    sim.place_part(part)
    with pytest.raises(OutOfBounds, match=r"max_correction=\(2, 1\)"):
        ap.align("Features0", 7, move=pytest.fail, **options)
    sim.place_part((1.9, 0, 0.9))
    ap.align("Features0", 7, move=sim.stage.move, **options)
    assert tuple(sim.misalignment) == pytest.approx(HOME, abs=1e-6)


def test_nor_are_small_corrections_that_add_up_to_it(sim, ap):
    sim.gain = 0.5
    sim.place_part((3, 0, 0))
    with pytest.raises(OutOfBounds):
        ap.align("Features0", 7, at=HOME, move=sim.stage.move, max_correction=(2, 1), **FINE)
    assert sim.stage.moves == [Pose2D(-1.5, 0, 0)]


@pytest.mark.parametrize(("part", "scale"), [((1, 0, 0), (-1, 1, 1)), ((0, 0, 1), (1, 1, -1))])
def test_a_reversed_axis_moves_the_stage_only_once(sim, ap, part, scale):
    sim.axis_scale = scale
    sim.place_part(part)
    with pytest.raises(NotConverged, match="has grown") as caught:
        ap.align("Features0", 7, at=HOME, move=sim.stage.move, **FINE)
    assert (len(sim.stage.moves), len(caught.value.result.corrections)) == (1, 2)


def test_the_sideways_move_that_a_turn_causes_is_no_divergence(sim, ap):
    sim.calibration_error = (40, 0, 0)
    ap.train("Features0")
    sim.place_part((1.5, -0.8, 2.6))
    result = ap.align("Features0", 7, at=HOME, move=sim.stage.move, **FINE)
    assert len(result.corrections) == 3


def test_nor_is_noise(sim, ap):
    sim.place_part(HOME)
    sim.set_noise(0.01, 0.01, seed=1)
    for _ in range(6):
        ap.align("Features0", 7, at=sim.stage.pose, move=sim.stage.move, rounds=100, **FINE)
    assert len(sim.stage.moves) > 6


@pytest.mark.parametrize(
    "reported",
    [
        lambda pose: [value / 2 for value in pose],
        lambda pose: (15, 15, 3),
        lambda pose: (pose.x / 1000, pose.y / 1000, pose.theta),
        lambda pose: (pose.x, pose.y, 0),
    ],
    ids=["half way", "elsewhere", "metres", "not turned"],
)
def test_a_single_move_must_arrive(sim, ap, reported):
    sim.place_part((2, -1, 0.5))
    with pytest.raises(NotConverged, match="and reports"):
        ap.align("Features0", 7, part_id="P", at=HOME, move=reported)
    sim.stage.error = (0.05, 0.05, 0.01)
    ap.align("Features0", 7, part_id="Q", at=HOME, move=sim.stage.move)


def test_a_shuttles_travel_does_not_excuse_a_miss(sim, ap):
    sim.stage.positions = {5: (-50, 0, 0), 6: (50, 0, 0)}
    with pytest.raises(NotConverged, match="and reports"):
        ap.align("Features0", 7, part_id="P", at=sim.stage.go_to_step, move=lambda _: (11, 0, 0))


@pytest.mark.parametrize("part", [(2, -1, 0.5), (0.05, 0, 0)])
@pytest.mark.parametrize("returns", [lambda pose: None, lambda pose: pose], ids=["None", "echo"])
def test_a_stage_that_stays_is_noticed_though_move_does_not_tell(sim, ap, returns, part):
    sim.place_part(part)
    with pytest.raises(NotConverged, match=r"as before|still not within"):
        ap.align("Features0", 7, at=sim.stage.go_to_step, move=returns, **FINE)


def test_a_stage_that_falls_short_converges_though_move_does_not_tell(sim, ap):
    def move(pose):
        sim.stage.move(pose)

    sim.place_part((2, -1, 0.5))
    sim.stage.gain = 0.5
    ap.align("Features0", 7, at=sim.stage.go_to_step, move=move, rounds=10, **FINE)
    assert tuple(sim.misalignment) == pytest.approx((0, 0, 0), abs=0.01)


def test_a_tolerance_above_the_largest_correction_is_a_mix_up(sim, ap):
    limits = {"tolerance": (5, 2), "max_correction": (0.01, 0.01)}
    with pytest.raises(ValueError, match="mix-up"):
        ap.align("Features0", 7, part_id="P", at=HOME, move=pytest.fail, **limits)
    assert not sim.commands


def test_near_camera_positions_and_a_tolerance_that_ignores_the_angle_are_sound(sim, ap):
    sim.place_part((2, -1, 0.5))
    sim.stage.positions = {5: (0, 0, 0), 6: (1.2, 0, 0)}
    limits = {"tolerance": (0.5, 180), "max_correction": (5, 2)}
    ap.align("Features0", 7, part_id="P", at=sim.stage.go_to_step, move=sim.stage.move, **limits)
    assert tuple(sim.misalignment) == pytest.approx((0, 0, 0), abs=0.01)


def test_a_relative_move_is_not_repeated_once_it_has_gone_astray(sim, ap):
    sim.place_part((6, 0, 0))
    sim.stage.move((-1, 0, 0))
    with pytest.raises(NotConverged, match="takes an absolute pose"):
        ap.align("Features0", 7, at=sim.stage.go_to_step, move=sim.stage.move_by, **FINE)
    assert [pose.x for pose in sim.stage.moves] == [-1, -7, -13]


@pytest.mark.parametrize("scale", [0, 0.001], ids=["constant", "metres"])
@pytest.mark.parametrize("tolerance", [(0.01, 0.01), (0.3, 0.1)])
def test_a_wrong_at_gives_no_wrong_pose(sim, ap, scale, tolerance):
    def at(step):
        x, y, theta = sim.stage.pose
        return x * scale, y * scale, theta if scale else 0

    sim.place_part((2, -1, 0.5))
    with pytest.raises(NotConverged, match="but at= reports"):
        ap.align("Features0", 7, part_id="P", at=at, move=sim.stage.move, tolerance=tolerance)


def test_a_turn_may_move_the_stage_sideways(sim, ap):
    def move(pose):
        drift = 0.05 * (pose.theta - sim.stage.pose.theta)
        return sim.stage.move((pose.x + drift, pose.y, pose.theta))

    sim.place_part((0, 0, 3))
    assert len(ap.align("Features0", 7, at=HOME, move=move, **FINE).corrections) == 3


def test_a_repeatability_check_names_the_move_that_failed(sim, ap):
    sim.stage.gain = 0
    with pytest.raises(Unsafe, match=r"sent to Pose2D\(x=3"):
        ap.repeatability("Features0", 7, part_id="P", at=HOME, move=sim.stage.move, away=(3, 0, 0))


def test_a_finder_in_the_place_of_the_computing_task_is_named(ap):
    with pytest.raises(ValueError, match=r"Features0 .* is no computing task"):
        ap.align("Alignment0", "Features0", part_id="P", at=HOME)


def test_a_stage_that_never_moves_is_noticed(sim, ap):
    sim.stage.gain = 0
    with pytest.raises(NotConverged, match="is still at"):
        ap.align("Features0", 7, part_id="P", at=HOME, move=sim.stage.move)
    with pytest.raises(Unsafe, match="was sent to"):
        ap.calibrate_motion_guided(
            1, calibration_grid(HOME, spacing=1, angle=1), move=sim.stage.move
        )
    with pytest.raises(Unsafe, match="was sent to"):
        ap.calibrate_vision_guided(0, move=sim.stage.move)
    assert not {"HEE", "AC"} & set(keys(sim))


def test_too_little_rotation_is_noticed_before_hee(sim, ap):
    with pytest.raises(Unsafe, match=r"only 0\.40 degrees.*min_rotation"):
        ap.calibrate_motion_guided(
            1, calibration_grid(HOME, spacing=5, angle=0.2), move=pytest.fail
        )
    assert keys(sim) == []
    with pytest.raises(Unsafe, match="HEE was not sent"):
        ap.calibrate_motion_guided(1, GRID, move=sim.stage.move, at=lambda step: HOME)
    assert "HEE" not in keys(sim)


@pytest.mark.parametrize(
    ("first", "last"),
    [
        (lambda ap: ap.begin_hand_eye(1), lambda ap: ap.end_hand_eye(1)),
        (lambda ap: ap.begin_auto_calibration(0), lambda ap: ap.continue_auto_calibration(0, HOME)),
        (
            lambda ap: ap.calibrate_at(3, HOME, acquire_only=True),
            lambda ap: ap.calibrate_at(4, HOME),
        ),
        (lambda ap: ap.train_alignment(5, acquire_only=True), lambda ap: ap.train_alignment(6)),
        (lambda ap: ap.raw("TA,1005"), lambda ap: ap.raw("TA,6")),
    ],
)
@pytest.mark.parametrize("options", [{}, {"application": None}])
def test_single_set_up_commands_do_not_go_on_after_a_restart(sim, first, last, options):
    with sim.client(**options) as ap:
        first(ap)
        sim.restart()
        until(lambda: not ap._wire.link.is_alive())
        for _ in range(2):
            with pytest.raises(Unsafe, match="Begin again"):
                last(ap)
        assert len(sim.commands) == 1
        ap.train([5, 6])


def test_nor_does_ttr_follow_a_failed_tt(sim, ap):
    sim.place_part(None)
    ap.train_target(5, HOME)
    with pytest.raises(NothingFound):
        ap.train_target(6, HOME)
    with pytest.raises(Unsafe, match="Begin again"):
        ap.train_robot(6, HOME)
