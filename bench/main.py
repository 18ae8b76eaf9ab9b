"""Runs the named benchmarks, and prints their results as Markdown."""

import os
import resource
import sys
from pathlib import Path

import alerts
import boards
import campaigns
import card
import chain
import content
import feeds
import fleet
import hub
import metered
import notify
import records
import roads
import rota
import single
import soak

BENCHMARKS = {
    "single": single.run,
    "fleet": fleet.run,
    "scale": fleet.run_scale,
    "alerts": alerts.run,
    "metered": metered.run,
    "card": card.run,
    "chain": chain.run,
    "content": content.run,
    "feeds": feeds.run,
    "rota": rota.run,
    "boards": boards.run,
    "roads": roads.run,
    "hub": hub.run,
    "campaigns": campaigns.run,
    "notify": notify.run,
    "records": records.run,
    "soak": soak.run,
}


def main() -> None:
    names = sys.argv[1:] or ["single", "fleet", "scale"]
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    # A thousand lines take more descriptors than the usual soft limit.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    models = [line.split(": ")[1] for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    print(f"{os.cpu_count()} cores, {models[0] if models else os.uname().machine}\n", flush=True)
    for name in names:
        BENCHMARKS[name]()


if __name__ == "__main__":
    main()
