"""`wait_until_ready`, and which errors are worth another try."""

import pytest

import visionclient as vc
from visionclient.sim import FeedWareSim, MechMindSim


@pytest.mark.parametrize("fixture", ["mechmind_sim", "alignplus_sim", "feedware_sim"])
def test_it_waits_out_a_restart(request, fixture, monkeypatch):
    sim = request.getfixturevalue(fixture)
    with sim.client(retry=vc.Retry(1)) as client:
        sim.stop()
        monkeypatch.setattr("visionclient._core.client._READY_POLL", 0.001)
        client.subscribe(lambda activity: activity.error and sim.start())
        client.wait_until_ready()
        assert client.to_records()[0]["connected"]


def test_it_ends_with_the_cause():
    with MechMindSim() as sim:
        mm = sim.client()
    with pytest.raises(vc.LinkError, match="Cannot connect"):
        mm.wait_until_ready(0.2)


def test_a_wrong_password_is_tried_once():
    with FeedWareSim(password="right") as sim:
        camera = sim.camera(password="wrong")
        with pytest.raises(vc.LoginError):
            camera.wait_until_ready(1000)
        assert sum(row.calls for row in camera.stats()) == 1


def test_transient_errors():
    kinds = [getattr(vc.errors, name) for name in vc.errors.__all__]
    errors = [kind() for kind in kinds if issubclass(kind, vc.VisionError)]
    assert {type(error).__name__ for error in errors if error.transient} == {
        *("LinkError", "ReplyTimeout", "HeartbeatLost", "ProtocolError", "NothingFound", "Busy"),
        *("OutOfOrder", "DeviceTimeout", "CameraFault", "PlanningFailed"),
    }


def test_a_plc_that_refuses_access_is_not_waited_for():
    with MechMindSim("s7") as sim:
        mm = vc.MechMind.s7(sim.host, sim.port, db=999, version="2.2")
        with pytest.raises(vc.ProtocolError, match="refuses") as caught:
            mm.wait_until_ready(1000)
    assert not caught.value.transient
