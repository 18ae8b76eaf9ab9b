"""What expressions and variables cost: a thousand idle signs, and one update among few variables or many."""

import os
import statistics
import time

from rig import Program, Rig, rig_with, table

PER_LINE = 25
LINES = int(os.environ.get("CONTENT_LINES", "40"))
IDLE_SECONDS = float(os.environ.get("CONTENT_IDLE_SECONDS", "120"))
"""Two turns of a countdown in minutes, and two rounds of probes."""
UPDATES = 200
ROUNDS = 5


def start(rig: Rig, signs_per_line: int, text: str, variables: int) -> Program:
    """Starts an agent whose signs all show `text`, gives every variable a value, and waits for the lines to settle."""
    rig.start_broker()
    rig.connect()
    definitions = {f"v{index}": {"topic": f"signfleet/v/{index}", "stale_after": "1h"} for index in range(variables)}
    rig.write_inventory(signs_per_line, {"playlist": [text]}, variables=definitions)
    online = rig.listen("+/+/availability", qos=0)
    agent = rig.start_agent()
    rig.wires.run(120, lambda: online.has("online", 1 + signs_per_line * len(rig.wires.lines)))
    for index in range(variables):
        rig.publish(f"v/{index}", str(int(time.time()) + 3600))
    rig.wires.run(1 + signs_per_line * 0.2)
    return agent


def frames_with(rig: Rig, text: str) -> int:
    return sum(text.encode() in frame.data for line in rig.wires.lines for frame in line.frames)


def idle_share() -> float:
    """The share of a core that signs take whose countdown changes once a minute."""
    with rig_with(LINES) as rig:
        agent = start(rig, PER_LINE, "Bus in {{ v0 | minutes_until }} min", 1)
        before = agent.cpu()
        rig.wires.run(IDLE_SECONDS)
        share = (agent.cpu() - before) / IDLE_SECONDS
        counted_to = 60 - int(IDLE_SECONDS // 60)
        assert frames_with(rig, f"in {counted_to} min") >= LINES * PER_LINE, "every sign has followed the countdown"
        return share


def update_cost(variables: int) -> float:
    """Seconds of processor time for one update of a variable that no sign shows, so that only its handling counts."""
    with rig_with(LINES) as rig:
        agent = start(rig, 1, "{{ v0 + 1 }}", variables)
        costs = []
        for round_number in range(ROUNDS):
            before = agent.cpu()
            for count in range(UPDATES):
                rig.publish("v/1", f"{round_number}.{count}")
                rig.wires.run(0.01)
            costs.append((agent.cpu() - before) / UPDATES)
        rig.publish("v/0", "424241")
        rig.wires.run(10, lambda: frames_with(rig, "424242") >= LINES)
        assert frames_with(rig, "424242") >= LINES, "the agent has kept up with the updates"
        return statistics.median(costs)


def run() -> None:
    share, few, many = idle_share(), update_cost(4), update_cost(400)
    rows = [
        [f"Idle, {LINES * PER_LINE} signs with a countdown each", f"{share:.2%} of a core", "under 1% for 1000"],
        [f"One update, 4 variables, {LINES} lines", f"{few * 1e6:.0f} µs", ""],
        [f"One update, 400 variables, {LINES} lines", f"{many * 1e6:.0f} µs, {many / few:.2f} times", "the same"],
    ]
    table(["Expressions and variables", "Measured", "Target"], rows)
