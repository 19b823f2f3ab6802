"""Each Mech-Mind workflow, on each wire, is cancelled at each of its steps."""

import asyncio
import itertools

import pytest

from tests.mechmind.vendor_tables.image import ImageDevice
from tests.mechmind.vendor_tables.software import Software, pose
from tests.peers import Peer
from visionclient import Pose, aio
from visionclient.accuracy import orbit
from visionclient.mechmind import Adapter
from visionclient.sim import MechMindSim, SimRobot
from visionclient.sim.mechmind import Part

from .support import Canceller, device_has_caught_up, in_loop, twin, until

VIEWS = orbit((500, 0, 100, 0, 0, 180), convention="ZYX", count=4)
ADAPTER = {"count": True, "poses": 30, "tail": "#"}
WIRES = {
    "ascii": {},
    "hex": {"format": "hex"},
    "modbus": {"wire": "modbus"},
    "s7": {"wire": "s7"},
    "s7_server": {"wire": "s7_server"},
    "melsec": {"wire": "melsec"},
    "image": {"wire": "image", "layout": "standard"},
    "adapter": {"wire": "adapter", "adapter": ADAPTER},
}
#: On a polled wire the steps are the writes. The reads between them only wait.
IS_WRITE = {
    "modbus": lambda data: data[7] == 16,
    "s7": lambda data: data[17:18] == b"\x05",
    "melsec": lambda data: data[11:13] == b"\x01\x14",
    "s7_server": lambda data: data.startswith(b"write"),
    "image": lambda data: data.startswith(b"write"),
}
#: Where a simulated PLC has the server that gives each connection a thread.
THREADED_SERVER = {"s7": "_for_users", "melsec": "_server"}


class Robot:
    """Each of its moves is a step."""

    def __init__(self, canceller):
        self.arm, self.canceller = SimRobot(), canceller
        self.flange, self.joints = self.arm.flange, self.arm.joints

    async def move(self, target):
        await self.canceller.callback("move", lambda: self.arm.move(target))


WORKFLOWS = {
    "locate": lambda mm, robot: mm.vision(1).locate(recipe=2),
    "plan": lambda mm, robot: mm.vision(1).plan(start="device_default"),
    "viz.plan": lambda mm, robot: mm.viz.plan(start="device_default"),
    "repeatability": lambda mm, robot: mm.vision(1).repeatability(2, recipe=1),
    "check": lambda mm, robot: mm.vision(1).check_calibration(
        robot, VIEWS, camera="arm", convention="ZYX", settle=0
    ),
    "calibrate": lambda mm, robot: mm.calibrate(robot, settle=0),
}
CASES = [
    (wire, workflow)
    for wire, workflow in itertools.product(WIRES, WORKFLOWS)
    if (wire != "adapter" or workflow == "locate")
    and (workflow != "calibrate" or wire in ("ascii", "hex", "image"))
    and (workflow not in ("repeatability", "check") or wire == "ascii")  # They only repeat locate.
]


def names(sim):
    return [command.name for command in sim.commands if command.name not in ("901", "999")]


@pytest.mark.parametrize(("wire", "workflow"), CASES)
@in_loop
async def test_a_cancelled_workflow_sends_no_more_and_spoils_no_later_call(wire, workflow):
    is_step = IS_WRITE.get(wire, lambda data: True)
    run = WORKFLOWS[workflow]
    with MechMindSim(**WIRES[wire], page_size=3, heartbeat_period=0.02) as sim:
        sim.calibration_points = 2
        async with twin(sim) as mm:
            logs = []
            if wire != "adapter":  # Each round below sets it, so the first must send it too.
                await mm.vision(1).switch_recipe(1)
            for step in itertools.count(1):
                sim.fill(1 if wire == "image" or workflow == "check" else 4)
                sim.clear_commands()
                canceller = Canceller(mm, step, is_step)
                robot = Robot(canceller)
                sim.robot = robot.arm if workflow == "check" else None
                if not await canceller.run(run(mm, robot)):
                    break
                # All that may follow is the one write that lowers a trigger.
                assert len(list(filter(is_step, canceller.later))) <= (wire in IS_WRITE), step
                assert "move" not in canceller.later
                if server := getattr(sim._wire, THREADED_SERVER.get(wire, "server"), None):
                    await device_has_caught_up(mm, server)
                logs.append(names(sim))

                sim.robot, sim.projects[1].parts = None, [Part(Pose(step, 2, 3, 4, 5, 6))]
                (target,) = await mm.vision(1).locate(recipe=1)
                assert target.pose == Pose(step, 2, 3, 4, 5, 6)
                if workflow == "viz.plan":
                    await mm.viz.stop()
            assert len(logs) >= len(whole := names(sim)) > 0
            assert [log for log in logs if log != whole[: len(log)]] == []


@pytest.mark.parametrize("wait", ["wait_for_exposure", "notification"])
@in_loop
async def test_a_cancelled_wait_leaves_the_result_to_be_fetched(wait):
    async with aio.MechMind.image(
        ImageDevice(Software(points=3)), version="2.2", notifications=True
    ) as mm:
        run = await mm.vision(1).trigger()
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(getattr(mm, wait)(1000), 0.05)
        assert [tuple(target.pose) for target in await run.targets()] == [*map(pose, range(3))]


@in_loop
async def test_the_rest_of_a_cancelled_adapter_path_answers_no_later_call():
    protocol = Adapter(path="pose", tail="#", length_unit="mm")
    with Peer((b"P,1", b"0,9,9,9,9,9,9,"), (b"P,1", b"0,1,2,3,4,5,6#")) as peer:
        async with aio.MechMind.adapter(peer.host, peer.port, protocol=protocol) as mm:
            task = asyncio.ensure_future(mm.viz.plan(start="device_default", recipe=1))
            await until(lambda: "9,9" in str(mm._blocking._session.link.journal.last_frames()))
            task.cancel()
            await asyncio.wait([task])
            (waypoint,) = await mm.viz.plan(start="device_default", recipe=1)
    assert waypoint.pose == Pose(1, 2, 3, 4, 5, 6)


@in_loop
async def test_a_start_that_is_cancelled_in_the_queue_is_never_sent(mechmind_sim):
    async with twin(mechmind_sim) as mm:
        gate = mechmind_sim.faults.hold(on=901)
        holder = asyncio.ensure_future(mm.status())
        await until(lambda: mechmind_sim.commands)
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(mm.viz.start(start="device_default"), 0.01)
        gate.set()
        assert (await holder).ready
        await mm.status()
    assert [command.name for command in mechmind_sim.commands] == ["901", "901"]
