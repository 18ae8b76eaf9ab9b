"""What one calendar costs that many signs share through `match`, and what a file of 16 MiB costs."""

import os
import subprocess
import time
from datetime import date, timedelta

from rig import Rig, rig_with, table

SIGNS = [int(count) for count in os.environ.get("ROTA_SIGNS", "1000,10000").split(",")]
ARCHIVE_BYTES = int(os.environ.get("ROTA_ARCHIVE_BYTES", str(16 << 20)))
DUTIES_PER_SIGN = 4
INVENTORY = """
calendars: {rota: {file: rota.ics, match: "{{shop}}"}}
signs_from:
  - file: shops.csv
    id: "{{shop}}-door"
    agent: "{{shop}}"
    protocol: medialed
    port: /dev/ttyUSB0
    address: 1
    playlist: [{text: "On duty: {{rota.summary}}", when: {calendar: rota}}]
"""


def event(shop: int, days_ahead: int) -> str:
    day = date.today() + timedelta(days=days_ahead)
    return f"BEGIN:VEVENT\nUID:{shop}-{day}\nSUMMARY:Pharmacy s{shop:05}\nDTSTART:{day:%Y%m%d}\nEND:VEVENT\n"


def seconds(rig: Rig, expected: str, *arguments: str) -> str:
    start = time.perf_counter()
    command = [os.environ["SIGNFLEET_BIN"], *arguments]
    printed = subprocess.run(command, cwd=rig.folder, check=True, capture_output=True, text=True).stdout
    assert expected in printed, printed[-500:]
    return f"{time.perf_counter() - start:.2f} s"


def measure(signs: int, past_events: int) -> list[str]:
    with rig_with(0) as rig:
        rig.start_broker()
        (rig.folder / "fleet.yaml").write_text(f"mqtt: {{url: 'mqtt://127.0.0.1:{rig.port}'}}")
        (rig.folder / "all.yaml").write_text(INVENTORY)
        (rig.folder / "shops.csv").write_text("Shop\n" + "".join(f"s{shop:05}\n" for shop in range(signs)))
        coming = [event(shop, shop % 90 + 90 * turn) for shop in range(signs) for turn in range(DUTIES_PER_SIGN)]
        past = [event(index % signs, -60 - index // signs) for index in range(past_events)]
        size = (rig.folder / "rota.ics").write_text(f"BEGIN:VCALENDAR\n{''.join(past + coming)}END:VCALENDAR\n")
        return [
            str(signs),
            f"{len(coming) + len(past)} in {size / (1 << 20):.1f} MiB",
            seconds(rig, f"ok: {signs} signs, 0 warnings", "check", "--fleet", "all.yaml"),
            seconds(rig, "On duty: Pharmacy s00001", "plan", "s00001-door", "--for", "7d", "--fleet", "all.yaml"),
            seconds(rig, f"{signs} of {signs} agents would change", "rollout", "diff", "all.yaml"),
        ]


def run() -> None:
    archive = ARCHIVE_BYTES // len(event(999, 0)) - 300 * DUTIES_PER_SIGN - 1
    rows = [*(measure(signs, 0) for signs in SIGNS), measure(300, archive)]
    table(["Signs", "Events", "`check`", "`plan` for a week", "`rollout diff`"], rows)
