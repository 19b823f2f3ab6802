"""What the client cannot judge is refused, or comes with an `UncheckedWarning`."""

import pytest

from tests.link.relay import CUT, Relay
from tests.mechmind.scripted import QUICK, READY, START, TRIGGER, page, scripted, xs
from tests.mechmind.test_safety import in_lockstep
from tests.peers import CLOSE, Peer
from visionclient import (
    Limits,
    LinkError,
    MechMind,
    OutOfBounds,
    ProtocolError,
    UncheckedWarning,
    Unsafe,
    Unsupported,
)
from visionclient.mechmind import Adapter
from visionclient.mechmind.wires.base import Reply
from visionclient.sim import MechMindSim

FIRST_JOINT = Limits(joints=[(0, 10)] + [None] * 5)
PATH = (b"205,2\r", page(b"205,2100", [1]))
BEGIN = b"701,0,1,1,1,1,1,1,2,2,2,2,2,2\r"
POINT = b"701,7101,0,5,5,5,5,5,5,20,6,6,6,6,6\r"


class Arm:
    def __init__(self, result=None):
        self.result, self.moves = result, []

    def flange(self):
        return self.moves[-1] if self.moves else [1] * 6

    def joints(self):
        return [2] * 6

    def move(self, target):
        self.moves.append(target)
        return self.result


def test_joint_ranges_apply_to_a_joint_path_which_has_no_partial():
    paths = [(b"205,1\r", page(b"205,2100", first)) for first in ([1, 10], [1, 11, 2])]
    with scripted(START, paths[0], START, paths[1], limits=FIRST_JOINT) as mm:
        assert xs(mm.viz.plan(kind="joints")) == [1, 10]
        with pytest.raises(OutOfBounds, match="j1") as caught:
            mm.viz.plan(kind="joints")
    assert (caught.value.pose.j1, caught.value.partial) == (11, None)


def test_the_targets_inside_the_limits_are_on_the_error():
    found = (b"102,1\r", page(b"102,1100", [1, 50, 2, 60, 3]))
    with scripted(TRIGGER, found, limits=Limits(x=(0, 10))) as mm:
        with pytest.raises(OutOfBounds) as caught:
            mm.vision(1).locate()
    assert (caught.value.pose.x, xs(caught.value.partial)) == (50, [1, 2, 3])


@pytest.mark.parametrize("kind", ["pose", "joints"])
def test_joint_ranges_apply_to_a_calibration(kind):
    arm = Arm()
    with scripted((BEGIN, POINT), limits=FIRST_JOINT) as mm, pytest.raises(OutOfBounds):
        mm.calibrate(arm, kind=kind, settle=0)
    assert not arm.moves


def test_a_move_that_returns_false_is_not_reported_as_reached():
    with scripted((BEGIN, POINT), READY) as mm:
        with pytest.raises(Unsafe, match=r"robot\.move\(\) returned False"):
            mm.calibrate(Arm(False), settle=0)
        assert mm.status().ready


@pytest.mark.parametrize("name", ["flange", "joints", "move"])
def test_an_async_method_of_the_robot_is_refused_before_anything_is_sent(name):
    async def method(*_):
        pass

    arm = Arm()
    setattr(arm, name, method)
    with scripted() as mm:
        with pytest.raises(TypeError, match="awaitable"):
            mm.calibrate(arm, settle=0)
        assert mm.peer.connections == 0


