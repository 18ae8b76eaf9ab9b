"""What a steady stream of updates writes to the disk, which on many boxes is an SD card."""

import json
import re
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from rig import Program, Rig, rig_with, table

SECONDS = 1805
"""Just over half an hour. A short run would miss SQLite's checkpoints, which come about every ten minutes."""
DAY = 86_400

Update = Callable[[Rig, int], float]

STREAMS: list[tuple[str, Update, str]] = [
    ("a variable", lambda rig, count: rig.publish("sensor", str(count)), "under 50"),
    (
        "a message with `persist: false`",
        lambda rig, count: rig.publish("signs/s0-1/set", json.dumps({"text": f"At {count}", "persist": False})),
        "under 75",
    ),
    ("a stored message", lambda rig, count: rig.publish("signs/s0-1/set", f"At {count}"), ""),
]


def bytes_written(agent: Program) -> int:
    """In whole pages of the kernel's cache, which is what reaches the device, without the file system's journal."""
    found = re.search(r"^write_bytes: (\d+)", Path(f"/proc/{agent.process.pid}/io").read_text(), re.MULTILINE)
    assert found is not None
    return int(found[1])


def start(rig: Rig) -> Program:
    rig.start_broker()
    rig.connect()
    rig.write_inventory(1, {"fallback": "At {{value}}"}, variables={"value": {"topic": "signfleet/sensor"}})
    online = rig.listen("agents/bench/availability")
    agent = rig.start_agent()
    rig.wires.run(30, lambda: online.has("online", 1))
    rig.wires.run(2)
    return agent


def run() -> None:
    """The three agents run side by side, since each is idle nearly all the time."""
    with ExitStack() as stack:
        rigs = [stack.enter_context(rig_with(1)) for _ in STREAMS]
        agents = [start(rig) for rig in rigs]
        before, began = [bytes_written(agent) for agent in agents], time.perf_counter()
        for second in range(SECONDS):
            for index, (rig, (_, update, _)) in enumerate(zip(rigs, STREAMS, strict=True)):
                update(rig, second)
                rig.wires.run(began + second + (index + 1) / len(rigs) - time.perf_counter())
        rows = []
        for rig, agent, earlier, (name, _, target) in zip(rigs, agents, before, STREAMS, strict=True):
            shown = sum(b"At " in frame.data for frame in rig.wires.lines[0].frames)
            written = bytes_written(agent) - earlier
            if shown < SECONDS * 0.95 or written == 0:
                raise RuntimeError(f"{name}: {shown} of {SECONDS} updates were shown, and {written} bytes written")
            rows.append([name, f"{written / SECONDS * DAY / 1e6:.0f}", target])
    table(["Once a second", "Written (MB a day)", "Target"], rows)
