"""The lines that set up `visionclient sim`."""

import re
from pathlib import Path

import pytest

from visionclient import NothingFound, StatusError
from visionclient.cli.scenes import control_of
from visionclient.sim import AlignPlusSim, FeedWareSim, MechMindSim

DOCS = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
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
    assert mechmind_client.viz.plan() != mechmind_client.viz.plan()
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
    control = set_up(kind(), "parts 4", "pick", "run_time 0.25", "fault corrupt")
    assert control.apply("show").startswith("Parts: 3. Faults still to come: corrupt on any")
    assert [line.split()[0] for line in control.apply("help").splitlines()[:-1]] == [*control.keys]
    assert "None" not in control.apply("help")