def test_calibrate_reports_no_point_to_a_device_that_has_restarted():
    with scripted((BEGIN, POINT, CLOSE), READY) as mm:
        in_lockstep(mm)
        with pytest.raises(LinkError, match="between two commands"):
            mm.calibrate(Arm(), settle=0)
        assert mm.status().ready


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "melsec"])
@pytest.mark.parametrize("setting", [{"recipe": 2}, {"dimensions": (1, 2, 3)}], ids=str)
def test_a_setting_from_before_a_broken_link_warns_until_it_is_sent_again(wire, setting):
    with MechMindSim(wire) as sim, Relay(sim.port) as relay:
        options = {"version": "2.2", "retry": QUICK} | ({"base": 10000} if wire == "melsec" else {})
        with getattr(MechMind, wire)(relay.host, relay.port, **options) as mm:
            sim.fill(1)
            mm.vision(1).locate(**setting)
            mm.close()  # The device may restart while we are away.
            with pytest.warns(UncheckedWarning, match="connection has ended"):
                mm.vision(1).locate()
            mm.vision(1).locate(**setting)
            mm.vision(1).locate()
            cuts = [CUT]
            relay.on_reply = lambda reply: cuts.pop() if cuts else reply
            mm.status()
            with pytest.warns(UncheckedWarning, match=f"Give {next(iter(setting))}="):
                mm.vision(1).locate()
            mm.vision(1).locate(**setting)
            assert len(mm.vision(1).locate()) == 1


@pytest.mark.parametrize("wire", ["tcp", "modbus", "s7", "melsec", "image"])
def test_speeds_do_not_pass_for_tool_ids_when_the_version_is_left_out(wire):
    with MechMindSim(wire, version="1.8") as sim, sim.client(version=None) as mm:
        with pytest.warns(UncheckedWarning, match="version="):
            mm.viz.plan()


@pytest.mark.parametrize(
    ("call", "step"),
    [
        (lambda mm: mm.status(), (b"901\r", b"901,9100,1,1,1\r")),
        (lambda mm: mm.switch_solution(1), (b"104,1\r", b"104,1104\r")),
    ],
)
def test_a_device_that_has_shown_its_version_causes_no_warning(call, step):
    with scripted(READY, START, PATH, step, START, PATH, version=None) as mm:
        mm.status()
        with pytest.warns(UncheckedWarning, match="version="):
            mm.viz.plan()
        call(mm)
        assert mm.viz.plan()[0].tool_id == 8


def test_9100_without_flags_warns(monkeypatch):
    with MechMindSim("modbus") as sim, sim.client() as mm:
        monkeypatch.setattr(mm._driver.wire, "exchange", lambda *_: Reply(9100))
        with pytest.warns(UncheckedWarning, match="9100"):
            assert mm.status().cameras_connected is None
        assert mm.status(needs_flags=False).ready


def test_an_adapters_path_names_its_recipe():
    reply, protocol = b"0,100,2,3,4,5,6\r", Adapter(path="pose", tail="\r")
    with Peer((b"P,3", reply), (b"P,3", reply)) as peer:
        with MechMind.adapter(peer.host, peer.port, protocol=protocol) as mm:
            with pytest.raises(ValueError, match="recipe="):
                mm.viz.plan()
            assert mm.viz.plan(recipe=3) == mm.viz.plan()


def test_no_other_wire_starts_mech_viz_with_a_recipe():
    with scripted() as mm:
        for start in (mm.viz.plan, mm.viz.start_path):
            with pytest.raises(Unsupported, match="switch_recipe"):
                start(recipe=3)


@pytest.mark.parametrize("values", [[3, -1, 5], [3, 5, 3]])
def test_several_rounds_of_outputs_warn_without_sections(values):
    reply = b"206,2102" + b"".join(b",%d" % n for n in values + [-1] * 61) + b"\r"
    with scripted((b"206\r", reply), (b"206\r", reply), version="1.8") as mm:
        with pytest.warns(UncheckedWarning, match="sections="):
            mm.viz.outputs()
        assert len(mm.viz.outputs(sections=2).rounds) == 2


def test_a_restart_while_the_client_has_no_connection_may_lose_the_recipe(mechmind_sim):
    with mechmind_sim.client() as mm:
        mm.vision(1).switch_recipe(2)
        mechmind_sim.faults.corrupt(on=901)
        with pytest.raises(ProtocolError):
            mm.status()
        mechmind_sim.restart()
        with pytest.warns(UncheckedWarning, match="Give recipe="):
            mm.vision(1).locate()
