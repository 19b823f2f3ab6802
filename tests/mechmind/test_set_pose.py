"""Command 503 gives a pose to a step of a Mech-Vision project."""

import pytest

import visionclient as vc
from tests.mechmind.scripted import scripted
from tests.peers import Peer
from visionclient.cli.main import main

POSE = (100.5, -200, 300, 0, 90, 180)
REQUEST = b"503,2,Bin pose_1,100.5,-200,300,0,90,180\r"


def test_the_steps_name_stands_between_the_project_and_the_pose():
    with scripted((REQUEST, b"503,1110\r"), (REQUEST, b"503,1051\r")) as mm:
        mm.vision(2).set_pose("Bin pose_1", POSE)
        with pytest.raises(vc.DeviceFault, match="step's name"):
            mm.vision(2).set_pose("Bin pose_1", POSE)


@pytest.mark.parametrize(
    ("step", "pose", "options", "kind"),
    [
        ("a,b", POSE, {}, ValueError),
        ("a\r", POSE, {}, ValueError),
        (" ", POSE, {}, ValueError),
        (3, POSE, {}, TypeError),
        ("a", POSE[:5], {}, ValueError),
        ("a", vc.Joints(*POSE), {}, TypeError),
        ("a", POSE, {"format": "hex"}, vc.Unsupported),
        ("a", POSE, {"version": "1.8"}, vc.Unsupported),
    ],
)
def test_what_cannot_be_sent_is_refused_first(step, pose, options, kind):
    with scripted(**options) as mm, pytest.raises(kind):
        mm.vision(1).set_pose(step, pose)


def test_the_command_line_sends_it(capsys):
    with Peer((REQUEST, b"503,1110\r")) as peer:
        url = f"mechmind://{peer.host}:{peer.port}?version=2.2"
        assert main(["send", url, "503, 2, Bin pose_1, 100.5, -200, 300, 0, 90, 180"]) == 0
        assert main(["send", url, "503, 2, 100.5, -200, 300, 0, 90, 180"]) == 1
    assert "1110" in capsys.readouterr().out
