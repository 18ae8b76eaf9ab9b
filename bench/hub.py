"""The hub over a large simulated fleet, beside `mosquitto_sub` reading the same topics.

HUB_BOXES gives the two sizes of fleet, by default `100,1000`, HUB_RATE the reports a second, and HUB_DEADLINE the
seconds that any one step may take.
"""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import boxes
from boxes import SIGNS_PER_BOX, Publisher
from rig import HERE, Program, Rig, rig_with, table

RATE = int(os.environ.get("HUB_RATE", "12500"))
STREAM_SECONDS = 16
FILTERS = ["agents/+/availability", "agents/+/state", "agents/+/to_hub/+", "signs/+/availability", "signs/+/state"]
BROWSER_TESTS = HERE.parent / "tests" / "browser"
DEADLINE = int(os.environ.get("HUB_DEADLINE", "120"))
# The signs begin with these, of a hub before this one.
OLD_REVISIONS = {"offer": 1_700_000_000_000_001, "hours": 1_700_000_000_000_002}


@dataclass
class Figures:
    signs: int
    subscriber_seconds: float = 0
    ready_seconds: float = 0
    ready_cpu: float = 0
    ready_mib: float = 0
    campaign_seconds: float = 0
    rate: float = 0
    cores: float = 0
    subscriber_cores: float = 0
    lag_seconds: float = 0
    resident_mib: float = 0
    peak_mib: float = 0
    first_screen_seconds: float = 0
    search_seconds: float = 0
    totals_seconds: float = 0
    query_seconds: float = 0


def ask(rig: Rig, path: str) -> Any:
    with build_opener(ProxyHandler({})).open(
        f"http://127.0.0.1:{rig.http_port}/api/{path}", timeout=DEADLINE
    ) as answer:
        return json.load(answer)


def wait_until(holds: Callable[[], bool], pause: float) -> None:
    end = time.perf_counter() + DEADLINE
    while not holds():
        if time.perf_counter() > end:
            raise TimeoutError(f"the condition did not hold within {DEADLINE} s")
        time.sleep(pause)


def signs_showing(rig: Rig, word: str) -> int:
    """How many signs the hub has as online, with this word on display. The hub looks at every sign for it."""
    try:
        counts = ask(rig, f"wall?search={word}")["counts"]
    except URLError:
        return 0
    return int(counts["all"] - counts["unknown"])


def subscribe(rig: Rig, filters: list[str], *options: str) -> Program:
    topics = [word for topic in filters for word in ("-t", f"signfleet/{topic}")]
    command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(rig.port), *topics, *options]
    return rig.start(command, stdout=subprocess.DEVNULL)


def start_hub(rig: Rig) -> Program:
    services = {"mqtt": {"url": f"mqtt://127.0.0.1:{rig.port}"}, "http": {"listen": f"127.0.0.1:{rig.http_port}"}}
    (rig.folder / "hub.yaml").write_text(json.dumps(services))
    return rig.start([os.environ["SIGNFLEET_BIN"], "hub", "--fleet", "hub.yaml", "--state-dir", "hub-state"])


def begin_post(rig: Rig, path: str, payload: str) -> socket.socket:
    """Sends a request, and does not wait for its answer."""
    link = socket.create_connection(("127.0.0.1", rig.http_port))
    head = f"POST /api/{path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(payload.encode())}\r\n\r\n"
    link.sendall((head + payload).encode())
    return link


def count_rows(rig: Rig, status: str) -> int:
    """Over all campaigns."""
    campaigns = ask(rig, "campaigns?signs=0&limit=1000000")["campaigns"]
    return sum(campaign["counts"].get(status, 0) for campaign in campaigns)


