"""The device on PROFINET and EtherNet/IP: 114 bytes from it, and 118 bytes to it."""

import struct

from .software import OUTPUTS, heartbeat

# The bits of byte 0: first those from the device, and then those to it.
HEARTBEAT, ACKNOWLEDGE, EXPOSED, DATA_READY, COMPLETE = 1, 2, 4, 8, 16
ENABLE, TRIGGER, RESET_EXPOSURE, DATA_ACKNOWLEDGE, RESET_NOTIFY = 1, 2, 4, 8, 16

INPUTS = {
    "control_output": (0, "B"),
    "calib_cam_status": (2, "B"),
    "send_pose_num": (3, "B"),
    "send_pose_type": (4, "B"),
    "visual_point_index": (5, "B"),
    "do_list": (6, "8s"),
    "notify_message": (22, "i"),
    "status_code": (38, "i"),
    "target_pose": (42, "6i"),
    "target_label": (66, "i"),
    "target_speed": (70, "i"),
}
BYTES = {
    "report": 2,
    "pose_type": 3,
    "count": 4,
    "kind": 5,
    "project": 6,
    "recipe": 7,
    "branch_step": 8,
    "exit": 9,
    "index_step": 8,
    "index": 9,
}
SCALED = {"joints": (30, 6), "flange": (54, 6), "dimensions": (78, 3), "pose": (78, 6)}


def command_in(outputs):
    return struct.unpack_from(">i", outputs, 26)[0]


class Inputs:
    """The bytes that a device shows."""

    def __init__(self):
        self.inputs = bytearray(114)

    def put(self, **values):
        for name, value in values.items():
            offset, kind = INPUTS[name]
            numbers = [round(x * 10000) for x in value] if name == "target_pose" else [value]
            struct.pack_into(f">{kind}", self.inputs, offset, *numbers)

    def signal(self, bit, level=True):
        self.inputs[0] = self.inputs[0] | bit if level else self.inputs[0] & ~bit


class ImageDevice(Inputs):
    """Runs one bus cycle for each read. `running` is its status while it calibrates."""

    def __init__(self, software, running=0):
        super().__init__()
        self.software, self.running = software, running
        self.outputs = bytes(118)
        self._program = self._run()

    def read_inputs(self):
        next(self._program)
        self.signal(HEARTBEAT, heartbeat())
        return bytes(self.inputs)

    def write_outputs(self, data):
        assert len(data) == 118
        assert not any([data[0] & 0xE0, data[1], *data[10:26]]), "reserved bits must stay 0"
        self.outputs = bytes(data)

    def _read(self, name):
        if name in BYTES:
            return self.outputs[BYTES[name]]
        offset, count = SCALED[name]
        return tuple(n / 10_000 for n in struct.unpack_from(f">{count}i", self.outputs, offset))

    def _until(self, bits, value):
        yield
        while self.outputs[0] & bits != value:
            yield

    def _run(self):
        while True:
            yield from self._until(ENABLE | TRIGGER, ENABLE | TRIGGER)
            command = command_in(self.outputs)
            kind = 2 if command == 102 else self._read("kind")
            answer = self.software.run(command, self._read)
            self.signal(ACKNOWLEDGE, True)
            self.signal(COMPLETE, False)
            yield from self._until(TRIGGER, 0)
            self.signal(ACKNOWLEDGE, False)
            yield
            self.put(status_code=answer.status)
            if answer.points:
                self.put(send_pose_num=len(answer.points), send_pose_type=kind)
                self.put(visual_point_index=answer.pick)
                yield from self._hand_over(answer.points)
            elif command == 701:
                self.put(calib_cam_status=self.running ^ answer.last)
                self.put(send_pose_type=1 if kind == 1 else 2)
                self.put(target_pose=answer.joints if kind == 1 else answer.flange)
            elif command == 206:
                self.put(do_list=sum(1 << n for n in OUTPUTS).to_bytes(8, "little"))
            self.signal(COMPLETE, True)

    def _hand_over(self, points):
        for values, label, eighth in points:
            self.put(target_pose=values, target_label=label, target_speed=eighth)
            self.signal(DATA_READY, True)
            yield from self._until(DATA_ACKNOWLEDGE, DATA_ACKNOWLEDGE)
            self.signal(DATA_READY, False)
            yield from self._until(DATA_ACKNOWLEDGE, 0)
