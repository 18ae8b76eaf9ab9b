"""What road signs cost: a thousand simulators, each on a UDP port of its own, which one agent reads back."""

import json
import os
import subprocess
from pathlib import Path

from rig import Rig, rig_with, table

SIGNS = int(os.environ.get("ROADS_SIGNS", "1000"))
IDLE_SECONDS = float(os.environ.get("ROADS_IDLE_SECONDS", "120"))
PROBE_SECONDS = 30


def start_simulator(rig: Rig) -> str:
    """Returns its port."""
    command = [os.environ["SIGNFLEET_BIN"], "simulate", "ntcip", "--udp", "127.0.0.1:0", "--json"]
    output = rig.start(command, stdout=subprocess.PIPE).process.stdout
    assert output is not None
    return str(json.loads(output.readline())["port"])


def datagrams_received() -> int:
    """By every program on the machine."""
    names, counts = (
        line.split() for line in Path("/proc/net/snmp").read_text().splitlines() if line.startswith("Udp:")
    )
    return int(counts[names.index("InDatagrams")])


def run() -> None:
    with rig_with(0) as rig:
        rig.start_broker()
        signs = {f"ring-{index}": {"port": start_simulator(rig)} for index in range(SIGNS)}
        defaults = {"protocol": "ntcip", "probe_interval": f"{PROBE_SECONDS}s", "fallback": "ROAD WORKS AHEAD"}
        rig.write_inventory(0, {}, signs=signs, defaults=defaults)
        states = rig.listen("signs/+/state", qos=0)
        agent = rig.start_agent()
        rig.wires.run(120, lambda: states.has('"delivery":"confirmed"', SIGNS))
        rig.wires.run(PROBE_SECONDS)
        cpu, datagrams = agent.cpu(), datagrams_received()
        rig.wires.run(IDLE_SECONDS)
        share = (agent.cpu() - cpu) / IDLE_SECONDS
        exchanges = (datagrams_received() - datagrams) / 2 / SIGNS / (IDLE_SECONDS / PROBE_SECONDS)
        assert exchanges > 0.9, "every sign has been probed"
        assert states.count('"problem"') == 0, "no sign has been lost"
        rows = [
            [f"{SIGNS} signs, each probed every {PROBE_SECONDS} s", f"{share:.2%} of a core", "under 2% for 1000"],
            ["Requests to a sign in that time", f"{exchanges:.2f}", ""],
            ["The agent's memory", f"{agent.resident_mib():.0f} MiB", ""],
        ]
        table(["Road signs", "Measured", "Target"], rows)
