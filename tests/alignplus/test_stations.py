"""The guard on features judges the finders that a computation uses, and no others."""

import pytest

from tests.alignplus.support import HOME, scripted
from visionclient import NothingFound, Pose2D, Unsafe

AT = "0,0,0,0,0,0"


def strict(*steps):
    return scripted(*steps, external_finds=False)


def lf(encoded, part, status=1):
    return f"LF,{encoded},{part},{AT}", f"LF,{status},1,{part}"


def lfgp(finder, task, part):
    return f"LFGP,{finder},{2000 + task},{part},Abs,{AT}", f"LFGP,1,1,{part},{task},0,0,0,0,0"


def align(ap, finders, task, part):
    assert ap.align(finders, task, part_id=part, at=HOME).pose == Pose2D(task, 0, 0)


def test_a_part_goes_on_to_the_next_station_while_the_first_has_another():
    gp = f"GP,2011,A,Off,{AT}", "GP,1,1,A,11,0,0,0,0,0"
    with strict(lfgp(5, 10, "A"), lfgp(5, 10, "B"), lfgp(6, 11, "A"), gp) as (ap, _):
        align(ap, 5, 10, "A")
        align(ap, 5, 10, "B")
        align(ap, 6, 11, "A")
        assert ap.get_pose(11, "A", HOME, mode="off").pose == Pose2D(11, 0, 0)
        for task in (10, 12):  # Nothing says which finders task 12 uses.
            with pytest.raises(Unsafe, match="step 5 was last used for 'B'"):
                ap.get_pose(task, "A", HOME)


def test_nest_numbers_are_used_again_after_a_change_of_product():
    calls = [(finder, finder + 5, nest) for finder in (5, 6, 5) for nest in "123"]
    with strict(*(lfgp(*call) for call in calls)) as (ap, _):
        for call in calls:
            align(ap, *call)


@pytest.mark.parametrize("task", [10, 11])
@pytest.mark.parametrize(
    "first",
    [
        [lf(1004, "P", -43002)],
        [lf(1004, "P"), (lfgp(5, 10, "P")[0], "LFGP,-53002,1,P")],
    ],
)
def test_a_second_variant_is_tried_after_the_first_was_not_found(first, task):
    with strict(*first, lfgp(6, task, "P")) as (ap, _):
        with pytest.raises(NothingFound):
            align(ap, [[4, 5]], 10, "P")
        align(ap, 6, task, "P")
        with pytest.raises(Unsafe):
            ap.get_pose(10, "P", HOME)


def test_a_find_by_a_single_command_always_counts():
    with strict(lfgp(5, 10, "A"), lf(5, "A"), lf(5, "B")) as (ap, _):
        align(ap, 5, 10, "A")
        ap.find(5, "A", HOME)
        ap.find(5, "B", HOME)
        with pytest.raises(Unsafe, match="step 5 was last used for 'B'"):
            align(ap, 6, 11, "A")


def test_so_does_a_camera_position_of_the_same_finder_that_is_left_out():
    script = lf(1004, "A"), lfgp(5, 10, "A"), lf(1004, "B"), lfgp(5, 10, "B")
    with strict(*script) as (ap, _):
        align(ap, [[4, 5]], 10, "A")
        align(ap, [[4, 5]], 10, "B")
        with pytest.raises(Unsafe, match="step 4 was last used for 'B'"):
            align(ap, 5, 10, "A")
        with pytest.raises(Unsafe, match="needs a find at step 4"):
            align(ap, 5, 10, "C")


def test_and_a_finder_that_two_tasks_share():
    script = lf(5, "A"), lfgp(6, 10, "A"), lfgp(5, 11, "A"), lfgp(5, 11, "B")
    with strict(*script) as (ap, _):
        align(ap, [[5], [6]], 10, "A")
        align(ap, 5, 11, "A")
        align(ap, 5, 11, "B")
        with pytest.raises(Unsafe, match="step 5 was last used for 'B'"):
            ap.get_pose(10, "A", HOME)


def test_a_part_that_has_not_reached_the_station_is_judged_where_it_was():
    with strict(lfgp(5, 10, "A"), lfgp(5, 10, "B"), lfgp(6, 11, "B")) as (ap, _):
        align(ap, 5, 10, "A")
        align(ap, 5, 10, "B")
        align(ap, 6, 11, "B")
        with pytest.raises(Unsafe):
            ap.get_pose(11, "A", HOME)


def gp(task, part):
    return f"GP,{2000 + task},{part},Abs,{AT}", f"GP,1,1,{part},{task},0,0,0,0,0"


def single(ap, finders, task, part):
    for step in finders:
        ap.find(step, part, HOME)
    assert ap.get_pose(task, part, HOME).pose == Pose2D(task, 0, 0)


def script(*calls):
    return [
        step
        for finders, task, part in calls
        for step in (*(lf(n, part) for n in finders), gp(task, part))
    ]


STATIONS = ([5], 10, "A"), ([5], 10, "B"), ([6], 11, "A")


def test_single_commands_do_not_say_which_station_a_find_was_for():
    with strict(*script(*STATIONS)[:-1]) as (ap, _):
        single(ap, *STATIONS[0])
        single(ap, *STATIONS[1])
        with pytest.raises(Unsafe, match=r"step 5 was last used for 'B'.*declare_finders"):
            single(ap, *STATIONS[2])
        with pytest.raises(Unsafe):
            ap.get_pose(10, "A", HOME)


def test_declare_finders_settles_it_either_way():
    with strict(*script(*STATIONS)) as (ap, _):
        ap.declare_finders(11, 6)
        for call in STATIONS:
            single(ap, *call)
        ap.declare_finders(11, [[5], [6]])
        with pytest.raises(Unsafe, match="step 5 was last used for 'B'"):
            ap.get_pose(11, "A", HOME)


def test_declare_finders_lets_single_commands_try_a_second_variant():
    with strict(lf(5, "P", -53002), lf(6, "P"), gp(10, "P")) as (ap, _):
        with pytest.raises(NothingFound):
            ap.find(5, "P", HOME)
        with pytest.raises(Unsafe, match="declare_finders"):
            single(ap, [6], 10, "P")
        ap.declare_finders(10, 6)
        single(ap, [], 10, "P")


def test_a_finder_that_earlier_parts_had_is_missed():
    calls = ([5, 6], 10, "A"), ([6], 10, "B")
    with strict(*script(*calls)[:-1]) as (ap, _):
        single(ap, *calls[0])
        with pytest.raises(Unsafe, match="not found the part at step 5"):
            single(ap, *calls[1])
        ap.declare_finders(10, [[5], [6]])
        with pytest.raises(Unsafe, match="not found the part at step 5"):
            ap.get_pose(10, "B", HOME)
