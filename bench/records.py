"""Reports over a year of plays, on a store that the first hub wrote.

RECORDS_SIGNS gives the sizes of fleet, by default `1000`. With `10000` it needs 17 GB of disk.
"""

import json
import os
import random
import sqlite3
import statistics
import time
import zlib
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from boxes import SIGNS_PER_BOX, box_name, sign_id
from hub import ask, start_hub
from rig import HERE, Program, Rig, is_listening, rig_with, table

DAYS = int(os.environ.get("RECORDS_DAYS", "365"))
MESSAGES_PER_SIGN = 10
# With its availability a sign takes 11 of a record's 400 entries.
SIGNS_PER_RECORD = 36
# Packing a year of records would take far longer than the rest, so each box repeats this many different hours.
DIFFERENT_HOURS = 29
ZONE = "Asia/Kolkata"
FORMAT_1 = HERE.parent / "tests" / "e2e" / "stores" / "hub-format-1.sql"


def packed_hour(box: int, chance: random.Random) -> list[bytes]:
    """Every sign shows the same ten messages, and no two totals are alike."""

    def sign() -> object:
        counts = [chance.randint(44, 46) for _ in range(MESSAGES_PER_SIGN)]
        plays = [
            {
                "name": f"campaign-{index}",
                "delivery": "confirmed",
                "count": count,
                "ms": chance.randint(352_000, 368_000),
            }
            for index, count in enumerate(counts)
        ]
        return {"online_ms": 3_600_000, "offline_ms": 0, "plays": plays}

    records = [
        {sign_id(box, index): sign() for index in range(first, min(first + SIGNS_PER_RECORD, SIGNS_PER_BOX))}
        for first in range(0, SIGNS_PER_BOX, SIGNS_PER_RECORD)
    ]
    return [zlib.compress(json.dumps(signs, separators=(",", ":")).encode()) for signs in records]


def write_store(path: Path, box_count: int) -> None:
    chance, this_hour = random.Random(1), int(time.time()) // 3600
    hours = [[packed_hour(box, chance) for box in range(box_count)] for _ in range(DIFFERENT_HOURS)]
    rows = (
        (f"{box:016x}-{hour}-{part}", box_name(box), hour, len(packed) + 200, packed)
        for hour in range(this_hour - 24 * DAYS, this_hour)
        for box, records in enumerate(hours[hour % DIFFERENT_HOURS])
        for part, packed in enumerate(records)
    )
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as store:
        store.executescript(f"PRAGMA journal_mode = OFF; {FORMAT_1.read_text()}")
        for table_name in ["plays", "boxes", "sign_states", "sign_presence", "requests", "progress"]:
            store.execute(f"DELETE FROM {table_name}")
        store.executemany("INSERT INTO plays VALUES (?, ?, 1, ?, ?, ?)", rows)
        store.commit()


def wait_until_summed(path: Path) -> None:
    today = int(time.time()) // 86400 * 24
    while True:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as store:
            if not store.execute("SELECT 1 FROM unsummed_days WHERE first_hour < ?", [today]).fetchone():
                return
        time.sleep(0.5)


def queries(signs: int) -> list[tuple[str, str, str, int]]:
    """Each has its label, its target, its path, and how many rows it must give."""
    today = datetime.now(UTC).date()
    year = f"from={today - timedelta(DAYS - 1)}&to={today}&timezone={ZONE}"
    month = f"from={today - timedelta(29)}&to={today}&timezone={ZONE}"
    return [
        ("One sign's year", "0.1 s", f"plays?sign={sign_id(0, 7)}&{year}", MESSAGES_PER_SIGN),
        ("The same by day", "", f"plays/days?sign={sign_id(0, 7)}&{year}", DAYS),
        ("One message's year over all signs", "1 s", f"plays?name=campaign-3&{year}", signs),
        ("Everything for the last 30 days", "1 s", f"plays?{month}", signs * MESSAGES_PER_SIGN),
        ("The same by day", "", f"plays/days?{month}", 30),
        ("Every sign's uptime for the year", "", f"uptime?{year}", signs),
    ]


def median_seconds(rig: Rig, path: str, rows: int) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        answer = ask(rig, path)
        seconds.append(time.perf_counter() - started)
        if (given := len(next(iter(answer.values())))) != rows:
            raise AssertionError(f"{path} has given {given} rows, not {rows}")
    return statistics.median(seconds)


def wait_for_console(rig: Rig, hub: Program) -> None:
    while not is_listening(rig.http_port):
        if hub.process.poll() is not None:
            raise AssertionError("the hub has ended")
        time.sleep(0.05)


def measure(signs: int) -> list[tuple[str, str, str]]:
    with rig_with(0) as rig:
        path = rig.folder / "hub-state" / "hub.db"
        write_store(path, signs // SIGNS_PER_BOX)
        before = path.stat().st_size
        rig.start_broker()
        started = time.perf_counter()
        hub = start_hub(rig)
        wait_for_console(rig, hub)
        rows = [("The hub has migrated the store, and serves, after", "", f"{time.perf_counter() - started:.1f} s")]
        wait_until_summed(path)
        rows.append(("It has summed the year in the background after", "", f"{time.perf_counter() - started:.0f} s"))
        for label, target, query, count in queries(signs):
            rows.append((label, target, f"{median_seconds(rig, query, count):.2f} s"))
        hub.stop()
        after = path.stat().st_size
        rows.append(("The store", "", f"{after / 1e6:,.0f} MB"))
        rows.append(("That, in times its size in format 1", "2 at most", f"{after / before:.2f}"))
    return rows


def run() -> None:
    sizes = [int(signs) for signs in os.environ.get("RECORDS_SIGNS", "1000").split(",")]
    fleets = [measure(signs) for signs in sizes]
    rows = [[*row[0][:2], *(figure for _, _, figure in row)] for row in zip(*fleets, strict=True)]
    table(["Reports", "Target", *(f"{signs:,} signs" for signs in sizes)], rows)
