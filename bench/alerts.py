"""How long an alert takes from its publish to its first byte, while the box is busy with something else.

The alerts go to a sign that has a line to itself, so that no exchange of the load is in flight on it. To add a row,
add a `Load` to `LOADS`, or a `Route` to `ROUTES`.
"""

import base64
import json
import os
import signal
import socket
import statistics
import struct
import sys
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import boxes
from hub import begin_post, signs_showing, start_hub
from rig import Program, Rig, is_listening, rig_with, table

ALERTS = 200
PERIOD = 0.05
"""Longer than an alert's own exchange, so that one alert does not wait for the one before it."""
LONGEST_WAIT = 10.0
"""An alert that has not come this long after the last was published counts as having taken until then."""
BUSY_LINES = 20
PER_LINE = 25
FROZEN_BOXES = 100
SIGN = "exit"

Inventory = dict[str, Any]


@dataclass
class Box:
    """An agent under measurement. Line 0 has the alerts' sign, and the last line is left to the load."""

    rig: Rig
    inventory: Inventory
    agent: Program

    def write_inventory(self) -> None:
        (self.rig.folder / "fleet.yaml").write_text(json.dumps(self.inventory))


@dataclass
class Load:
    name: str
    tick: Callable[[Box, int], object] = lambda box, step: None
    """Called shortly before each alert, with the alert's number."""
    prepare: Callable[[Rig, Inventory], object] = lambda rig, inventory: None
    """Changes the inventory before the agent starts."""
    evidence: tuple[str, str] | None = None
    """A topic, and a word on it which shows that the load took effect."""


@dataclass
class Route:
    """A way for alerts to reach the box. Each is compared with its own unloaded row."""

    name: str
    allowance_ms: int
    connect: Callable[[Box], Callable[[str], float]]
    """Returns a function that sends an alert with this text, and returns when it did. It must not block."""
    sections: Inventory = field(default_factory=dict)
    """What the route needs in the inventory."""
    loads: list[Load] | None = None
    """By default, all. The first is the one without any load."""


def spare_port(rig: Rig) -> str:
    return rig.wires.lines[-1].path


def add_dead_sign(rig: Rig, inventory: Inventory) -> None:
    rig.wires.lines[-1].dead.add(1)
    quiet = {"reply_timeout": "3s", "probe_interval": "off"}
    inventory["signs"]["dead"] = {"protocol": "medialed", "port": spare_port(rig), "address": 1, **quiet}
    inventory["remote_inventory"] = {"allowed_ports": ["/dev/pts/*"]}


def start_trial(box: Box, step: int) -> None:
    if step == 0:
        document = {"trial": "1h"} | {key: box.inventory[key] for key in ("clock_sync", "playlists", "signs")}
        box.rig.publish("agents/bench/fleet/set", json.dumps(document))


def largest_png() -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", 2048, 2048, 8, 0, 0, 0, 0)
    pixels = zlib.compress(bytes(2049 * 2048))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def send_images(box: Box, step: int) -> None:
    if step == 0:
        payload = json.dumps({"image": base64.b64encode(largest_png()).decode()})
        for _ in range(50):
            box.rig.publish("signs/s1-1/set", payload)


def follow_calendar(rig: Rig, inventory: Inventory) -> None:
    inventory["calendars"] = {"closed": {"topic": "signfleet/closed"}}
    entries = [{"text": f"Open {day}", "when": {"except": "closed"}} for day in range(5)]
    inventory["playlists"]["usual"] = [entry | {"dwell": "1h"} for entry in entries]


def send_calendar(box: Box, step: int) -> None:
    if step % 40 == 0:
        rule = "FREQ=YEARLY;INTERVAL=500;BYWEEKNO=1,2,3,4,5,6,7,8;BYDAY=MO,TU,WE,TH,FR,SA,SU"
        event = [f"UID:{step}", "DTSTART;VALUE=DATE:18900101", "DTEND;VALUE=DATE:20200101", f"RRULE:{rule}"]
        box.rig.publish(
            "closed", "\r\n".join(["BEGIN:VCALENDAR", "BEGIN:VEVENT", *event, "END:VEVENT", "END:VCALENDAR"])
        )


