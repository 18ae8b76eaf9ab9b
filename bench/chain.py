"""How `check` and `rollout diff` grow with the rows of a sheet: the chain of docs/chain.md, a box for each row."""

import json
import os
import subprocess
import time
from datetime import date, timedelta

from rig import HERE, Rig, rig_with, table

ROWS = [int(count) for count in os.environ.get("CHAIN_ROWS", "1000,10000,20000").split(",")]
ROUNDS = 3
DUTY_DAYS = 60
AT_ONCE = 500


def write_chain(rig: Rig, rows: int) -> None:
    """Every row has its own street, and one of 240 opening hours."""
    recipe = (HERE.parent / "docs/chain.md").read_text().split("```yaml\n")[1].split("```")[0]
    (rig.folder / "all.yaml").write_text(recipe)
    (rig.folder / "fleet.yaml").write_text(f"mqtt: {{url: 'mqtt://127.0.0.1:{rig.port}'}}")
    lines = [
        f"s{row:05},region-{row % 20},Via Roma {row},Mo-Fr 08:{row % 60:02}-18:00; Sa 09:00-{12 + row // 60 % 4}:00"
        for row in range(rows)
    ]
    (rig.folder / "shops.csv").write_text("\n".join(["Shop,Region,Street,Opening hours", *lines]))
    days = [date.today() + timedelta(days=day) for day in range(DUTY_DAYS)]
    events = [f"BEGIN:VEVENT\nSUMMARY:Pharmacy {day.day}\nDTSTART:{day:%Y%m%d}\nEND:VEVENT\n" for day in days]
    (rig.folder / "rota.ics").write_text(f"BEGIN:VCALENDAR\n{''.join(events)}END:VCALENDAR\n")


def signfleet(rig: Rig, *arguments: str) -> str:
    command = [os.environ["SIGNFLEET_BIN"], *arguments]
    return subprocess.run(command, cwd=rig.folder, check=True, capture_output=True, text=True).stdout


def fastest(rig: Rig, last_line: str, *arguments: str) -> float:
    seconds = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        printed = signfleet(rig, *arguments)
        seconds.append(time.perf_counter() - start)
        assert printed.splitlines()[-1] == last_line, printed[-500:]
    return min(seconds)


def report_boxes(rig: Rig, hashes: dict[str, str]) -> None:
    """Retains the state that each box would have if it ran the part with this hash. No part is retained, so the time
    that the broker takes to send those, which grows with their files, is not measured."""
    for count, (agent, part_hash) in enumerate(hashes.items(), start=1):
        state = {"agent": agent, "inventory_hash": part_hash, "rollout": {"enabled": True}, "signs": [f"{agent}-door"]}
        rig.client.publish(f"signfleet/agents/{agent}/availability", "online", qos=1, retain=True)
        sent = rig.client.publish(f"signfleet/agents/{agent}/state", json.dumps(state), qos=1, retain=True)
        if count % AT_ONCE == 0 or count == len(hashes):
            rig.wires.run(60, sent.is_published)


def measure(rows: int) -> list[str]:
    with rig_with(0) as rig:
        rig.start_broker()
        rig.connect()
        write_chain(rig, rows)
        check = fastest(rig, f"ok: {rows} signs, 0 warnings", "check", "--fleet", "all.yaml")
        first = fastest(rig, f"{rows} of {rows} agents would change", "rollout", "diff", "all.yaml")
        boxes = json.loads(signfleet(rig, "rollout", "diff", "all.yaml", "--json"))["agents"]
        report_boxes(rig, {agent: box["new_hash"] for agent, box in boxes.items()})
        sheet = rig.folder / "shops.csv"
        sheet.write_text(sheet.read_text().replace("Via Roma 7,", "Via Po 7,"))
        one_row = fastest(rig, f"1 of {rows} agents would change", "rollout", "diff", "all.yaml")
        return [str(rows), *(f"{seconds:.2f} s" for seconds in [check, first, one_row])]


def run() -> None:
    heading = ["Rows", "`check`", "`rollout diff`, no box yet", "`rollout diff`, one row edited"]
    table(heading, [*(measure(rows) for rows in ROWS), ["Target for 10000", *["under 2 s"] * 3]])
