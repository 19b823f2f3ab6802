"""Calibration, training, alignment and inspection."""

import pytest

from tests.alignplus.support import HOME, POSE, keys, scripted, sent
from tests.peers import CLOSE
from visionclient import (
    CalibrationFailed,
    CameraFault,
    LinkError,
    NotConverged,
    NothingFound,
    NotReady,
    Pose2D,
    ProtocolError,
    Unreachable,
)
from visionclient.alignplus import calibration_grid
from visionclient.sim import AlignPlusSim

GRID = calibration_grid(HOME, spacing=5, angle=4)
ALIGNED = pytest.approx(HOME, abs=1e-6)

#: Each workflow with `go` as its motion callback, and the keys that it sends.
WORKFLOWS = [
    (lambda ap, go: ap.calibrate_motion_guided(1, GRID, move=go), ["HEB", "HE"]),
    (lambda ap, go: ap.calibrate_vision_guided(0, move=go), ["ACB", "AC"]),
    (lambda ap, go: ap.calibrate("CrossCalib", at=go), ["IC"]),
    (lambda ap, go: ap.train("Features0", at=go), ["TA"]),
    (lambda ap, go: ap.train("Features0", at=go, robot_pose=HOME), ["TT"]),
    (lambda ap, go: ap.align("Features0", 7, part_id="P", at=go), ["LFA"]),
    (lambda ap, go: ap.align_many("Features0", 7, part_id="P", at=go), ["LFA"]),
    (lambda ap, go: ap.inspect("Features0", 7, part_id="P", at=go), ["LFA"]),
]


def on_second_call(action):
    calls = []

    def go(where):
        calls.append(where)
        if len(calls) == 2:
            action()
        return where if isinstance(where, Pose2D) else HOME

    return go


def test_the_grid_has_translations_and_then_rotations():
    grid = calibration_grid((10, 20, 90), spacing=2, angle=6, size=2, turns=2)
    places = [(9, 19, 90), (11, 19, 90), (9, 21, 90), (11, 21, 90)]
    assert list(map(tuple, grid)) == places + [(10, 20, theta) for theta in (84, 87, 93, 96)]
    assert len(GRID) == 13


@pytest.mark.parametrize("wrong", [{"spacing": 0}, {"angle": -1}, {"size": 1}, {"turns": 0}])
def test_a_grid_that_could_not_calibrate_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        calibration_grid(HOME, **{"spacing": 1, "angle": 1, **wrong})


def test_a_new_cell_is_calibrated_trained_and_aligned():
    with AlignPlusSim(ready=False) as sim, sim.client() as ap:

        def align():
            return ap.align("Features0", "Alignment0", part_id="P", at=sim.stage.go_to_step)

        with pytest.raises(NotReady, match="not calibrated"):
            align()
        ap.calibrate_motion_guided("HECalib", GRID, move=sim.stage.move)
        ap.calibrate("CrossCalib", at=sim.stage.go_to_step)
        with pytest.raises(NotReady, match="not trained"):
            align()
        ap.train("Features0")
        sim.place_part((3, 2, -1))
        sim.stage.move(align().pose)
        assert tuple(sim.misalignment) == ALIGNED


@pytest.mark.parametrize("guide", ["motion", "vision"])
def test_hand_eye_calibration_sends_the_poses_really_reached(sim, ap, guide):
    sim.calibrated.clear()
    sim.calibration_poses, sim.stage.error = GRID, (0.25, 0, 0)
    reports = []
    options = {"move": sim.stage.move, "progress": reports.append}
    if guide == "motion":
        reached = ap.calibrate_motion_guided("HECalib", GRID, **options)
    else:
        reached = ap.calibrate_vision_guided("HECalib", **options)
    assert list(reached) == sim.stage.moves == [Pose2D(x + 0.25, y, theta) for x, y, theta in GRID]
    assert sent(sim)[1].endswith(",0,-4.75,-5,0,0,0,0")
    assert sim.calibrated == {"HECalib"}
    total = 13 if guide == "motion" else None
    assert [(r.done, r.total) for r in reports] == [(n, total) for n in range(1, 13)] + [(13, 13)]


