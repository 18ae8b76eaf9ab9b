"""What feeds cost: a thousand signs with a URL each, and an alert's delay while large answers are parsed."""

import json
import os
import statistics
import sys
import time

import alerts
from rig import Rig, free_port, is_listening, rig_with, table

PER_LINE = 25
LINES = int(os.environ.get("FEEDS_LINES", "40"))
SECONDS = float(os.environ.get("FEEDS_SECONDS", "90"))
LARGE_BYTES = 4 << 20


def serve(rig: Rig, name: str, content: str) -> str:
    """Returns the URL of a file on a server that answers 304 until the file's time changes."""
    (rig.folder / "web").mkdir()
    (rig.folder / "web" / name).write_text(content)
    port = free_port()
    rig.start([sys.executable, "-m", "http.server", str(port), "--bind", "127.0.0.1", "--directory", "web"])
    rig.wires.run(10, lambda: is_listening(port))
    return f"http://127.0.0.1:{port}/{name}"


def many_feeds() -> list[str]:
    with rig_with(LINES) as rig:
        url = serve(rig, "stop.json", json.dumps({"buses": [{"line": 640 + index} for index in range(20)]}))
        buses = {"url": url + "?stop={{sign.id}}", "every": "30s", "path": "buses", "stale_after": "5m"}
        rig.start_broker()
        rig.write_inventory(PER_LINE, {"playlist": ["Bus {{ buses[0].line }}"]}, variables={"buses": buses})
        agent = rig.start_agent()

        def all_show_it() -> bool:
            return sum(b"Bus 640" in it.data for line in rig.wires.lines for it in line.frames) >= LINES * PER_LINE

        rig.wires.run(120, all_show_it)
        assert all_show_it(), "every sign has its value"
        before = agent.cpu()
        rig.wires.run(SECONDS)
        measured = f"{(agent.cpu() - before) / SECONDS:.2%} of a core, {agent.resident_mib():.0f} MiB"
        return [f"{LINES * PER_LINE} signs, each with its own unchanged URL every 30 s", measured]


def follow_large_feed(rig: Rig, inventory: alerts.Inventory) -> None:
    lot = "<Lot id='{0}'><Name>Lot {0}</Name><Free>77{0}</Free></Lot>"
    lots = "".join(lot.format(index) for index in range(LARGE_BYTES // len(lot)))
    url = serve(rig, "lots.xml", f"<Lots>{lots}</Lots>")
    inventory["variables"] = {"free": {"url": url, "every": "100ms", "path": "Lot[id=9999].Free"}}
    inventory["signs"]["s1-1"]["playlist"] = ["Free {{free}}"]


def renew_large_feed(box: alerts.Box, step: int) -> None:
    os.utime(box.rig.folder / "web" / "lots.xml", (time.time() + step,) * 2)


def alert_delay(load: alerts.Load) -> list[str]:
    delays = alerts.measure(alerts.ROUTES[0], load)
    measured = f"median {statistics.median(delays) * 1e3:.1f} ms, longest {max(delays) * 1e3:.1f} ms"
    return [f"An alert's first byte, {load.name}", measured]


def run() -> None:
    parsing = alerts.Load(
        "while 4 MiB of XML is parsed again and again",
        renew_large_feed,
        follow_large_feed,
        ("signs/s1-1/state", "Free 779999"),
    )
    table(["Feeds", "Measured"], [many_feeds(), alert_delay(alerts.Load("without feeds")), alert_delay(parsing)])
