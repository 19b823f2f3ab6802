"""A slip that a hurried user makes gives an error that names it."""

from pathlib import Path

import pytest

from visionclient import BadRequest, InSight, MechMind, NotReady
from visionclient.alignplus import Application
from visionclient.testing import ScriptedDevice


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: InSight.telnet("127.0.0.1:2300"), "give the port as port="),
        (lambda: MechMind.tcp("127.0.0.1", version="2.2", record=True), "record must be a file"),
        (lambda: Application.from_text("export.txt"), "from_file"),
        (lambda: ScriptedDevice({"901\r": "901,1101\r"}), "is a pair"),
        (lambda: InSight.telnet("127.0.0.1").load_job(Path("a.job")), "as text"),
        (lambda: InSight.telnet("127.0.0.1").repeatability(["C7"]), "cell must be"),
    ],
)
def test_an_argument_of_the_wrong_kind(slip, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        slip()


@pytest.mark.parametrize(("project", "recipe", "error"), [(3, 1, NotReady), (1, 99, BadRequest)])
def test_a_plan_says_where_a_refused_recipe_has_come_from(mechmind_client, project, recipe, error):
    mechmind_client.vision(project, recipe=recipe)
    with pytest.raises(error, match=f"given that setting for project {project} earlier"):
        mechmind_client.viz.plan(start="device_default")


def test_a_mistyped_recipe_can_be_corrected(mechmind_client):
    mechmind_client.vision(1, recipe=99)
    mechmind_client.vision(1, recipe=2)
    assert mechmind_client.viz.plan(start="device_default").pick_index == 1


def test_a_failed_subscriber_is_named(mechmind_client, caplog):
    def log_the_part(activity):
        raise KeyError

    mechmind_client.subscribe(log_the_part)
    mechmind_client.status()
    assert "log_the_part" in caplog.messages[0]


def test_a_failed_pick_cannot_be_set_like_a_flag(mechmind_client):
    with mechmind_client.vision(1).production() as parts, parts.pick() as pick:
        with pytest.raises(AttributeError):
            pick.failed = True