def test_a_callback_that_hides_the_stages_error_fails_the_calibration(sim, ap):
    def move(pose):
        sim.stage.move(pose)

    sim.stage.error = (0.25, 0, 0)
    with pytest.raises(CalibrationFailed):
        ap.calibrate_vision_guided(0, move=move)


def test_a_failed_point_never_ends_in_hee(sim, ap):
    sim.faults.status(-11014, on="HE", skip=2)
    with pytest.raises(CameraFault):
        ap.calibrate_motion_guided(1, GRID, move=sim.stage.move)
    assert (keys(sim), len(sim.stage.moves)) == (["HEB", "HE", "HE"], 3)


def test_a_calibration_that_never_ends_is_stopped():
    again = "AC,0,0,0,0,0,0,0,0", "AC,2,0,0,0,0,0,0"
    with (
        scripted(("ACB,2000", "ACB,2,0,0,0,0,0,0"), *[again] * 1000) as (ap, _),
        pytest.raises(ProtocolError, match="1,000 points"),
    ):
        ap.calibrate_vision_guided(0, move=lambda pose: None)


def test_a_general_calibration_visits_each_position(sim, ap):
    sim.stage.positions = {2: (10, 0, 0), 3: (20, 0, 0), 4: (30, 0, 1)}
    reports = []
    reached = ap.calibrate([2, 3, 4], at=sim.stage.go_to_step, progress=reports.append)
    assert sent(sim) == ["IC,1002,10,0,0,0,0,0", "IC,1003,20,0,0,0,0,0", "IC,4,30,0,0,1,0,0"]
    assert list(reached) == sim.stage.moves
    assert [(r.done, r.total, r.detail) for r in reports][-1] == (3, 3, "step 4")


def test_ta_needs_no_pose_from_the_callback(sim, ap):
    visited = []
    ap.train("Features0", at=visited.append)
    assert (visited, sent(sim)) == ([5, 6], ["TA,1005", "TA,6"])


def test_tt_is_followed_by_ttr_and_the_robot_moves_between(sim, ap):
    def go_to_pick():
        assert keys(sim) == ["TT", "TT"]
        return POSE

    for robot_pose in (POSE, go_to_pick):
        sim.clear_commands()
        ap.train("Features0", at=HOME, robot_pose=robot_pose)
        assert sent(sim) == ["TT,1005,0,0,0,0,0,0", "TT,6,0,0,0,0,0,0", "TTR,2006,1.5,-2,0,30,0,0"]


@pytest.mark.parametrize("mode", ["abs", "off"])
def test_align_moves_to_an_absolute_pose_in_either_mode(sim, ap, mode):
    sim.stage.positions = {5: (10, 0, 0), 6: (20, 5, 2)}
    sim.place_part((2, -1, 0))
    reports = []
    options = {"at": sim.stage.go_to_step, "move": sim.stage.move, "progress": reports.append}
    result = ap.align([[5, 6]], 7, part_id="P", mode=mode, **options)
    assert tuple(sim.misalignment) == ALIGNED
    assert result.pose == {"abs": Pose2D(-2, 1, 0), "off": Pose2D(-22, -4, -2)}[mode]
    assert result.corrections == (Pose2D(-22, -4, -2),)
    assert [(r.task, r.done, r.total) for r in reports] == [("Alignment", n, 2) for n in (1, 2)]


@pytest.mark.parametrize("mode", ["abs", "off"])
@pytest.mark.parametrize("asks_the_stage", [False, True])
@pytest.mark.parametrize(("part", "axis"), [((8, 0, 0), 0), ((0, 8, 0), 1), ((0, 0, 8), 2)])
def test_align_repeats_until_it_is_within_tolerance(sim, ap, mode, asks_the_stage, part, axis):
    sim.stage.gain = 0.5
    sim.place_part(part)
    reports = []
    at = sim.stage.go_to_step if asks_the_stage else HOME
    options = {"move": sim.stage.move, "tolerance": (1.5, 1.5), "progress": reports.append}
    result = ap.align("Features0", 7, part_id="P", at=at, mode=mode, **options)
    assert [correction[axis] for correction in result.corrections] == [-8, -4, -2, -1]
    assert (len(sim.stage.moves), sim.misalignment[axis]) == (3, 1)
    assert [(r.done, r.total) for r in reports] == [(1, 5), (2, 5), (3, 5), (4, 4)]