def get_ready(rig: Rig, publisher: Publisher, figures: Figures) -> Program:
    """Ready is from the start of the process, with an empty store, until the wall has every sign's state."""
    started = time.perf_counter()
    hub = start_hub(rig)

    # Asking for the wall again and again would slow the hub. The broker puts a live message behind the retained
    # ones, and the hub logs a malformed one, so that tells when to ask.
    def has_read_marker() -> bool:
        publisher.link.sendall(boxes.packet("signs/marker/state", "malformed", retain=False))
        return "signs/marker/state" in (rig.folder / "log").read_text()

    wait_until(has_read_marker, 0.01)
    wait_until(lambda: signs_showing(rig, "welcome") == figures.signs, 0.05)
    figures.ready_seconds, figures.ready_cpu = time.perf_counter() - started, hub.cpu()
    figures.ready_mib = hub.resident_mib()
    return hub


def send_campaigns(rig: Rig, publisher: Publisher, figures: Figures) -> dict[str, int]:
    """Two go to every sign. The time runs from when the signs begin to report them. Returns their revisions."""
    with begin_post(rig, "groups/all/set/offer", "Offer"), begin_post(rig, "groups/all/set/hours", "Hours"):
        wait_until(lambda: count_rows(rig, "waiting") == 2 * figures.signs, 0.05)
    revisions = {campaign["name"]: campaign["revision"] for campaign in ask(rig, "campaigns?signs=0")["campaigns"]}
    signs = (divmod(index, SIGNS_PER_BOX) for index in range(figures.signs))
    states = b"".join(boxes.sign_state(box, sign, "Offer", revisions) for box, sign in signs)
    started = time.perf_counter()
    publisher.send(states)
    wait_until(lambda: count_rows(rig, "confirmed") == 2 * figures.signs, 0.5)
    figures.campaign_seconds = time.perf_counter() - started
    return revisions


def stream_states(rig: Rig, publisher: Publisher, hub: Program, revisions: dict[str, int], figures: Figures) -> None:
    """Each report is a new state of the next sign. The last one for each sign has a word of its own."""
    count, box_count = RATE * STREAM_SECONDS, figures.signs // SIGNS_PER_BOX
    packets = [
        boxes.sign_state(
            index % box_count,
            index // box_count % SIGNS_PER_BOX,
            f"Fresh bread {'latest' if index >= count - figures.signs else index}",
            revisions,
        )
        for index in range(count)
    ]
    subscriber = subscribe(rig, ["signs/+/state"])
    # It first reads the retained states, which are no part of the stream.
    time.sleep(1 + 2 * figures.subscriber_seconds)
    hub_before, subscriber_before, started = hub.cpu(), subscriber.cpu(), time.perf_counter()
    publisher.send_evenly(packets, RATE)
    sent = time.perf_counter()
    wait_until(lambda: signs_showing(rig, "latest") == min(count, figures.signs), 0.05)
    figures.rate, figures.lag_seconds = count / (sent - started), time.perf_counter() - sent
    figures.cores = (hub.cpu() - hub_before) / (count / RATE)
    figures.subscriber_cores = (subscriber.cpu() - subscriber_before) / (count / RATE)
    subscriber.stop()


