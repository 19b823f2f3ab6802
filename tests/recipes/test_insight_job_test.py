"""The recipe that runs a job over a folder of pictures."""

from pathlib import Path

import pytest

from visionclient.insight import CameraImage
from visionclient.sim import FeedWareSim


@pytest.fixture
def sim(run):
    """A camera whose results come late, and a folder with two pictures."""
    with FeedWareSim(image_size=(40, 30), late_results=True, recognition_time=0.02) as sim:
        Path("pictures").mkdir()
        for name in ("a.png", "b.bmp"):
            CameraImage(sim.image).save(Path("pictures", name))
        sim.queue_results({"Job.Count": 1, "C7": 20.5}, {"Job.Count": 2, "C7": "#ERR"})
        sim.url = f"insight://{sim.host}:{sim.port}"
        yield sim


def test_its_own_example_passes(run):
    assert "3 of 3 pictures" in run("insight_job_test")[-1]


@pytest.mark.parametrize(
    "table",
    [
        b"picture,C7\na.png,20.5\nb.bmp,#ERR",
        "sep=;\r\npicture;C7;\r\na.png;20,5;\r\nb.bmp;#ERR;\r\n;;\r\n".encode("utf-8-sig"),
        "C7\tPicture\r\n20.5\ta.png\r\n#ERR\tb.bmp\r\n".encode("utf-16"),
    ],
)
def test_each_picture_gets_its_own_values_and_the_camera_its_job_back(run, sim, table):
    Path("pictures/expected.csv").write_bytes(table)
    run("insight_job_test", sim.url, "--job=7bolt.job")
    loaded = [command.text for command in sim.commands if command.name == "LF"]
    assert (loaded, sim.online) == (["LF7bolt.job", "LFwasher.job"], True)


def test_excels_own_code_page(run, sim):
    Path("pictures/a.png").rename("pictures/Tür.png")
    Path("pictures/expected.csv").write_text("picture,C7\nTür.png,20.5\nb.bmp,#ERR", "cp1252")
    assert run("insight_job_test", sim.url)[0] == "Tür.png: as expected"


def test_a_value_that_differs_is_named(run, sim, capsys):
    Path("pictures/expected.csv").write_text("picture,C7\na.png,20.4\nb.bmp,#ERR")
    with pytest.raises(SystemExit, match="1"):
        run("insight_job_test", sim.url)
    assert "a.png: C7 is '20.500', not '20.4'" in capsys.readouterr().out


def test_a_picture_without_expected_values_is_not_passed_over(run, sim):
    Path("pictures/expected.csv").write_text("picture,C7\na.png,20.5")
    with pytest.raises(SystemExit, match=r"b\.bmp"):
        run("insight_job_test", sim.url)
