"""An hour of mixed requests and faults, to see whether memory and the store level off."""

import json
import os
import random
import sys
import time

from rig import Rig, rig_with, table

LINES = 8
PER_LINE = 25
SAMPLES = 12


def request(rig: Rig, chance: random.Random) -> None:
    sign = f"signs/s{chance.randrange(LINES)}-{chance.randint(1, PER_LINE)}"
    value, name = str(chance.randrange(10**6)), f"m{chance.randrange(4)}"
    kinds = [
        (40, f"{sign}/set/{name}", value),
        (10, f"{sign}/set/{name}", ""),
        (10, f"{sign}/set/u{value}", json.dumps({"text": value, "ttl": 5})),
        (5, f"{sign}/alert", json.dumps({"text": value, "ttl": 2})),
        (5, f"{sign}/command", "refresh"),
        (5, f"{sign}/set", "{broken"),
        (5, "value", value),
        (0.1, "groups/all/set", value),
    ]
    _, topic, payload = chance.choices(kinds, [weight for weight, _, _ in kinds])[0]
    rig.publish(topic, payload)


def run() -> None:
    minutes = float(os.environ.get("SOAK_MINUTES", "60"))
    chance = random.Random(1)
    rows = []
    with rig_with(LINES) as rig:

        def write_inventory(edition: int) -> None:
            playlist = [{"text": "{{v}}", "dwell": "3s"}, {"text": f"Edition {edition}", "dwell": "3s"}]
            rig.write_inventory(PER_LINE, {"playlist": playlist}, variables={"v": {"topic": "signfleet/value"}})

        broker = rig.start_broker()
        rig.connect()
        write_inventory(0)
        agent, began, requests = rig.start_agent(), time.monotonic(), 0
        for sample in range(1, SAMPLES + 1):
            while time.monotonic() < began + sample * minutes * 60 / SAMPLES:
                request(rig, chance)
                requests += 1
                rig.wires.run(0.02)
                if requests % 500 == 0:
                    line = chance.choice(rig.wires.lines)
                    line.dead = set(chance.sample(range(1, PER_LINE + 1), chance.randrange(3)))
                    os.write(line.master, chance.randbytes(64))
                    for each in rig.wires.lines:
                        each.frames.clear()
            store = sum(file.stat().st_size for file in (rig.folder / "state").iterdir()) / 2**20
            rows.append(
                [f"{sample * minutes / SAMPLES:.0f}", str(requests), f"{agent.resident_mib():.1f}", f"{store:.1f}"]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
            write_inventory(sample)
            rig.disconnect()
            broker.stop()
            rig.wires.run(3)
            broker = rig.start_broker()
            rig.connect()
    table(["Minute", "Requests", "Resident (MiB)", "Store (MiB)"], rows)