def add_wildcard_profile(rig: Rig, inventory: Inventory) -> None:
    wildcards = ", ".join(["{any: {from: 0, to: 16}}"] * 60)
    profile = f"replies: {{success: [STX, {wildcards}, ACK, ETX]}}\noperations: {{show: [text, CR]}}\n"
    (rig.folder / "wildcards.yaml").write_text(profile)
    inventory["profiles"] = {"wildcards": "wildcards.yaml"}
    patience = {"reply_timeout": "2s", "retries": 255}
    inventory["signs"]["noisy"] = {"protocol": "wildcards", "port": spare_port(rig), **patience}


def make_noise(box: Box, step: int) -> None:
    if step == 0:
        box.rig.publish("signs/noisy/set", "Hello")
    # As many bytes as 9600 baud carries in a period. The byte 03 ends the profile's reply, and 02 begins it.
    os.write(box.rig.wires.lines[-1].master, b"\x02noise\x03" * 7)


def long_playlist(edition: int) -> list[object]:
    hours = {"from": "00:00", "to": "00:00"}
    return [{"text": f"Offer {edition}-{index}", "dwell": "1h", "when": hours} for index in range(200)]


def reload(box: Box, step: int) -> None:
    if step % 50 == 0:
        box.inventory["playlists"]["usual"] = long_playlist(step)
        box.write_inventory()
        box.agent.process.send_signal(signal.SIGHUP)


def flood(box: Box, step: int) -> None:
    """A thousand messages a second, and twice a second one to a group of 500."""
    for count in range(50):
        index = step * 50 + count
        box.rig.publish(f"signs/s{1 + index % BUSY_LINES}-{1 + index // BUSY_LINES % PER_LINE}/set", f"Price {index}")
    if step % 10 == 0:
        box.rig.publish("groups/busy/set/news", f"News {step}")


LOADS = [
    Load("Nothing"),
    Load("A trial's probes of a dead sign", start_trial, add_dead_sign, ("agents/bench/ack", "running")),
    Load("50 of the largest images", send_images, evidence=("signs/s1-1/ack", "message")),
    Load("A calendar of 130 years on a topic", send_calendar, follow_calendar),
    Load("Noise, for a reply with 60 wildcards", make_noise, add_wildcard_profile),
    Load("Reloads of a playlist of 200 entries", reload, evidence=("signs/s1-1/event", "Offer")),
    Load("1,000 messages a second", flood, evidence=("signs/s1-1/ack", "message")),
]


def by_broker(box: Box) -> Callable[[str], float]:
    return lambda text: box.rig.publish(f"signs/{SIGN}/alert", text)


def by_hub(box: Box) -> Callable[[str], float]:
    """The hub also has 10,000 simulated signs, whose boxes are online and never answer."""
    rig = box.rig
    publisher = boxes.Publisher(rig.port)
    rig.stack.callback(publisher.link.close)
    publisher.send(b"".join(part for shop in range(FROZEN_BOXES) for part in boxes.retained_reports(shop, "", {})))
    # On its way out it would save all that the load has left.
    rig.stack.callback(start_hub(rig).process.kill)
    online = 1 + BUSY_LINES * PER_LINE + FROZEN_BOXES * boxes.SIGNS_PER_BOX
    rig.wires.run(10, lambda: is_listening(rig.http_port))
    rig.wires.run(60, lambda: signs_showing(rig, "") >= online)
    rig.wires.run(2)

    def send(text: str) -> float:
        sent = time.perf_counter()
        post_and_stay(box, f"signs/{SIGN}/alert", text)
        return sent

    return send


def post_and_stay(box: Box, path: str, payload: str) -> None:
    box.rig.stack.enter_context(begin_post(box.rig, path, payload))


def post_to_frozen_box(box: Box, step: int) -> None:
    """Their callers stay, so they use up the user's places, and then the connections."""
    for count in range(3):
        post_and_stay(box, f"signs/{boxes.sign_id(0, count)}/set", f"Price {step}")


def edit_and_list_campaigns(box: Box, step: int) -> None:
    """Each second an edit of one of five campaigns for 1,000 signs, and five times a second the list of them all."""
    if step % 20 == 0:
        post_and_stay(box, f"groups/region-{step // 20 % 5}/set/offer", f"Offer {step}")
    if step % 4 == 0:
        link = box.rig.stack.enter_context(socket.create_connection(("127.0.0.1", box.rig.http_port)))
        link.sendall(b"GET /api/campaigns HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")


