"""What one rotating sign costs a month on a metered link, with and without `mqtt.state_interval`.

A month cannot be waited for. So three agents run side by side for a minute, each behind a relay that counts its
traffic. The first gives the cost of a state, the second that of a ping, and the third shows that the interval holds
the turns back. The month is worked out from those.
"""

import json
import os
import selectors
import socket
import struct
import threading
from dataclasses import dataclass

from rig import Rig, rig_with, table

DWELL = 8
WARM_UP = 2 * DWELL + 4
MEASURED = 6 * DWELL
MONTH = 30 * 24 * 3600
INTERVAL = 15 * 60
TARGET_MB = 3
# IPv4, and TCP with timestamps.
HEADER_BYTES = 52
# Where Linux's `struct tcp_info` has `tcpi_segs_out` and `tcpi_segs_in`.
SEGMENTS_OFFSET = 136
PING = b"\xc0\x00"


@dataclass
class Traffic:
    """Both directions together."""

    mqtt_bytes: int = 0
    segments: int = 0
    states: int = 0
    pings: int = 0

    @property
    def ip_bytes(self) -> int:
        return self.mqtt_bytes + HEADER_BYTES * self.segments


class Meter:
    """Relays one agent's connection to the broker, and counts what passes."""

    def __init__(self, rig: Rig) -> None:
        self.server = rig.stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.port: int = self.server.getsockname()[1]
        self.agent: socket.socket | None = None
        self.traffic = Traffic()
        self.earlier_segments = 0
        threading.Thread(target=self.relay, args=(rig.port,), daemon=True).start()

    def relay(self, broker_port: int) -> None:
        agent, _ = self.server.accept()
        with agent, socket.create_connection(("127.0.0.1", broker_port)) as broker:
            self.agent = agent
            selector = selectors.DefaultSelector()
            for source, sink in (agent, broker), (broker, agent):
                source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(source, selectors.EVENT_READ, (source, sink))
            while True:
                for key, _ in selector.select():
                    source, sink = key.data
                    try:
                        data = source.recv(65536)
                        sink.sendall(data)
                    except ConnectionError:
                        return
                    if not data:
                        return
                    self.traffic.mqtt_bytes += len(data)
                    self.traffic.states += data.count(b'"showing"')
                    self.traffic.pings += data == PING

    def take(self) -> Traffic:
        """The traffic since the previous call."""
        assert self.agent is not None, "the agent has not connected"
        info = self.agent.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, SEGMENTS_OFFSET + 8)
        segments = sum(struct.unpack_from("II", info, SEGMENTS_OFFSET))
        traffic, self.traffic = self.traffic, Traffic()
        traffic.segments, self.earlier_segments = segments - self.earlier_segments, segments
        return traffic


def start_agent(rig: Rig, line: int, rotates: bool, **settings: str) -> Meter:
    meter, name = Meter(rig), f"shop-{line}"
    texts = ["Welcome to the shop", "Coffee 2.50 all day"][: 2 if rotates else 1]
    sign = {"protocol": "medialed", "port": rig.wires.lines[line].path, "address": 1}
    inventory = {
        "mqtt": {"url": f"mqtt://127.0.0.1:{meter.port}", **settings},
        "http": {"enabled": False},
        "signs": {f"{name}-window": {**sign, "playlist": [{"text": text, "dwell": f"{DWELL}s"} for text in texts]}},
    }
    (rig.folder / f"{name}.yaml").write_text(json.dumps(inventory))
    rig.start([os.environ["SIGNFLEET_BIN"], "run", "--fleet", f"{name}.yaml", "--state-dir", name, "--agent", name])
    return meter


def run() -> None:
    with rig_with(3) as rig:
        rig.start_broker()
        meters = [
            start_agent(rig, 0, rotates=True, keep_alive="1h"),
            start_agent(rig, 1, rotates=False, keep_alive="10s", state_interval="15m"),
            start_agent(rig, 2, rotates=True, keep_alive="1h", state_interval="15m"),
        ]
        rig.wires.run(WARM_UP)
        for meter in meters:
            meter.take()
        rig.wires.run(MEASURED)
        turning, pinging, held = (meter.take() for meter in meters)
    assert turning.states and pinging.pings and not pinging.states, (turning, pinging)

    state_cost = turning.mqtt_bytes / turning.states, turning.ip_bytes / turning.states
    ping_cost = pinging.mqtt_bytes / pinging.pings, pinging.ip_bytes / pinging.pings
    print("## A metered link\n")
    print(f"A state is {state_cost[0]:.0f} bytes of MQTT and {state_cost[1]:.0f} of IP.", end=" ")
    print(f"A ping is {ping_cost[0]:.0f} and {ping_cost[1]:.0f}.")
    print(f"In {MEASURED} s the sign published {turning.states} states by default, and {held.states} at `15m`.\n")
    states_a_month = {
        "none": turning.states * MONTH / MEASURED,
        "15m": MONTH / INTERVAL + held.states * MONTH / MEASURED,
    }
    rows = []
    for interval, keep_alive in ("none", 10), ("15m", 10), ("15m", 60), ("15m", 240):
        mqtt_mb, ip_mb = (
            (states_a_month[interval] * state + MONTH / keep_alive * ping) / 1e6
            for state, ping in zip(state_cost, ping_cost, strict=True)
        )
        target = "" if interval == "none" else f"under {TARGET_MB}: {'met' if mqtt_mb < TARGET_MB else 'missed'}"
        rows.append([interval, f"{keep_alive}s", f"{mqtt_mb:.1f}", f"{ip_mb:.1f}", target])
    table(["`state_interval`", "`keep_alive`", "MQTT, MB a month", "IP, MB a month", "Target for MQTT"], rows)
