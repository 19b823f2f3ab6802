"""The lines that set up `visionclient sim`."""

import re
from pathlib import Path

import pytest

from visionclient import NothingFound, StatusError
from visionclient.cli import scenes
from visionclient.cli.scenes import control_of
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

DOCS = (Path(__file__).parents[2] / "docs" / "sim.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```text\n(scene_version.*?)```", DOCS, re.DOTALL)[1]


def set_up(sim, *lines):
    control = control_of(sim)
    for line in lines:
        control.apply(line)
    return control


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_scene_in_the_docs(tmp_path, mechmind_sim, mechmind_client, encoding):
    path = tmp_path / "bin.txt"
    path.write_text(f"# Größe\n{EXAMPLE}", encoding=encoding, newline="\r\n")
    control = control_of(mechmind_sim)
    control.load(path)
    assert mechmind_sim.projects[1].run_time == 0.5
    control.apply("run_time 0")
    vision = mechmind_client.vision(1)
    assert [(part.pose.x, part.label) for part in vision.locate()] == [(500, 2), (450, 0)]
    assert [part.pose.x for part in vision.locate()] == [450]
    with pytest.raises(StatusError, match="1003"):
        vision.locate()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "bin.txt: scene_version"),
        ("scene_version 2\nparts 1", "bin.txt: scene_version"),
        ("scene_version 1\n\nprats 1", "bin.txt, line 3: 'prats' is unknown"),
        ("scene_version 1\nrun_time 0,5", "bin.txt, line 2: run_time: "),
        ("scene_version 1\npart 1 2 3", "line 2: part: the line must read: part X Y Z A B C"),
        ("scene_version 1\npart 1 2 3 4 5 1e999", "line 2: part: "),
        ("scene_version 1\npage_size 31", "line 2: page_size: "),
        ("scene_version 1\nfault melt", "line 2: fault: "),
        ("scene_version 1\nfault drop on=LF", "line 2: fault drop: on must be"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(cli, tmp_path, text, message):
    (tmp_path / "bin.txt").write_text(text)
    assert message in cli("sim", "mechmind", "--scene", tmp_path / "bin.txt", status=1)


@pytest.mark.parametrize(("which", "left"), [("none", 5), ("first", 4), ("all", 2)])
def test_only_fetched_parts_leave_the_bin(mechmind_sim, mechmind_client, which, left):
    set_up(mechmind_sim, "parts 5", f"leave {which}")
    vision = mechmind_client.vision(1)
    vision.trigger()
    assert len(vision.locate(count=3)) == 3
    assert len(vision.locate()) == left


def test_a_planned_part_leaves_and_a_new_bin_stays_whole(mechmind_sim, mechmind_client):
    control = set_up(mechmind_sim, "parts 2", "leave all")
    assert mechmind_client.viz.plan(start="device_default") != mechmind_client.viz.plan(
        start="device_default"
    )
    control.apply("parts 2")
    assert len(mechmind_client.vision(1).locate()) == 2


def test_page_size_and_hex_size():
    sim = MechMindSim(format="hex")
    set_up(sim, "parts 5", "page_size 2", "hex_size 660")
    with sim, sim.client() as mm:
        sizes = []
        sim.on_traffic = lambda direction, data: direction == "in" and sizes.append(len(data))
        assert len(mm.vision(1).locate()) == 5
    assert sum(sizes) == 4 * 660


def test_a_new_part_id_brings_the_next_part_to_the_stage(alignplus_sim, alignplus_client):
    set_up(alignplus_sim, "parts 0", "part 1 2 0", "part 3 4 0", "leave first")
    seen = []
    for part_id in "AAB":
        alignplus_client.find(5, part_id, (0, 0, 0))
        seen.append(alignplus_sim.misalignment.x)
    assert seen == [1, 1, 3]
    with pytest.raises(NothingFound):
        for step in (5, 6):
            alignplus_client.find(step, "C", (0, 0, 0))


def test_an_offered_part_leaves_the_feeder_without_a_pick_signal(feedware_sim):
    sim = feedware_sim
    control = set_up(sim, "parts 0", "part 1 2 3", "part 4 5 6", "leave first", "pick_time 0")
    with sim.camera() as camera:
        camera.set_int("T012", 0)
        assert camera.get_value("L000").startswith("Pick;X+001.000")
    control.tick()
    assert sim.pick_signal
    control.tick()
    assert not sim.pick_signal and [part.x for part in sim.parts] == [4]


@pytest.mark.parametrize("kind", [MechMindSim, AlignPlusSim, FeedWareSim])
def test_help_and_show(kind):
    control = set_up(sim := kind(), "parts 4", "pick", "run_time 0.25", "fault corrupt")
    assert control.apply("show").startswith("Parts: 3. Faults still to come: corrupt on any")
    sim.faults.clear()
    assert "corrupt" not in control.apply("show")
    assert [line.split()[0] for line in control.apply("help").splitlines()[:-1]] == [*control.keys]
    assert "None" not in control.apply("help")


def test_recipes_and_custom_data(mechmind_sim, mechmind_client):
    lines = (
        "parts 2",
        "recipe 5",
        "part 500 20 250 90 0 180 tool=3 custom=1.5,2",
        "recipe 0",
        "pick",
    )
    set_up(mechmind_sim, *lines)
    vision = mechmind_client.vision(1)
    (target,) = vision.locate(recipe=5, custom=True)
    assert (target.pose.x, target.custom) == (500, (1.5, 2))
    assert len(vision.locate(recipe=1)) == 1


def test_a_fixed_path_and_its_outputs(mechmind_sim, mechmind_client):
    control = set_up(
        mechmind_sim,
        "viz",
        "waypoint 500 20 400 90 0 180 joints=1,2,3,4,5,6",
        "waypoint 500 20 250 90 0 180 pick=yes motion=linear speed=20",
        "outputs 1,3 2",
    )
    path = mechmind_client.viz.plan(start=(10, 20, 30, 0, 60, 0), kind="joints")
    assert [point.is_pick for point in path] == [False, True]
    assert tuple(path[0].pose) == (1, 2, 3, 4, 5, 6)
    assert (mechmind_sim.viz.outputs, mechmind_sim.projects[1].path) == ([[1, 3], [2]], None)
    control.apply("path clear")
    assert mechmind_sim.viz.path is None


@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("Lot 7 left  # A comment.", "Lot 7 left"),
        ('"Lot  #7, x=1" # A comment.', "Lot  #7, x=1"),
        ('""', ""),
        ('"word"', '"word"'),
        ('5" # 12" long', '5"'),
    ],
)
def test_the_text_of_a_cell(written, text):
    sim = FeedWareSim()
    set_up(sim, f"cell A1 {written}")
    assert sim.cells["A1"] == text


def test_a_scene_has_limits(tmp_path, monkeypatch):
    path = tmp_path / "bin.txt"
    monkeypatch.setattr(scenes, "_MOST_PARTS_IN_A_FILE", 10)
    path.write_text("scene_version 1\n" + "parts 6\n" * 2)
    with pytest.raises(ValueError, match="line 3: parts: a file may make 10 in all"):
        control_of(MechMindSim()).load(path)
    monkeypatch.setattr(scenes, "_MAX_FILE", 20)
    with pytest.raises(ValueError, match=r"bin.txt.* 20 bytes"):
        control_of(MechMindSim()).load(path)
