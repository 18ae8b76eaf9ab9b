"""A power cut in part of a large simulated fleet: how many notifications it makes, how soon, and at what cost.

NOTIFY_BOXES gives the size of the fleet, by default 1000.
"""

import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boxes
import hub
from boxes import SIGNS_PER_BOX, Publisher
from rig import Program, Rig, rig_with, table

AFTER = 5
IDLE_SECONDS = 10
# The wills of boxes that lose power together come as each one's keep-alive runs out.
SPREAD_SECONDS = 5


def start_receiver(rig: Rig, calls: list[tuple[float, str, bytes]]) -> str:
    """Returns its URL. Each call is kept as its time, its path and its body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            calls.append((time.perf_counter(), self.path, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, format: str, *args: object) -> None:
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    rig.stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}"


def idle_percent(program: Program) -> str:
    before = program.cpu()
    time.sleep(IDLE_SECONDS)
    return f"{(program.cpu() - before) / IDLE_SECONDS:.2%}"


def run() -> None:
    box_count = int(os.environ.get("NOTIFY_BOXES", "1000"))
    cut = box_count * 3 // 10
    calls: list[tuple[float, str, bytes]] = []
    with rig_with(0) as rig:
        rig.start_broker()
        program = hub.start_hub(rig)
        hub.wait_until(lambda: "connected" in (rig.folder / "log").read_text(), 0.1)
        publisher = Publisher(rig.port)
        for box in range(box_count):
            publisher.send(b"".join(boxes.retained_reports(box, "ready", {})))
        hub.wait_until(lambda: hub.signs_showing(rig, "ready") == box_count * SIGNS_PER_BOX, 1)

        url, path = start_receiver(rig, calls), rig.folder / "hub.yaml"
        receivers = [
            {"url": f"{url}/{name}", "format": name, "after": AFTER, "proxy": "off"} for name in ("json", "ntfy")
        ]
        path.write_text(json.dumps(json.loads(path.read_text()) | {"notify": receivers}))
        hub.wait_until(lambda: hub.ask(rig, "wall")["notifies"], 1)
        idle = idle_percent(program)

        for box in range(cut):
            time.sleep(SPREAD_SECONDS / cut)
            publisher.send(boxes.packet(f"agents/{boxes.box_name(box)}/availability", "offline"))
        last_will = time.perf_counter()
        hub.wait_until(lambda: len(calls) >= len(receivers), 0.05)
        during_outage = idle_percent(program)

    lists = [json.loads(body)["firing"] for _, path, body in calls if path == "/json"]
    rows = [
        ["Boxes cut off", f"{cut:,} of {box_count:,}, with {SIGNS_PER_BOX} signs each"],
        ["Notifications to each receiver", f"{len(lists)}, listing {sum(map(len, lists))} problems"],
        [f"From the last will to the notification, with `after: {AFTER}s`", f"{calls[-1][0] - last_will:.1f} s"],
        ["Bytes in the ntfy message", str(max(len(body) for _, path, body in calls if path == "/ntfy"))],
        ["The hub's share of a core before the cut, and after the notification", f"{idle}, {during_outage}"],
    ]
    table(["Notifications", "Result"], rows)
