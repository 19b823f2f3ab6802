"""The programs that made the stored traces. They use only what release 0.1.0 offered.

Each is given its client and `trouble`, which it calls where the recorded device had a fault.
"""

import json

from visionclient import VisionError

JOINTS, FLANGE = (10, -20, 30, 0, 45, 90), (400, -50, 600, 180, 0, 90)


class Arm:
    """Reaches every pose exactly."""

    pose = FLANGE

    def flange(self):
        return self.pose

    def joints(self):
        return JOINTS

    def move(self, target):
        self.pose = tuple(target)

    def place(self, point, angle):
        return 100.0 * (point % 2), 80.0 * (point // 3)

    def put_back(self):
        pass


def outcome(action, *arguments, **options):
    """Return a call's result or error as plain data."""
    try:
        value = action(*arguments, **options)
    except VisionError as error:
        return {"error": type(error).__name__, "code": getattr(error, "code", None)}
    return json.loads(json.dumps(value.to_records() if hasattr(value, "to_records") else value))


def bin_picking(mm, trouble):
    vision = mm.vision(1)
    yield outcome(lambda: mm.status().ready)
    yield outcome(vision.locate, recipe=2, dimensions=(300, 200, 100))
    yield outcome(vision.locate, joints=JOINTS, flange=FLANGE, count=3)
    yield outcome(vision.plan)
    yield outcome(mm.viz.plan, joints=JOINTS, flange=FLANGE, kind="joints")
    yield outcome(mm.viz.outputs)
    yield outcome(lambda: vision.trigger() and None)  # The run that it returns is not stored.
    yield outcome(vision.targets)
    trouble("lost reply")
    yield outcome(vision.locate)
    trouble("empty")
    yield outcome(vision.locate)


def hand_eye(mm, trouble):
    yield outcome(mm.calibrate, Arm(), settle=0)


def adapter(mm, trouble):
    yield outcome(mm.vision(1).locate)
    trouble("empty")
    yield outcome(mm.vision(1).locate)


def alignment(ap, trouble):
    yield outcome(ap.align, "Features0", "Alignment0", part_id="A", at=(0, 0, 0))
    yield outcome(lambda: ap.find_async(5, "B", (0, 0, 0)).result())
    yield outcome(lambda: ap.find_async(6, "B", (0, 0, 0)).result())
    yield outcome(lambda: ap.get_pose_async("Alignment0", "B", (0, 0, 0)).result())
    yield outcome(ap.find, 99, "C", (0, 0, 0), acquire_only=False)


def camera(cam, trouble):
    yield outcome(cam.info)
    yield outcome(cam.set_online, False)
    yield outcome(cam.load_job, "washer.job")
    yield outcome(cam.job)
    yield outcome(cam.set_online, True)
    yield outcome(cam.trigger, wait=True)
    yield outcome(cam.get_float, "M017")
    yield outcome(cam.load_job, "washer.job")
    yield outcome(cam.online)


def feeding(fw, trouble):
    yield outcome(fw.calibrate, Arm(), points=[2])
    with fw.production("washer.job", pick_signal=trouble) as feeder:
        for _ in range(3):
            with feeder.pick() as pick:
                yield outcome(lambda: pick)
    yield outcome(fw.purge)


#: The program behind each trace.
TRACES = {
    **dict.fromkeys(
        ("ascii", "ascii-1.6", "hex", "modbus", "modbus-2.1", "s7", "s7-server", "image"),
        bin_picking,
    ),
    **dict.fromkeys(("ascii-calibration", "image-calibration"), hand_eye),
    **dict.fromkeys(("adapter", "adapter-dialling"), adapter),
    **dict.fromkeys(("alignplus", "alignplus-listening"), alignment),
    **dict.fromkeys(("insight-telnet", "insight-serial"), camera),
    **dict.fromkeys(("feedware-telnet", "feedware-serial"), feeding),
}


def three_looks(mm, trouble):
    for cycle in range(3):
        trouble(cycle)
        yield outcome(mm.vision(1).locate, recipe=2)


def three_alignments(ap, trouble):
    for cycle in range(3):
        trouble(cycle)
        yield outcome(ap.align, "Features0", "Alignment0", part_id=f"A{cycle}", at=(0, 0, 0))
        yield outcome(lambda: ap.find_async(5, "B", (0, 0, 0)).result())


def three_readings(cam, trouble):
    for cycle in range(3):
        trouble(cycle)
        yield outcome(cam.send_message, "Hello")
        yield outcome(cam.get_value, "M017")
        yield outcome(cam.online)


def failed_purges(fw, trouble):
    for fault in ("SS", "SE"):
        trouble(fault)
        yield outcome(fw.purge)
        yield outcome(fw.purge)


#: The program behind each trace in 0.1.0/faults, where a reply was cut, garbled or a refusal.
FAULT_TRACES = {
    **dict.fromkeys(("ascii", "hex", "modbus", "s7", "s7-server", "image", "adapter"), three_looks),
    "alignplus": three_alignments,
    **dict.fromkeys(("insight", "insight-serial"), three_readings),
    "feedware": failed_purges,
}
