"""What tables cost: a thousand idle departure boards, and the bytes for one changed cell."""

import json
import os
import socket
import time
from collections.abc import Mapping

from rig import Rig, rig_with, table

PER_LINE = 25
LINES = int(os.environ.get("BOARDS_LINES", "40"))
IDLE_SECONDS = float(os.environ.get("BOARDS_IDLE_SECONDS", "120"))
DEPARTURES = 20


def board(limit: int) -> Mapping[str, object]:
    color = "{{ 'red' if row.late else 'green' }}"
    columns = [
        {"text": "{{row.line}}", "width": 3},
        {"text": "{{row.to}}", "fit": "shorten"},
        {"text": "{{row.due | minutes_until}}", "width": 2, "align": "right", "color": color},
    ]
    rows = {"rows": "buses", "where": "row.due | minutes_until >= 0", "sort": "due", "limit": limit}
    return {"table": {**rows, "columns": columns, "empty": "No buses"}}


def idle_share(limit: int, stops: int) -> float:
    """The share of a core that Medialed boards take. Having one row, they turn a page for each row beyond the first."""
    with rig_with(LINES) as rig:
        rig.start_broker()
        rig.connect()
        rig.write_inventory(
            PER_LINE,
            {"width": 120},
            defaults={"playlist": [board(limit)]},
            variables={"buses": {"topic": "signfleet/stops/{{stop}}"}},
            abbreviations={"Hauptbahnhof": "Hbf"},
        )
        inventory = json.loads((rig.folder / "fleet.yaml").read_text())
        for index, sign in enumerate(inventory["signs"].values()):
            sign["vars"] = {"stop": index % stops}
        (rig.folder / "fleet.yaml").write_text(json.dumps(inventory))
        online = rig.listen("+/+/availability", qos=0)
        agent = rig.start_agent()
        rig.wires.run(120, lambda: online.has("online", 1 + PER_LINE * LINES))
        for stop in range(stops):
            # Each bus is due at another second of the minute, so each countdown changes by itself.
            times = [int(time.time()) + 1800 + 127 * bus + stop % 60 for bus in range(DEPARTURES)]
            buses = [{"line": bus, "to": "Hauptbahnhof Nord", "due": due} for bus, due in enumerate(times)]
            rig.publish(f"stops/{stop}", json.dumps(buses))
            rig.wires.run(0.002)
        rig.wires.run(5 + 3 * limit)
        before = agent.cpu()
        rig.wires.run(IDLE_SECONDS)
        share = (agent.cpu() - before) / IDLE_SECONDS
        frames = (frame.data for line in rig.wires.lines for frame in line.frames)
        versions = sum(b">0   Hbf Nord" in frame for frame in frames)
        assert versions >= LINES * PER_LINE * (1 + IDLE_SECONDS // 60), "every board has followed the countdown"
        return share


def bytes_for_a_change(rig: Rig, link: socket.socket, topic: str, before: str, after: str) -> int:
    """Publishes both payloads, and returns how many bytes the second puts on the line."""
    counts = []
    for payload in (before, after):
        rig.publish(topic, payload)
        rig.wires.run(1)
        counts.append(len(link.recv(65536)))
    return counts[1]


def changed_cell(sign: Mapping[str, object], width: int) -> tuple[int, int]:
    """The bytes for a count that changes in a table, and for the same two texts as plain messages."""
    with rig_with(0) as rig, socket.create_server(("127.0.0.1", 0)) as server:
        rig.start_broker()
        rig.connect()
        counts = {"rows": "lots", "columns": [{"text": "{{row.lot}}", "fit": "shorten"}, "{{row.free}}"]}
        port = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        signs = {"lots": {**sign, "port": port, "fallback": {"table": counts}}}
        rig.write_inventory(0, {}, signs=signs, variables={"lots": {"topic": "signfleet/lots"}}, clock_sync="off")
        online = rig.listen("agents/+/availability")
        rig.start_agent()
        server.settimeout(30)
        with server.accept()[0] as link:
            link.settimeout(5)
            rig.wires.run(30, lambda: online.has("online", 1))
            rows = [json.dumps([{"lot": "North", "free": free}]) for free in (41, 42)]
            texts = [f"{'North':<{width - 2}}{free}" for free in (41, 42)]
            return bytes_for_a_change(rig, link, "lots", *rows), bytes_for_a_change(rig, link, "signs/lots/set", *texts)


def run() -> None:
    count = LINES * PER_LINE
    rows = [
        [f"Idle, {count} boards of one row at one stop", f"{idle_share(1, 1):.2%} of a core", "under 2% for 1000"],
        ["The same, each at a stop of its own", f"{idle_share(1, count):.2%} of a core", "under 2% for 1000"],
        ["At one stop, with four pages that turn every 3 s", f"{idle_share(4, 1):.2%} of a core", ""],
    ]
    signs: list[tuple[str, Mapping[str, object], int]] = [
        ("Medialed", {"protocol": "medialed", "address": 1, "replies": False}, 13),
        ("NCOMM", {"protocol": "ncomm"}, 20),
    ]
    for name, sign, width in signs:
        in_table, plain = changed_cell(sign, width)
        rows.append([f"A changed cell on {name}", f"{in_table} bytes", f"at most the {plain} of a plain message"])
    table(["Tables", "Measured", "Target"], rows)
