"""The scanner against cm-ethernetip's adapter, with the simulator's process image behind it.

Run it with `bash .ci/ethernet-ip`, which installs the adapter and passes its folder. The adapter
runs in a second process, since it has the import name of the package that the scanner uses.
"""

import asyncio
import json
import subprocess
import sys
import threading

from visionclient import LinkError, MechMind, ProtocolError
from visionclient.mechmind import EtherNetIPIO
from visionclient.sim import MechMindSim

HOST = "127.0.0.1"
INPUTS, OUTPUTS, CONFIG = 100, 150, 1
PARTS = 41
PATIENCE = 120  # Seconds for the whole run.


async def serve():
    """Print the TCP port, then a report for each line that comes in."""
    from ethernetip.cip.identity_info import IdentityInfo
    from ethernetip.device.virtual_device import VirtualDevice

    class Adapter(VirtualDevice):
        def _on_adapter_connection_opened(self, response, plc_endpoint):
            """Wait for the scanner's first packet. Until then the inputs would go to port 2222."""

        def produce_io_data(self, conn):
            inputs.set_data(sim.io.read_inputs())
            super().produce_io_data(conn)

    with MechMindSim("image", layout="example") as sim:
        sim.fill(PARTS)
        device, ended = Adapter(IdentityInfo(), bind_address=HOST), []
        inputs = device.add_assembly(INPUTS, sim.layout.input_size)
        outputs = device.add_assembly(OUTPUTS, sim.layout.output_size)
        device.add_assembly(CONFIG, 0)
        outputs.on_data_changed.append(lambda _, data: sim.io.write_outputs(data))
        manager = device.connection_manager
        manager.on_connection_removed.append(ended.append)
        await device.start(tcp_port=0, udp_port=0)
        device._adapter.udp_port = device._udp.actual_port  # For its Forward Open replies.
        print(device._adapter.port, flush=True)
        while line := await asyncio.to_thread(sys.stdin.readline):
            if line == "cut\n":
                for connection in manager.active_connections:
                    manager.timeout_connection(connection)
            report = {
                "commands": [int(command.name) for command in sim.commands],
                "open": len(manager.active_connections),
                "ended": len(ended),
            }
            print(json.dumps(report), flush=True)
        await device.close()


def check(what, found, expected):
    if found != expected:
        raise SystemExit(f"FAILED: {what}: {found!r}, not {expected!r}")
    print(f"ok: {what}")


def refusal(action):
    try:
        action()
    except (LinkError, ProtocolError) as error:
        return error.message
    return "no error"


def scan(port, ask):
    twin = MechMindSim(
        "image", layout="example"
    )  # Never started: it only has the peer's layout and parts.
    layout, poses = twin.layout, [part.pose for part in twin.fill(PARTS)]

    def scanner(**changes):
        options = {
            "input_assembly": INPUTS,
            "input_size": layout.input_size,
            "output_assembly": OUTPUTS,
            "output_size": layout.output_size,
            "config_assembly": CONFIG,
            "timeout": 10,
            "watchdog": 2,
            "local_udp_port": 0,
        }
        return EtherNetIPIO(HOST, port, **options | changes)

    threads, io = threading.active_count(), scanner()
    with MechMind.image(io, layout, version="2.2") as mm:
        project = mm.vision(1)
        check(f"locate gives {PARTS} poses in order", [t.pose for t in project.locate()], poses)
        check("each command ran once", ask("report")["commands"], [101, 102, 102, 102])
        project.trigger(count=1)
        mm.wait_for_exposure()
        check("exposure, then one target", [t.pose for t in project.targets()], poses[:1])
        path = mm.viz.plan(start="device_default")
        check("a path and its outputs", (len(path), list(mm.viz.outputs(4))), (4, [1, 3, 5, 6]))
        ask("cut")
        while (message := refusal(io.read_inputs)) == "no error":
            threading.Event().wait(0.05)
        check("the watchdog ends a connection that was cut", message[:9], "No inputs")
        check("the next call connects again", mm.status().ready, True)
    report = ask("report")
    check("Forward Close frees the connection", (report["open"], report["ended"]), (0, 2))
    message = refusal(scanner(input_assembly=INPUTS + 1).open)
    check("an unknown assembly is refused", "refused the I/O connection" in message, True)
    message = refusal(scanner(input_size=layout.input_size + 4).open)
    check("a wrong input size is explained", f"sends {layout.input_size} bytes" in message, True)
    left = ask("report")["open"], threading.active_count() - threads
    check("no connection or thread is left", left, (0, 0))


def main(folder):
    command = [sys.executable, __file__, folder, "serve"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def ask(line):
            print(line, file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        limit = threading.Timer(PATIENCE, peer.kill)  # Every wait above ends once the peer is gone.
        limit.start()
        try:
            scan(int(peer.stdout.readline()), ask)
            peer.stdin.close()
            check("the adapter ended cleanly", peer.wait(), 0)
        finally:
            limit.cancel()
            peer.kill()


if __name__ == "__main__":
    if sys.argv[2:] == ["serve"]:
        sys.path.insert(0, sys.argv[1])
        asyncio.run(serve())
    else:
        main(sys.argv[1])
