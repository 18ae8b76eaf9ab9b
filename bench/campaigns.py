"""What it costs the hub to keep campaigns for boxes that are away, and to put those right when they return."""

import json
import statistics
import threading
import time
from urllib.request import ProxyHandler, build_opener

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

import boxes
from boxes import Publisher
from hub import ask, count_rows, start_hub, wait_until
from rig import Rig, is_listening, rig_with, table

EDITS = 3000
COMPARED_EDITS = 200
BOXES = 1000
SIGNS_PER_SHOP = 10
CAMPAIGNS_PER_BOX = 5
# Twice as long as the hub waits for a request that may be on its way.
QUIET_SECONDS = 10


def post(rig: Rig, path: str, payload: str) -> float:
    """Returns how long the answer took."""
    started = time.perf_counter()
    build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{rig.http_port}/api/{path}", payload.encode()).close()
    return time.perf_counter() - started


def count_boxes(rig: Rig, availability: str) -> int:
    if not is_listening(rig.http_port):
        return 0
    return sum(agent["availability"] == availability for agent in ask(rig, "agents")["agents"])


def count_signs_in_groups(rig: Rig) -> int:
    return sum(bool(sign["groups"]) for sign in ask(rig, "signs")["signs"])


class SlowestAnswer(threading.Thread):
    """Asks the hub for one campaign all the time, to see whether it freezes."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(daemon=True)
        self.rig, self.seconds, self.is_done = rig, 0.0, threading.Event()
        self.start()

    def run(self) -> None:
        while not self.is_done.wait(0.01):
            started = time.perf_counter()
            ask(self.rig, "campaigns?limit=1")
            self.seconds = max(self.seconds, time.perf_counter() - started)

    def finish(self) -> float:
        self.is_done.set()
        self.join()
        return self.seconds


def edit_while_a_box_is_away() -> list[list[str]]:
    """The box is a real agent."""
    with rig_with(1) as rig:
        rig.start_broker()
        rig.write_inventory(1, {}, hub=True)
        start_hub(rig)
        agent = rig.start_agent()
        wait_until(lambda: count_boxes(rig, "online") == 1, 0.05)
        rig.wires.run(1)
        agent.stop()
        wait_until(lambda: count_boxes(rig, "offline") == 1, 0.05)
        seconds = [post(rig, "signs/s0-1/set/price", f"Diesel {edit}") for edit in range(EDITS)]
        first, last = statistics.median(seconds[:COMPARED_EDITS]), statistics.median(seconds[-COMPARED_EDITS:])
        slowest, started = SlowestAnswer(rig), time.perf_counter()
        rig.start_agent()
        while count_rows(rig, "confirmed") == 0 and time.perf_counter() < started + 60:
            rig.wires.run(0.05)
        if count_rows(rig, "confirmed") == 0:
            raise TimeoutError("the latest edit has not arrived")
        return [
            [f"An edit with the box offline, median of the first {COMPARED_EDITS}", f"{first * 1000:.1f} ms", ""],
            [f"The same after {EDITS:,} edits", f"{last * 1000:.1f} ms", "The same"],
            [
                "From the box's start until the latest edit is confirmed",
                f"{time.perf_counter() - started:.2f} s",
                "15 s",
            ],
            ["The hub's slowest answer meanwhile", f"{slowest.finish() * 1000:.0f} ms", ""],
        ]


class ObedientBoxes:
    """They have lost their sessions, and report whatever the hub's corrections give them."""

    def __init__(self, rig: Rig) -> None:
        self.publisher = Publisher(rig.port)
        rig.stack.callback(self.publisher.link.close)
        self.held: dict[str, dict[str, int]] = {}
        self.heard = 0
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: self.take(message)
        client.connect("127.0.0.1", rig.port)
        client.subscribe([(f"signfleet/{topic}", 0) for topic in ("agents/+/from_hub/+", "groups/#", "signs/+/set/#")])
        client.loop_start()
        rig.stack.callback(client.loop_stop)

    def take(self, message: MQTTMessage) -> None:
        self.heard += 1
        if not message.topic.endswith("/corrections"):
            return
        name, changed = message.topic.split("/")[2], set()
        for change in json.loads(message.payload)["changes"]:
            revision = int(json.loads(change["payload"])["id"].split(":")[1])
            for sign in change["signs"]:
                self.held.setdefault(sign, {})[change["name"]] = revision
                changed.add(sign)
        box = int(name.split("-")[1])
        states = (boxes.sign_state(box, int(sign[-2:]), "Offer", self.held[sign], name) for sign in changed)
        self.publisher.link.sendall(b"".join(states))


def return_all_at_once() -> list[list[str]]:
    with rig_with(0) as rig:
        rig.start_broker()
        publisher = Publisher(rig.port)
        rig.stack.callback(publisher.link.close)
        reports = b"".join(part for box in range(BOXES) for part in boxes.retained_reports(box, "", {}, SIGNS_PER_SHOP))
        names = [boxes.box_name(box) for box in range(BOXES)]
        publisher.send(reports + b"".join(boxes.packet(f"agents/{name}/availability", "offline") for name in names))
        hub = start_hub(rig)
        wait_until(lambda: count_boxes(rig, "offline") == BOXES, 0.05)
        wait_until(lambda: count_signs_in_groups(rig) == BOXES * SIGNS_PER_SHOP, 0.5)
        for name in names:
            for campaign in range(CAMPAIGNS_PER_BOX):
                post(rig, f"groups/{name}/set/offer-{campaign}", "Offer")
        fleet, rows = ObedientBoxes(rig), BOXES * SIGNS_PER_SHOP * CAMPAIGNS_PER_BOX
        time.sleep(1)
        slowest, started = SlowestAnswer(rig), time.perf_counter()
        publisher.send(reports)
        wait_until(lambda: count_rows(rig, "confirmed") == rows, 0.25)
        seconds, slowest_answer, corrections = time.perf_counter() - started, slowest.finish(), fleet.heard
        hub.stop()
        start_hub(rig)
        wait_until(lambda: count_boxes(rig, "online") == BOXES, 0.05)
        time.sleep(QUIET_SECONDS)
        if count_rows(rig, "confirmed") != rows:
            raise AssertionError("the restart has changed the campaigns")
        return [
            [f"{BOXES:,} boxes return, and all {rows:,} rows are confirmed after", f"{seconds:.2f} s", "All arrive"],
            ["Messages that the hub sends for that", f"{corrections:,}", ""],
            ["Its slowest answer meanwhile", f"{slowest_answer * 1000:.0f} ms", ""],
            ["Messages that it sends after a restart", f"{fleet.heard - corrections}", "0"],
        ]


def run() -> None:
    table(["Campaigns", "Measured", "Target"], [*edit_while_a_box_is_away(), *return_all_at_once()])