def open_first_screen(rig: Rig, figures: Figures) -> None:
    last_sign = boxes.sign_id(figures.signs // SIGNS_PER_BOX - 1, SIGNS_PER_BOX - 1)
    command = ["node", "first-screen.js", f"http://127.0.0.1:{rig.http_port}/", last_sign]
    printed = subprocess.check_output(command, cwd=BROWSER_TESTS, timeout=DEADLINE)
    figures.first_screen_seconds, figures.search_seconds = map(float, printed.split())


def send_totals(rig: Rig, publisher: Publisher, figures: Figures) -> None:
    """Every box reports an hour at once, and one message's plays are then added up over the fleet."""
    box_count = figures.signs // SIGNS_PER_BOX
    records = b"".join(boxes.hour_of_totals(box) for box in range(box_count))
    notices = subscribe(rig, ["agents/+/from_hub/plays_stored"], "-C", str(box_count))
    time.sleep(0.5)
    started = time.perf_counter()
    publisher.send(records)
    wait_until(lambda: notices.process.poll() is not None, 0.005)
    stored = time.perf_counter()
    days = ask(rig, "plays/days?name=offer-0")["days"]
    figures.totals_seconds, figures.query_seconds = stored - started, time.perf_counter() - stored
    if (counted := sum(day["plays"][0]["count"] for day in days)) != 150 * figures.signs:
        raise AssertionError(f"the hub has counted {counted} plays")


def measure(box_count: int) -> Figures:
    figures = Figures(box_count * SIGNS_PER_BOX)
    with rig_with(0) as rig:
        rig.start_broker(max_queued_messages=10 * figures.signs)
        publisher = Publisher(rig.port)
        rig.stack.callback(publisher.link.close)
        retained = [part for box in range(box_count) for part in boxes.retained_reports(box, "Welcome", OLD_REVISIONS)]
        publisher.send(b"".join(retained))

        started = time.perf_counter()
        subscriber = subscribe(rig, FILTERS, "-C", str(len(retained)))
        wait_until(lambda: subscriber.process.poll() is not None, 0.002)
        figures.subscriber_seconds = time.perf_counter() - started

        hub = get_ready(rig, publisher, figures)
        stream_states(rig, publisher, hub, send_campaigns(rig, publisher, figures), figures)
        open_first_screen(rig, figures)
        figures.resident_mib, figures.peak_mib = hub.resident_mib(), hub.resident_mib("VmHWM")
        send_totals(rig, publisher, figures)
    return figures


def run() -> None:
    if not (BROWSER_TESTS / "node_modules").exists():
        subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=BROWSER_TESTS, check=True)
    fleets = [measure(int(box_count)) for box_count in os.environ.get("HUB_BOXES", "100,1000").split(",")]
    rows: list[tuple[str, str, Callable[[Figures], str]]] = [
        ("`mosquitto_sub` reads the retained reports", "", lambda fleet: f"{fleet.subscriber_seconds:.2f} s"),
        ("The hub is ready", "", lambda fleet: f"{fleet.ready_seconds:.2f} s"),
        ("Times `mosquitto_sub`", "5", lambda fleet: f"{fleet.ready_seconds / fleet.subscriber_seconds:.1f}"),
        ("CPU until ready, a sign", "No growth", lambda fleet: f"{fleet.ready_cpu / fleet.signs * 1e6:.0f} µs"),
        ("Resident memory then, a sign", "4 KiB", lambda fleet: f"{fleet.ready_mib * 1024 / fleet.signs:.2f} KiB"),
        ("Two campaigns are confirmed on every sign", "", lambda fleet: f"{fleet.campaign_seconds:.2f} s"),
        ("Reports a second", "12,500", lambda fleet: f"{fleet.rate:,.0f}"),
        ("The hub's cores for those", "1, no growth", lambda fleet: f"{fleet.cores:.2f}"),
        ("`mosquitto_sub`'s cores for those", "", lambda fleet: f"{fleet.subscriber_cores:.2f}"),
        ("From the last report until the wall has them all", "", lambda fleet: f"{fleet.lag_seconds:.2f} s"),
        ("First screen in Chromium", "2 s", lambda fleet: f"{fleet.first_screen_seconds:.2f} s"),
        ("A search finds the last sign", "", lambda fleet: f"{fleet.search_seconds:.2f} s"),
        ("Resident memory after all that", "", lambda fleet: f"{fleet.resident_mib:.0f} MiB"),
        ("The same, a sign", "4 KiB", lambda fleet: f"{fleet.resident_mib * 1024 / fleet.signs:.2f} KiB"),
        ("Its peak, a sign", "", lambda fleet: f"{fleet.peak_mib * 1024 / fleet.signs:.2f} KiB"),
        ("An hour of every box's totals is stored", "", lambda fleet: f"{fleet.totals_seconds:.2f} s"),
        ("That hour is added up", "", lambda fleet: f"{fleet.query_seconds:.2f} s"),
    ]
    heading = ["The hub", "Target", *(f"{fleet.signs:,} signs" for fleet in fleets)]
    table(heading, [[label, target, *map(describe, fleets)] for label, target, describe in rows])
