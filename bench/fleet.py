"""Many signs: full lines, dead signs, alerts, and growth with the count."""

import os
import statistics
import time
from dataclasses import dataclass
from pathlib import Path

from rig import Program, Rig, rig_with, table
from wire import REPLY, TURNAROUND, Frame, Line, exchange_time

PER_LINE = 25
DEAD = 8
ROUNDS = 7
IDLE_SECONDS = 125
"""Two rounds of the probes that idle signs get."""


@dataclass
class Started:
    agent: Program
    seconds: float
    cpu: float


def start(rig: Rig) -> Started:
    """Starts the agent, and waits until it and every live sign are announced as online."""
    rig.start_broker()
    rig.connect()
    rig.write_inventory(PER_LINE, {})
    online = rig.listen("+/+/availability", qos=0)
    began = time.perf_counter()
    agent = rig.start_agent()
    rig.wires.run(120, lambda: online.has("online", 1 + live(rig)))
    return Started(agent, time.perf_counter() - began, agent.cpu())


def live(rig: Rig) -> int:
    return sum(PER_LINE - len(line.dead) for line in rig.wires.lines)


def carrying(line: Line, text: str) -> list[Frame]:
    return [frame for frame in line.frames if text.encode() in frame.data]


def group_update(rig: Rig, text: str) -> float:
    """Returns the share of the wire's limit that the slowest line reached."""
    lines = rig.wires.lines
    for line in lines:
        line.frames = line.frames[-1:]
    published = rig.publish("groups/all/set", text)
    rig.wires.run(3)
    rig.wires.run(60, lambda: sum(len(carrying(line, text)) for line in lines) >= live(rig))
    shares = []
    for line in lines:
        frames = carrying(line, text)
        # A probe of a dead sign that was already in flight is not counted.
        earlier = [frame for frame in line.frames if frame.first_byte < frames[0].first_byte]
        in_flight = earlier and not earlier[-1].answered and earlier[-1].first_byte > published - 0.6
        began = frames[0].first_byte if in_flight else published
        limit = sum(exchange_time(len(frame.data)) for frame in frames)
        shares.append(limit / (frames[-1].complete + TURNAROUND + REPLY - began))
    return min(shares)


def stolen() -> float:
    """Seconds so far for which a hypervisor has kept this machine's cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def repeated_updates(rig: Rig) -> float:
    acks = rig.listen("signs/+/ack", qos=0)
    # The first has to run a page as well as write it.
    shares = [group_update(rig, f"v{count:03}") for count in range(ROUNDS + 1)][1:]
    rig.wires.run(60, lambda: acks.has("confirmed", live(rig) * (ROUNDS + 1)))
    return statistics.median(shares)


def frames_before_alert(rig: Rig, count: int) -> int:
    """On a line that is working through a group update, how many exchanges start between an alert and its frame."""
    line = rig.wires.lines[0]
    line.frames.clear()
    rig.publish("groups/all/set", f"w{count:03}")
    # Early in an exchange, so that the broker's own delay cannot carry the alert into the next.
    rig.wires.run(10, lambda: len(line.frames) >= 5)
    published = rig.publish(f"signs/s0-{20 + count % 5}/alert", f'{{"text": "A{count}", "ttl": 1}}')
    rig.wires.run(3)
    alert = carrying(line, f">A{count}")[0]
    return sum(published < frame.first_byte < alert.first_byte for frame in line.frames)


def flood() -> tuple[float, float]:
    with rig_with(1) as rig:
        agent = start(rig).agent
        before = agent.resident_mib("VmHWM")
        (rig.folder / "flood").write_text("".join(f"f{count}\n" for count in range(1, 100_001)))
        rig.start(["sh", "-c", f"mosquitto_pub -h 127.0.0.1 -p {rig.port} -t signfleet/signs/s0-1/set -l < flood"])
        rig.wires.run(120, lambda: bool(carrying(rig.wires.lines[0], "f100000")))
        return before, agent.resident_mib("VmHWM")


def run() -> None:
    with rig_with(40) as rig:
        started = start(rig)
        stolen_before = stolen()
        share = repeated_updates(rig)
        stolen_per_update = (stolen() - stolen_before) / (ROUNDS + 1)
        overtaken = max(frames_before_alert(rig, count) for count in range(ROUNDS))
        before = started.agent.cpu()
        rig.wires.run(IDLE_SECONDS)
        idle, resident = (started.agent.cpu() - before) / IDLE_SECONDS, started.agent.resident_mib()
    with rig_with(1) as rig:
        rig.wires.lines[0].dead = set(range(2, 2 + 3 * DEAD, 3))
        start(rig)
        offline = rig.listen("signs/+/availability")
        rig.wires.run(120, lambda: offline.has("offline", DEAD))
        share_with_dead = repeated_updates(rig)
    before_flood, after_flood = flood()
    rows = [
        ["group update to 1,000 signs on 40 lines, of the wire's limit", f"{share:.1%}", "90% at least"],
        ["time taken from the cores by a hypervisor, per update", f"{stolen_per_update * 1e3:.0f} ms", ""],
        [f"a group update on a line with {DEAD} of {PER_LINE} dead", f"{share_with_dead:.1%}", "85% at least"],
        ["1,000 signs: resident memory", f"{resident:.1f} MiB", "under 40 MiB"],
        ["1,000 signs: idle, of one core", f"{idle:.2%}", "under 1%"],
        ["1,000 signs: all on line after", f"{started.seconds:.2f} s", "2 s at most"],
        ["exchanges that start between an alert and its frame, at worst", str(overtaken), "0"],
        ["peak memory before and after a flood of 100,000", f"{before_flood:.1f}, {after_flood:.1f} MiB", "bounded"],
    ]
    table(["Measure", "Measured", "Target"], rows)


def costs(lines: int) -> list[float]:
    with rig_with(lines) as rig:
        started = start(rig)
        group_update(rig, "first")
        rig.wires.run(3)
        before = started.agent.cpu()
        for count in range(3):
            group_update(rig, f"v{count:03}")
        per_sign = (started.agent.cpu() - before) / 3 / live(rig)
        delays = []
        for count in range(100):
            line, text = rig.wires.lines[count % lines], f"o{count:03}"
            published = rig.publish(f"signs/s{count % lines}-1/set", text)
            rig.wires.run(0.05)
            delays += [frame.first_byte - published for frame in carrying(line, text)]
        return [
            started.seconds,
            started.cpu,
            started.agent.resident_mib(),
            per_sign * 1e3,
            statistics.median(delays) * 1e3,
        ]


def run_scale() -> None:
    names = ["on line after (s)", "CPU to start (s)", "resident (MiB)", "CPU per sign of a group update (ms)"]
    measured = zip([*names, "one request's first byte, median (ms)"], costs(40), costs(400), strict=True)
    rows = [[name, f"{small:.3g}", f"{large:.3g}", f"{large / small:.1f}"] for name, small, large in measured]
    table(["", "1,000 signs", "10,000 signs", "growth"], rows)
