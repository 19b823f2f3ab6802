import copy
import pickle

import pytest

import visionclient as vc
from visionclient import errors

KINDS = [getattr(errors, name) for name in errors.__all__ if name != "Unreachable"]


def test_every_error_is_importable_from_the_package():
    assert all(getattr(vc, name) is getattr(errors, name) for name in errors.__all__)
    assert set(errors.__all__) <= set(vc.__all__)


def test_tree():
    assert all(issubclass(kind, vc.VisionError) for kind in KINDS)
    assert not issubclass(vc.Unreachable, vc.VisionError)
    assert {kind for kind in KINDS if issubclass(kind, TimeoutError)} == {
        vc.ReplyTimeout,
        vc.HeartbeatLost,
    }
    assert {kind for kind in KINDS if issubclass(kind, ConnectionError)} == {
        vc.LinkError,
        vc.ReplyTimeout,
        vc.HeartbeatLost,
    }
    assert all(issubclass(kind, vc.StatusError) for kind in (vc.NothingFound, vc.Busy, vc.NotReady))


@pytest.mark.parametrize("kind", KINDS)
def test_error_survives_pickling_and_copying(kind):
    error = kind("It went wrong.")
    for name in vars(error):
        setattr(error, name, (name,))
    for twin in (pickle.loads(pickle.dumps(error)), copy.copy(error)):
        assert (type(twin), twin.message, vars(twin)) == (kind, "It went wrong.", vars(error))
        assert str(twin) == str(error)


@pytest.mark.parametrize("kind", [vc.LinkError, vc.ReplyTimeout, vc.ProtocolError])
def test_last_frames_are_shown_under_the_message(kind):
    error = kind("Lost.", outcome_unknown=True)
    assert str(error) == "Lost."
    error.frames = ("> 901", "< 9")
    assert str(error) == "Lost.\nLast frames (> sent, < received):\n  > 901\n  < 9"
    assert error.to_records() == [
        {
            "error": kind.__name__,
            "message": "Lost.",
            "outcome_unknown": True,
            "frames": "> 901\n< 9",
        }
    ]


def test_records_hold_plain_values():
    (outside,) = vc.OutOfBounds("Outside.", pose=vc.Pose2D(1, 2, 3)).to_records()
    (refused,) = vc.Busy("No.", code=1007, command=101).to_records()
    assert outside["pose"] == [1, 2, 3]
    assert (refused["code"], refused["command"], "partial" in refused) == (1007, 101, False)
    assert vc.VisionError().message == ""
