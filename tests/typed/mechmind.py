"""Bin picking with Mech-Mind."""

from visionclient import Limits, MechMind, NothingFound, Pose, Progress, connect
from visionclient.mechmind import Path, Robot, Target, Waypoint

BIN = Limits(z=(100, 300), joints=[(-170, 170)] * 6)


def show(progress: Progress) -> None:
    print(progress.done, progress.total)


def pick(url: str, robot: Robot) -> list[Pose]:
    with connect(url, MechMind, limits=BIN) as mm:
        mm.calibrate(robot, progress=show)
        try:
            targets = mm.vision(1).locate(recipe=2)
        except NothingFound as error:
            print(error.code, error.hint)
            return []
        best: Target = targets[0]
        path = mm.viz.plan(start="device_default")
        print(best.label, path[0].pose, path.to_records())
        return [target.pose.along_tool(-100, "KUKA") for target in targets]


def drive(point: Waypoint) -> None:
    print(point.pose)


def plan(mm: MechMind, robot: Robot) -> Path:
    path = mm.viz.plan(robot=robot, outputs=4)
    drive(path[0])
    project = mm.vision(1)
    print(
        path[0].pose.x,
        project.plan(start="device_default", kind="pose")[0].pose.x,
        project.trigger().path()[0].pose.x,
    )
    print(
        mm.viz.plan(start="device_default", kind="joints")[0].pose.j1,
        mm.viz.start(start="device_default").waypoints("joints")[0].pose.j1,
    )
    return path


def mistakes(url: str) -> None:
    mm = connect(url, MechMind)
    mm.visoin(1)  # type: ignore[attr-defined]
    mm.vision("1")  # type: ignore[arg-type]
    print(mm.vision(1).locate()[0].pose.theta)  # type: ignore[attr-defined]
    print(mm.viz.plan(start="device_default", kind="joints")[0].pose.x)  # type: ignore[attr-defined]
    mm.viz.plan(start="device_default", branchs={5: 1})  # type: ignore[call-overload]
    MechMind.modbus("cell", float_order="ACBD", version="2.2")  # type: ignore[arg-type]
    Limits().check(None)  # type: ignore[arg-type]
    connect(url, str)  # type: ignore[type-var]


def production(mm: MechMind) -> float:
    with mm.vision(1, recipe=2).production() as bin, bin.pick() as pick:
        pick.failed()
        return pick.target.pose.x
