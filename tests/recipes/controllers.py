"""Stand-ins for the controllers of Universal Robots and AUBO, for the makers' real packages.

Both packages hold the interpreter while they wait, so this file runs as a program of its own. It
reads orders from standard input, as one line of JSON each, and answers each with its state.

Nothing here has been compared with a real controller. Units are metres and radians.
"""

import contextlib
import json
import math
import re
import socket
import struct
import sys
import threading
import time

import numpy as np
from scipy.spatial.transform import Rotation

#: The tool is off the flange's axis, and turned about it.
TOOL_OFFSET = [0.0, 0.02, 0.1, 0.0, 0.0, math.pi / 2]
REACH = 1.0  # The largest x that has a solution.


class Mechanics:
    """An arm whose moves take `move_time` seconds. A test may set each public attribute."""

    def __init__(self):
        self.tool = [0.4, 0.0, 0.4, math.pi, 0.0, 0.0]
        self.joints = [0.0, -math.pi / 2, 0.0, 0.0, 0.0, 0.0]
        self.outputs = {}
        self.moves = []
        self.move_time = 0.0
        self.stops_short = False
        self.is_emergency_stopped = False
        self.ignores_outputs = False
        #: "drop" or "silence": what becomes of the link once the next move has begun.
        self.link_fault = None
        self.is_silent = False
        self.stopped_by = None
        self.version = [5, 12]
        self.is_remote = True
        self.mode = "Running"
        #: For each AUBO method, what it returns in place of doing its work, once each.
        self.answers = {}
        self._move = None

    def begin(self, kind, changes, speed):
        self.moves.append({"kind": kind, "speed": speed, **changes})
        self._move = time.monotonic() + self.move_time, changes
        self.is_silent = self.link_fault == "silence"

    def is_moving(self):
        move = self._move
        if move and time.monotonic() >= move[0]:
            if not self.stops_short:
                vars(self).update(move[1])
            self._move = None
        return self._move is not None

    def stop(self, cause):
        if self.is_moving():
            self.stopped_by = cause
        self._move = None

    def switch(self, number, high):
        if not self.ignores_outputs:
            self.outputs[str(number)] = high

    def state(self):
        is_moving = self.is_moving()
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        return public | {"is_moving": is_moving}


def in_thread(function, *arguments):
    def run():
        with contextlib.suppress(OSError, struct.error):  # The other side has hung up.
            function(*arguments)

    threading.Thread(target=run, daemon=True).start()


def serve(address, talk):
    listener = socket.create_server(address)

    def talk_and_close(peer):
        with peer:
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            talk(peer)

    def accept():
        while True:
            in_thread(talk_and_close, listener.accept()[0])

    in_thread(accept)
    return listener.getsockname()[1]


class Aubo:
    """JSON-RPC in frames. In this arm, a pose is its own joint solution."""

    def __init__(self):
        self.arm = Mechanics()
        self.port = serve(("127.0.0.1", 0), self.talk)

    def talk(self, peer):
        stream, is_refused = peer.makefile("rb"), False
        while True:
            _, size = struct.unpack(">4sI", stream.read(8))
            body = stream.read(size)
            if body.startswith(b"__login__"):
                is_refused = body.split(b"\n")[1] != b"operator"
                reply = b"__login__\n" + (b"FAILED" if is_refused else b"SUCCEED")
            elif not body.startswith(b"{") or is_refused or self.arm.is_silent:
                continue
            else:
                request = json.loads(body)
                result = self.answer(request["method"].split(".")[-1], request.get("params"))
                reply = json.dumps({"jsonrpc": "2.0", "id": request["id"], "result": result})
                reply = reply.encode()
            peer.sendall(struct.pack(">4sI", b"SOF\x01", len(reply)) + reply)
            if self.arm.link_fault == "drop" and self.arm.is_moving():
                peer.shutdown(socket.SHUT_RDWR)

    def answer(self, method, given):
        arm = self.arm
        is_moving = arm.is_moving()
        if arm.answers.get(method):
            return arm.answers[method].pop(0)
        if method == "moveLine":
            arm.begin("line", {"tool": given["pose"]}, given["v"])
        elif method == "moveJoint":
            arm.begin("joint", {"tool": given["q"], "joints": given["q"]}, given["v"])
        elif method in ("stopLine", "stopJoint"):
            arm.stop("command")
        elif method == "setStandardDigitalOutput":
            arm.switch(given["index"], given["value"])
        elif method == "getStandardDigitalOutput":
            return arm.outputs.get(str(given["index"]), False)
        elif method == "inverseKinematics":
            return [given["pose"], 0] if given["pose"][0] <= REACH else [[0] * 6, -24]
        elif method == "getToolPose":
            turn = Rotation.from_euler("xyz", arm.tool[3:])
            turn *= Rotation.from_euler("xyz", TOOL_OFFSET[3:]).inv()
            return [*(np.array(arm.tool[:3]) - turn.apply(TOOL_OFFSET[:3])), *turn.as_euler("xyz")]
        else:
            return {
                "getInterfaceVersionCode": 24000,
                "getRobotNames": ["rob1"],
                "getAxisNames": [],
                "getTcpPose": arm.tool,
                "getJointPositions": arm.joints,
                "getActualTcpOffset": TOOL_OFFSET,
                "getTcpOffset": [0, 0, 0, 0, 0, 0],
                "getSafetyModeType": "RobotEmergencyStop" if arm.is_emergency_stopped else "Normal",
                "getRobotModeType": arm.mode,
                "getExecId": 1 if is_moving else -1,
                "isSteady": not is_moving,
            }[method]
        return 0