def edit_campaign_for_all(box: Box, step: int) -> None:
    if step % 20 == 0:
        post_and_stay(box, "groups/all/set/offer", f"Offer {step}")


HUB_LOADS = [
    Load("60 messages a second for a frozen box", post_to_frozen_box, evidence=("signs/shop-0-sign-00/set/#", "Price")),
    Load("Edits and lists of campaigns", edit_and_list_campaigns, evidence=("groups/region-1/set/#", "Offer")),
    Load("An edit a second for 10,500 signs", edit_campaign_for_all, evidence=("groups/all/set/#", "Offer")),
]
ROUTES = [
    Route("On the sign's topic", 50, by_broker),
    Route("Through the hub", 100, by_hub, {"hub": True}, [*LOADS, *HUB_LOADS]),
]


def start_box(rig: Rig, route: Route, load: Load) -> Box:
    busy = {"protocol": "medialed", "groups": "busy", "playlist": "usual"}
    signs: Inventory = {
        f"s{line}-{address}": {"port": rig.wires.lines[line].path, "address": address, **busy}
        for line in range(1, BUSY_LINES + 1)
        for address in range(1, PER_LINE + 1)
    }
    signs[SIGN] = {"protocol": "medialed", "port": rig.wires.lines[0].path, "address": 1}
    inventory: Inventory = {
        "mqtt": {"url": f"mqtt://127.0.0.1:{rig.port}"},
        "http": {"enabled": False},
        "clock_sync": "off",
        "playlists": {"usual": ["Welcome"]},
        "signs": signs,
    } | route.sections
    load.prepare(rig, inventory)
    (rig.folder / "fleet.yaml").write_text(json.dumps(inventory))
    rig.start_broker()
    rig.connect()
    online = rig.listen("+/+/availability", qos=0)
    box = Box(rig, inventory, rig.start_agent())
    rig.wires.run(60, lambda: online.has("online", 2 + BUSY_LINES * PER_LINE))
    return box


def measure(route: Route, load: Load) -> list[float]:
    """Seconds for each alert. One that a newer alert replaced before it was sent counts until that one's first byte."""
    with rig_with(BUSY_LINES + 2) as rig:
        box = start_box(rig, route, load)
        send, frames = route.connect(box), rig.wires.lines[0].frames
        evidence = load.evidence and (rig.listen(load.evidence[0]), load.evidence[1])
        sent, start = [], time.perf_counter()
        for step in range(ALERTS):
            rig.wires.run(start + step * PERIOD - time.perf_counter())
            load.tick(box, step)
            # The alerts meet the load at different stages of its work.
            rig.wires.run(step % 5 * 0.002)
            sent.append(send(f"image{step:03}"))

        def first_bytes() -> dict[int, float]:
            with_alert = [frame for frame in reversed(frames) if b"image" in frame.data]
            return {int(frame.data.split(b"image")[1][:3]): frame.first_byte for frame in with_alert}

        give_up = time.perf_counter() + LONGEST_WAIT
        rig.wires.run(LONGEST_WAIT + 1, lambda: ALERTS - 1 in first_bytes() or time.perf_counter() > give_up)
        arrivals = first_bytes()
        if evidence:
            rig.wires.run(30, lambda: evidence[0].has(evidence[1], 1))
        # The agent would first work off what is left of the load.
        box.agent.process.kill()
        return [
            min((at for number, at in arrivals.items() if number >= step), default=give_up) - published
            for step, published in enumerate(sent)
        ]


def run() -> None:
    rows = []
    for route in ROUTES:
        unloaded = None
        for load in route.loads or LOADS:
            delays = [seconds * 1e3 for seconds in measure(route, load)]
            p99 = statistics.quantiles(delays, n=100, method="inclusive")[98]
            unloaded = p99 if unloaded is None else unloaded
            figures = [f"{figure:.1f}" for figure in (statistics.median(delays), p99, max(delays), p99 - unloaded)]
            verdict = "met" if p99 - unloaded <= route.allowance_ms else "MISSED"
            rows.append([route.name, load.name, *figures, f"{route.allowance_ms} ms: {verdict}"])
            print(*rows[-1], sep=" | ", file=sys.stderr)
    heading = ["Alerts", "Load", "Median (ms)", "99th percentile (ms)", "Longest (ms)", "Over unloaded (ms)", "Target"]
    table(heading, rows)