def test_align_gives_up_after_its_rounds(sim, ap):
    sim.gain = 0.1
    with pytest.raises(NotConverged, match="After 3 rounds") as caught:
        ap.align(
            [[5, 6]], 7, part_id="P", at=HOME, move=sim.stage.move, tolerance=(0.01, 1), rounds=3
        )
    assert (len(caught.value.result.corrections), len(sim.stage.moves)) == (3, 2)


def test_a_correction_across_180_degrees_is_small():
    with scripted(("LFGP,6,2007,P,Abs,0,0,0,179.75,0,0", "LFGP,1,1,P,0,0,0,-179.75,0,0")) as (
        ap,
        _,
    ):
        result = ap.align(6, 7, part_id="P", at=(0, 0, 179.75), move=pytest.fail, tolerance=(1, 1))
    assert result.corrections == (Pose2D(0, 0, 0.5),)


def test_align_does_not_move_when_there_is_no_part(sim, ap):
    sim.place_part(None)
    with pytest.raises(NothingFound) as caught:
        ap.align("Features0", 7, part_id="P", at=HOME, move=pytest.fail)
    assert caught.value.task == "Features0"


def test_many_parts_and_inspection_over_two_finders():
    finds = ["LF,1007,P,0,0,0,0,0,0", "LF,8,P,0,0,0,0,0,0", "LF,1009,P,0,0,0,0,0,0"]
    with AlignPlusSim(AlignPlusSim.ASSEMBLY) as sim, sim.client(results_port=None) as ap:
        sim.place_part(HOME)
        sim.regions, sim.measurements = [(1, 0, 0), None, (0, 2, 0)], [(3.5, 1, 2)]
        tray = ap.align_many([[7, 8], "Features1"], 11, part_id="P", at=HOME, regions=[2, 1])
        verdict = ap.inspect(["Features0", [9, 10]], "Alignment0", part_id="P", at=HOME)
        assert sent(sim) == [
            *finds,
            "LFMGP,10,2011,P,0,Abs,0,0,0,0,0,0,,2,1",
            *finds,
            "LFMEA,10,2011,P,1,0,0,0,0,0,0",
        ]
    assert [(region.index, region.pose) for region in tray] == [(2, Pose2D(0, -2, 0)), (1, None)]
    assert (verdict.ok, verdict.values) == (False, (3.5,))


@pytest.mark.parametrize("kind", [RuntimeError, Unreachable, KeyboardInterrupt])
@pytest.mark.parametrize(("workflow", "before"), WORKFLOWS)
def test_an_exception_from_the_motion_callback_ends_the_workflow(sim, ap, workflow, before, kind):
    error = kind("the stage has stalled")

    def stall():
        raise error

    with pytest.raises(kind) as caught:
        workflow(ap, on_second_call(stall))
    assert caught.value is error
    assert keys(sim) == before
    assert ap.align("Features0", 7, part_id="P", at=HOME).part_id == "P"


@pytest.mark.parametrize(("workflow", "before"), WORKFLOWS)
def test_a_workflow_does_not_go_on_over_a_new_connection(sim, ap, workflow, before):
    with pytest.raises(LinkError) as caught:
        workflow(ap, on_second_call(sim.disconnect))
    assert (keys(sim), caught.value.outcome_unknown) == (before, True)


def test_nor_does_the_next_round_of_an_alignment():
    step = "LFGP,6,2007,P,Abs,0,0,0,0,0,0", "LFGP,1,1,P,5,0,0,0,0,0", CLOSE
    with scripted(step) as (ap, peer), pytest.raises(LinkError, match="between two commands"):
        ap.align(6, 7, part_id="P", at=HOME, move=lambda pose: peer.wait(1), tolerance=(1, 1))


def test_close_during_a_move_ends_the_workflow(sim, ap):
    with pytest.raises(LinkError, match="closed"):
        ap.calibrate_motion_guided(1, GRID, move=on_second_call(ap.close))
    assert keys(sim) == ["HEB", "HE"]
