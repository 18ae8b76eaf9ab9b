#!/usr/bin/env python3
"""Runs `signfleet check` on an inventory at each stated limit, with 256 MiB of memory.

    SIGNFLEET_BIN=target/release/signfleet tests/inventory_limits.py [CASE...]

Each must load, or be refused with the right cause. A debug binary takes several minutes.
"""

import base64
import os
import resource
import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

CAP = 256 << 20
DEFAULTS = "defaults:\n  protocol: medialed\n  address: 1\n"
LOADS = "ok: "
TOO_MUCH = "MiB of memory"


def png(width, height, depth, color_type, row_bytes, seed=0):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = bytearray((row_bytes + 1) * height)
    rows[1:5] = struct.pack(">I", seed)
    header = struct.pack(">IIBBBBB", width, height, depth, color_type, 0, 0, 0)
    data = base64.b64encode(
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows, 9)) + chunk(b"IEND", b"")
    )
    return data.decode()


def signs(count, keys=lambda n: ""):
    return "signs:\n" + "".join(f'  s{n}: {{port: "virtual://p{n}", {keys(n)}}}\n' for n in range(count))


def playlist(word=""):
    entry = "    - {{text: 'Offer number {} {} is the best that we have had for a very long while', dwell: 9s}}\n"
    return "".join(entry.format(n, word) for n in range(1000))


def playlists(count, body):
    return "signs: {}\nplaylists:\n" + "".join(f"  p{n}: {body}\n" for n in range(count))


def image_for_all(*shape):
    return DEFAULTS + f"  fallback: {{image: {png(*shape)}}}\n" + signs(1000)


def full_sign(n):
    keys = f"protocol: medialed, address: 1, agent: a{n // 100}, groups: [g, h]"
    return f"{keys}, playlist: [Welcome to shop number {n}, Open on Sundays]"


CASES = {
    "playlist-in-defaults": (LOADS, lambda: DEFAULTS + "  playlist:\n" + playlist() + signs(1000)),
    "playlist-by-alias": (
        LOADS,
        lambda: "playlists:\n  p: &p\n" + playlist() + DEFAULTS + signs(1000, lambda n: "playlist: *p"),
    ),
    "shared-warnings": (
        LOADS,
        lambda: DEFAULTS + "  playlist:\n" + playlist("漢") + signs(50_000, lambda n: f"fallback: Shop {n}"),
    ),
    "signs-that-differ": (
        "entries to check",
        lambda: DEFAULTS + "  playlist:\n" + playlist("漢") + signs(5000, lambda n: f"max_writes_per_day: {n + 1}"),
    ),
    "most-signs": (LOADS, lambda: signs(50_000, full_sign)),
    "too-many-signs": ("over 50000 signs", lambda: "signs:\n" + "".join(f" {n:x}: a\n" for n in range(800_000))),
    "too-large": ("over 8 MiB", lambda: "#" * (9 << 20)),
    "most-entries": (LOADS, lambda: playlists(84, "\n" + playlist())),
    "short-entries": (TOO_MUCH, lambda: playlists(900, "[" + "a," * 1000 + "]")),
    "markup-runs": (TOO_MUCH, lambda: playlists(32, "[{markup: '" + "a[br]" * 50_000 + "'}]")),
    "longest-text": ("the sign holds", lambda: DEFAULTS + signs(1, lambda n: "fallback: " + "a" * (256 << 10))),
    "too-long-text": ("over 256 KiB", lambda: DEFAULTS + signs(1, lambda n: "fallback: " + "a" * 8_000_000)),
    "groups-in-defaults": (TOO_MUCH, lambda: DEFAULTS + f"  groups: {list(range(1000))}\n" + signs(50_000)),
    "variables": (
        TOO_MUCH,
        lambda: "signs: {}\nvariables:\n" + "".join(f" v{n}: {{topic: t}}\n" for n in range(380_000)),
    ),
    "flat-list": (TOO_MUCH, lambda: "x: [" + "a," * 4_000_000 + "]"),
    "anchors": (TOO_MUCH, lambda: "x: [" + "&a a," * 1_600_000 + "]"),
    "nested-aliases": (
        "aliases expand",
        lambda: "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 9}]\n" for n in range(1, 12)),
    ),
    "nesting": ("nests deeper", lambda: "- " * 100_000),
    "square-image": (LOADS, lambda: image_for_all(2048, 2048, 16, 6, 2048 * 8)),
    "wide-image": (LOADS, lambda: image_for_all(1 << 22, 1, 16, 6, 8 << 22)),
    "tall-image": (LOADS, lambda: image_for_all(1, 1 << 22, 8, 6, 4)),
    "many-images": (
        TOO_MUCH,
        lambda: DEFAULTS + signs(8000, lambda n: f"fallback: {{image: {png(512, 32, 1, 0, 64, n)}}}"),
    ),
}


def passes(name, folder):
    expected, make = CASES[name]
    inventory, output = folder / "fleet.yaml", folder / "output"
    inventory.write_text(make(), encoding="utf-8")
    with output.open("w") as file:
        check = subprocess.Popen(
            [os.environ.get("SIGNFLEET_BIN", "target/debug/signfleet"), "check", "--fleet", inventory],
            stdout=file,
            stderr=file,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
        )
        _, status, usage = os.wait4(check.pid, 0)
    last_line = output.read_text(encoding="utf-8").rstrip().rpartition("\n")[2]
    is_right = os.waitstatus_to_exitcode(status) == (0 if expected == LOADS else 1) and expected in last_line
    verdict = "ok" if is_right else f"FAILED: {last_line[:200]}"
    print(f"{name:22} {usage.ru_maxrss >> 10:4} MiB {usage.ru_utime:6.1f} s  {verdict}", flush=True)
    return is_right


with tempfile.TemporaryDirectory() as scratch:
    results = [passes(name, Path(scratch)) for name in sys.argv[1:] or CASES]
print(f"{results.count(True)} passed, {results.count(False)} failed")
sys.exit(not all(results))
