"""Streams requests at the guest's agent and hub, cuts the power, and afterwards looks for all that was acknowledged.

The ledger is a file on this machine, which the cut does not touch. For each message it lists the texts that may be
found: the one last acknowledged, and any sent after that without an answer. None stands for a removal.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
import urllib.request
import uuid
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any

# One sender writes below each of these paths. The hub has signs of its own, since it would put back what they lose.
SENDERS = {
    "signs/direct-1/set": "agent",
    "signs/direct-2/set": "agent",
    "signs/direct-3/alert": "agent",
    "signs/steered-1/set": "hub",
    "groups/steered/set": "hub",
}
NAMES_PER_SENDER = 8
LEAST_ACKS_BEFORE_A_CUT = 10
PATIENCE_SECONDS = 300


@dataclass
class Ledger:
    allowed: dict[str, list[str | None]] = field(default_factory=dict)
    # The texts that the hub has acknowledged since the last cut, which its audit log must have.
    audited: list[str] = field(default_factory=list)
    acks: dict[str, int] = field(default_factory=lambda: {"agent": 0, "hub": 0})


@dataclass
class Guest:
    broker_port: int
    agent_port: int
    hub_port: int
    token: str

    def ask(self, port: int, path: str, body: str | None = None) -> Any:
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/api/{path}",
            data=None if body is None else body.encode(),
            headers={"Authorization": f"Bearer {self.token}"},
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as answer:
            return json.load(answer)

    def send_to_agent(self, path: str, body: str) -> None:
        command = ["mosquitto_rr", "-h", "127.0.0.1", "-p", str(self.broker_port), "-q", "1", "-W", "120"]
        command += ["-t", f"signfleet/{path}", "-e", f"replies/{uuid.uuid4()}", *(["-m", body] if body else ["-n"])]
        ack = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        if not ack["persisted"]:
            raise ValueError(f"the agent did not store a request: {ack}")

    def send_to_hub(self, path: str, body: str) -> None:
        answer = self.ask(self.hub_port, path, body)
        if any(ack["status"] == "rejected" for ack in answer["acks"]):
            raise ValueError(f"a sign rejected a request: {answer}")

    def stored_texts(self) -> dict[str, str | None]:
        campaigns = self.ask(self.hub_port, "campaigns")["campaigns"]
        texts = {campaign["path"]: (campaign.get("payload") or {}).get("text") for campaign in campaigns}
        for prefix, keeper in SENDERS.items():
            if keeper == "agent":
                for entry in self.ask(self.agent_port, f"{sign_of(prefix)}/schedule")["entries"]:
                    texts[f"{prefix}/{entry['name']}"] = entry["text"]
        return texts


def sign_of(prefix: str) -> str:
    return prefix.rpartition("/")[0]


class Stream:
    """Sends until the power is cut, which it does itself so that the cut can follow an ack at once."""

    def __init__(self, guest: Guest, ledger: Ledger, victims: list[int]) -> None:
        self.senders: dict[str, Callable[[str, str], None]] = {"agent": guest.send_to_agent, "hub": guest.send_to_hub}
        self.ledger = ledger
        self.victims = victims
        self.lock = threading.Lock()
        self.acks: Counter[str] = Counter()
        self.is_cut = False
        self.deadline = time.monotonic() + PATIENCE_SECONDS

    def run(self) -> None:
        self.ledger.audited = []
        with ThreadPoolExecutor(len(SENDERS)) as pool:
            list(pool.map(self.send_until_cut, SENDERS))
        if not self.is_cut:
            sys.exit(f"too few acks came in {PATIENCE_SECONDS} s: {self.acks}")

    def send_until_cut(self, prefix: str) -> None:
        keeper = SENDERS[prefix]
        while not self.is_cut and time.monotonic() < self.deadline:
            path = f"{prefix}/m{random.randrange(NAMES_PER_SENDER)}"
            allowed = self.ledger.allowed.setdefault(path, [None])
            text = None if allowed != [None] and random.random() < 0.2 else uuid.uuid4().hex[:12]
            allowed.append(text)
            try:
                self.senders[keeper](path, json.dumps({"text": text, "ttl": "never"}) if text else "")
            except (OSError, HTTPException, ValueError, subprocess.CalledProcessError):
                if self.is_cut:
                    return
                self.deadline = 0
                raise
            self.ledger.allowed[path] = [text]
            self.count_ack(keeper, text)

    def count_ack(self, keeper: str, text: str | None) -> None:
        with self.lock:
            self.acks[keeper] += 1
            self.ledger.acks[keeper] += 1
            if keeper == "hub" and text:
                self.ledger.audited.append(text)
            has_enough = min(self.acks["agent"], self.acks["hub"]) >= LEAST_ACKS_BEFORE_A_CUT
            if has_enough and not self.is_cut and random.random() < 0.05:
                self.is_cut = True
                for victim in self.victims:
                    os.kill(victim, signal.SIGKILL)


def find_losses(guest: Guest, ledger: Ledger) -> list[str]:
    """Also notes what was found, which the next cut must not lose either."""
    losses = []
    found = guest.stored_texts()
    for path, allowed in ledger.allowed.items():
        if found.get(path) not in allowed:
            losses.append(f"the {SENDERS[path.rpartition('/')[0]]} lost {path}: {found.get(path)} is not in {allowed}")
        ledger.allowed[path] = [found.get(path)]
    audit_log = json.dumps(guest.ask(guest.hub_port, "audit?limit=1000"))
    return losses + [f"the audit log lost {text}" for text in ledger.audited if text not in audit_log]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ledger", type=Path, required=True)
    parser.add_argument("--ports", type=int, nargs=3, required=True, metavar=("BROKER", "AGENT", "HUB"))
    parser.add_argument("--token", required=True)
    parser.add_argument("--kill", type=int, nargs="+", help="stream, and kill these; without it, look for losses")
    arguments = parser.parse_args()

    broker_port, agent_port, hub_port = arguments.ports
    guest = Guest(broker_port, agent_port, hub_port, arguments.token)
    ledger = Ledger(**json.loads(arguments.ledger.read_text())) if arguments.ledger.exists() else Ledger()
    losses = []
    if arguments.kill:
        Stream(guest, ledger, arguments.kill).run()
    else:
        losses = find_losses(guest, ledger)
    arguments.ledger.write_text(json.dumps(asdict(ledger)))
    if losses:
        sys.exit("\n".join(losses))


if __name__ == "__main__":
    main()
