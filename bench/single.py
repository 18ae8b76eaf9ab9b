"""One sign: the agent, a hand-made Node-RED flow and the floor, side by side."""

import json
import shutil
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass

from rig import HERE, Program, Rig, is_listening, rig_with, table

RUNS = 3
WARM_UP = 100
UPDATES = 200
UPDATE_PERIOD = 0.05
BURST = 200
BURST_PERIOD = 0.01


def floor(rig: Rig) -> Program:
    rig.start_broker()
    command = ["mosquitto_sub", "-N", "--nodelay", "-h", "127.0.0.1", "-p", str(rig.port), "-q", "1"]
    return rig.start([*command, "-t", "signfleet/signs/s0-1/set"], stdout=rig.wires.lines[0].slave)


def node_red(rig: Rig) -> Program:
    rig.start_broker()
    shutil.copy(HERE / "node-red-flow.json", rig.folder / "flows.json")
    settings = {
        "flowFile": "flows.json",
        "uiHost": "127.0.0.1",
        "uiPort": rig.http_port,
        "telemetry": {"enabled": False},
        "editorTheme": {"palette": {"catalogues": []}},
    }
    (rig.folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    command = ["node", str(HERE / "node_modules/node-red/red.js"), "--userDir", str(rig.folder)]
    return rig.start(command, {"BROKER_PORT": str(rig.port), "SIGN_PORT": rig.wires.lines[0].path})


def agent(rig: Rig) -> Program:
    rig.start_broker()
    rig.write_inventory(1, {})
    return rig.start_agent()


def console_closed(rig: Rig) -> Program:
    rig.start_broker()
    rig.write_inventory(1, {}, http={"listen": f"127.0.0.1:{rig.http_port}"})
    return rig.start_agent()


def console_open(rig: Rig) -> Program:
    program = console_closed(rig)
    rig.wires.run(10, lambda: is_listening(rig.http_port))
    page = rig.start([sys.executable, str(HERE / "page.py"), str(rig.http_port)])
    rig.wires.run(2)
    if page.process.poll() is not None:
        raise RuntimeError("the console refused the page's requests")
    return program


def embedded_broker(rig: Rig) -> Program:
    rig.write_inventory(1, {}, mqtt={"listen": f"127.0.0.1:{rig.port}"})
    return rig.start_agent()


CONTENDERS: dict[str, Callable[[Rig], Program]] = {
    "signfleet": agent,
    "Node-RED": node_red,
    "floor": floor,
    "console closed": console_closed,
    "console open": console_open,
    "embedded broker": embedded_broker,
}


@dataclass
class Result:
    median_ms: float
    p99_ms: float
    cpu_ms: float
    resident_mib: float
    lag_s: float


def measure(name: str) -> Result:
    with rig_with(1) as rig:
        program = CONTENDERS[name](rig)
        rig.connect()
        frames = rig.wires.lines[0].frames
        acks = rig.listen("signs/s0-1/ack")

        def stream(first: int, count: int, period: float) -> dict[bytes, float]:
            """Publishes values at a steady rate, and returns when each frame's value went."""
            sent, start = {}, time.perf_counter()
            for step in range(count):
                rig.wires.run(start + step * period - time.perf_counter())
                frame = f"<ID01><PA><FD>{first + step:04}\r\n"
                # The floor cannot frame, so it is sent frames.
                sent[frame.encode()] = rig.publish("signs/s0-1/set", frame if name == "floor" else frame[14:18])
            return sent

        def contender_is_up() -> bool:
            stream(0, 1, 0)
            rig.wires.run(0.5)
            return any(b"0000" in frame.data for frame in frames)

        rig.wires.run(60, contender_is_up)
        stream(1, WARM_UP, UPDATE_PERIOD)
        rig.wires.run(1)
        before, confirmed = program.cpu(), acks.count("confirmed")
        sent = stream(1000, UPDATES, UPDATE_PERIOD)
        rig.wires.run(0.5)
        cpu = (program.cpu() - before) / UPDATES
        delays = [frame.first_byte - sent[frame.data] for frame in frames if frame.data in sent]
        # A stall of the host may make the agent skip a value, which is right but cannot be timed.
        if len(delays) < UPDATES * 0.98 or (name != "floor" and acks.count("confirmed") - confirmed != len(delays)):
            raise RuntimeError(f"{name} showed {len(delays)} of {UPDATES} updates, or did not confirm them")
        last, published = stream(2000, BURST, BURST_PERIOD).popitem()
        rig.wires.run(30, lambda: any(frame.data == last for frame in frames[-3:]))
        lag = next(frame.complete for frame in reversed(frames) if frame.data == last) - published
        p99 = statistics.quantiles(delays, n=100)[98]
        return Result(statistics.median(delays) * 1e3, p99 * 1e3, cpu * 1e3, program.resident_mib(), lag)


def run() -> None:
    rounds = [{name: measure(name) for name in CONTENDERS} for _ in range(RUNS)]
    results = {
        name: Result(*map(statistics.median, zip(*(astuple(each[name]) for each in rounds), strict=True)))
        for name in CONTENDERS
    }
    heading = ["", "first byte, median (ms)", "99th percentile (ms)", "CPU per update (ms)", "resident (MiB)"]
    rows = [[name, *(f"{value:.3g}" for value in astuple(result))] for name, result in results.items()]
    table([*heading, "lag after the burst (s)"], rows)
    ours, theirs, least = results["signfleet"], results["Node-RED"], results["floor"]
    # Node-RED ends a run at one of two levels of memory, depending on when it last collected garbage.
    their_least_mib = min(each["Node-RED"].resident_mib for each in rounds)
    ratios = [
        ["first byte, median, to the floor's", f"{ours.median_ms / least.median_ms:.2f}", "1.5 at most"],
        ["first byte, 99th percentile, to the floor's", f"{ours.p99_ms / least.p99_ms:.2f}", ""],
        ["CPU per update, to Node-RED's", f"1/{theirs.cpu_ms / ours.cpu_ms:.1f}", "1/3 at most"],
        ["resident memory, to Node-RED's least", f"1/{their_least_mib / ours.resident_mib:.1f}", "1/6 at most"],
        ["lag after the burst, to Node-RED's", f"1/{theirs.lag_s / ours.lag_s:.0f}", "1/80 at most"],
    ]
    table(["Ratio", "Measured", "Target"], ratios)