# The type of an RTDE field and its struct format, by a pattern for its name.
FIELD_TYPES = [
    (r"int_register|(robot|safety)_mode", "INT32", "i"),
    (r"runtime_state|status_bits|bit_registers|slider_mask", "UINT32", "I"),
    (r"_bits$", "UINT64", "Q"),
    (r"digital_output|analog_output_(mask|type)", "UINT8", "B"),
    (r"joint_mode", "VECTOR6INT32", "6i"),
    (r"accelerometer|payload_cog", "VECTOR3D", "3d"),
    (r"^(target|actual)_(q|current|moment$|TCP|joint)|^joint_|wrench|inertia", "VECTOR6D", "6d"),
    (r"", "DOUBLE", "d"),
]
READY, DONE = 1, 2


def field_type(name):
    return next((kind, form) for pattern, kind, form in FIELD_TYPES if re.search(pattern, name))


class UniversalRobots:
    """The dashboard, the script port and RTDE, on their fixed ports of a loopback address.

    It runs no URScript. It acts out the script that ur_rtde 1.6 uploads, by its command numbers.
    Like that script, it leaves its answer registers as they are between commands.
    """

    def __init__(self, host):
        self.lock = threading.RLock()
        self.reset()
        serve((host, 29999), self.dashboard)
        serve((host, 30003), self.script_port)
        serve((host, 30004), self.rtde)

    def reset(self):
        self.arm = Mechanics()
        self.inputs, self.registers = {}, {}
        self.is_running, self.operations = False, 0
        self.watchdog, self.last_input = None, 0.0

    def end_script(self, cause):
        self.arm.stop(cause)
        self.is_running, self.watchdog = False, None

    def dashboard(self, peer):
        peer.sendall(b"Connected: Universal Robots Dashboard Server\n")
        for line in peer.makefile("r"):
            order = line.strip()
            if self.arm.is_silent:
                return
            if order == "stop":
                self.end_script("dashboard")
            major, minor = self.arm.version
            replies = {
                "PolyscopeVersion": f"URSoftware {major}.{minor}.1.100 (Jan 01 2023)",
                "is in remote control": str(self.arm.is_remote).lower(),
                "get serial number": "20235000001",
                "stop": "Stopped",
            }
            peer.sendall(replies[order].encode() + b"\n")

    def script_port(self, peer):
        for line in peer.makefile("r"):
            if line.rstrip() == "end":  # All other lines of the script are indented or comments.
                with self.lock:
                    self.is_running, self.operations = True, 0
                    self.registers["output_int_register_0"] = READY

    def rtde(self, peer):
        stream, recipes, wanted = peer.makefile("rb"), [], []

        def send(kind, body):
            peer.sendall(struct.pack(">Hc", len(body) + 3, kind) + body)

        def publish():
            forms = [field_type(name)[1] for name in wanted]
            while True:
                if not self.arm.is_silent:
                    send(b"U", b"\x01" + self.package(wanted, forms))
                is_control = "output_int_register_0" in wanted and "actual_q" not in wanted
                if is_control and self.arm.link_fault == "drop" and self.arm.is_moving():
                    time.sleep(0.05)
                    self.arm.link_fault = None
                    peer.shutdown(socket.SHUT_RDWR)
                time.sleep(0.004)

        while True:
            size, kind = struct.unpack(">Hc", stream.read(3))
            body = stream.read(size - 3)
            if kind == b"v":
                send(kind, struct.pack(">4I", *self.arm.version, 1, 100))
            elif kind in b"OI":
                names = body[8 if kind == b"O" else 0 :].decode().strip(",").split(",")
                if kind == b"O":
                    wanted = names
                else:
                    recipes.append(names)
                types = ",".join(field_type(name)[0] for name in names)
                send(kind, bytes([max(len(recipes), 1)]) + types.encode())
            elif kind == b"U":
                if not self.arm.is_silent:
                    self.take(recipes[body[0] - 1], body[1:])
            else:
                send(kind, b"\x01")
                if kind == b"S" and wanted:
                    in_thread(publish)

    def package(self, names, forms):
        with self.lock:
            self.check_watchdog()
            arm, is_moving = self.arm, self.arm.is_moving()
            high = [number for number, level in arm.outputs.items() if level]
            values = self.registers | {
                "timestamp": time.monotonic(),
                "runtime_state": 2 if self.is_running else 1,
                "robot_status_bits": 3 if self.is_running else 1,
                "safety_status_bits": 0b11000000 if arm.is_emergency_stopped else 1,
                "actual_TCP_pose": arm.tool,
                "actual_q": arm.joints,
                "actual_qd": [0.1 if is_moving else 0.0] * 6,
                "actual_digital_output_bits": sum(1 << int(number) for number in high),
                "output_int_register_2": self.operations << 24 | (0x8000 if is_moving else 0),
            }
        data = b""
        for name, form in zip(names, forms, strict=True):
            if len(form) == 1:
                data += struct.pack(">" + form, values.get(name, 0))
            else:
                data += struct.pack(">" + form, *values.get(name, [0] * int(form[0])))
        return data

    def check_watchdog(self):
        if self.watchdog and time.monotonic() - self.last_input > self.watchdog:
            self.end_script("watchdog")

    def take(self, names, data):
        given, stream = {}, memoryview(data)
        for name in names:
            form = ">" + field_type(name)[1]
            if len(stream) >= struct.calcsize(form):
                (given[name],) = struct.unpack_from(form, stream)
                stream = stream[struct.calcsize(form) :]
        with self.lock:
            for number in range(8):
                if given.get("standard_digital_output_mask", 0) >> number & 1:
                    self.arm.switch(number, bool(given["standard_digital_output"] >> number & 1))
            if "input_int_register_0" in given:
                self.inputs |= given
                self.last_input = time.monotonic()
                self.run_script(given["input_int_register_0"])

    def run_script(self, command):
        if not self.is_running:
            return
        if command == 0:
            self.registers["output_int_register_0"] = READY
        elif self.registers["output_int_register_0"] == READY:
            self.carry_out(command)
            self.registers["output_int_register_0"] = DONE

    def carry_out(self, command):
        arm = self.arm
        *six, speed = (self.inputs.get(f"input_double_register_{n}", 0.0) for n in range(7))
        if command in (1, 2, 3):
            assert self.inputs["input_int_register_1"] == 1, "a move that cannot be stopped"
            self.operations = (self.operations + 1) % 128
            kind = "line" if command == 3 else "joint"
            arm.begin(kind, {"joints" if command == 1 else "tool": six}, speed)
        elif command in (33, 34):
            arm.stop("command")
        elif command == 35:
            self.watchdog = 1 / six[0]
        elif command in (36, 37, 60):
            self.registers["output_int_register_1"] = int(command == 37 or six[0] <= REACH)
        elif command == 40:
            for index, value in enumerate(TOOL_OFFSET):
                self.registers[f"output_double_register_{index}"] = value
        elif command == 255:
            self.end_script("end of script")


def main(host):
    aubo, universal = Aubo(), UniversalRobots(host)
    print(aubo.port, flush=True)
    for line in sys.stdin:
        order = json.loads(line)
        if order.pop("reset", False):
            universal.reset()
        elif order.pop("reset_arm", False):  # The script of a connected robot runs on.
            universal.arm = Mechanics()
        aubo.arm = universal.arm
        with universal.lock:
            universal.check_watchdog()
            vars(aubo.arm).update(order)
            print(json.dumps(aubo.arm.state()), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
