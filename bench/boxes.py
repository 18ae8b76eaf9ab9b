"""Simulated boxes for the hub's benchmark.

Their packets are encoded beforehand and written to one bare socket, so that the load costs this process almost
nothing. The hub cannot tell that from many connections, since it hears only the broker.
"""

import json
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime

SIGNS_PER_BOX = 100
SIGNS_PER_LINE = 10
# With its availability, a sign then takes four entries, and a box exactly one record an hour.
MESSAGES_PER_SIGN = 3
STAMP = "2027-01-04T09:00:00.300Z"
# Without a client id, so that the broker gives each connection its own.
CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"
PING = b"\xc0\x00"


def packet(topic: str, payload: object, retain: bool = True) -> bytes:
    """A PUBLISH of MQTT 3.1.1 at QoS 0."""
    name = f"signfleet/{topic}".encode()
    text = payload if isinstance(payload, str) else json.dumps(payload, separators=(",", ":"))
    body = len(name).to_bytes(2, "big") + name + text.encode()
    length, header = len(body), bytearray([0x30 | retain])
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body


def box_name(box: int) -> str:
    return f"shop-{box}"


def sign_id(box: int, sign: int) -> str:
    return f"shop-{box}-sign-{sign:02}"


def sign_state(box: int, sign: int, text: str, revisions: Mapping[str, int], group: str = "all") -> bytes:
    """As an agent publishes it for a sign that keeps these revisions of a group's campaigns."""
    message = {"source": "message", "priority": 0, "group": group, "author": "office", "due": True, "expires_at": None}
    held = {"kind": "message", "group": group, "status": "held", "delivery": "confirmed"}
    showing = {"name": "offer", "names": ["offer"], "source": "message", "delivery": "confirmed", "since": STAMP}
    state = {
        "agent": box_name(box),
        "protocol": "medialed",
        "replies": True,
        "showing": {**showing, "text": text},
        "messages": [{"name": name, **message} for name in revisions],
        "revisions": [{"name": name, "revision": revision, **held} for name, revision in revisions.items()],
        "last_reply_at": STAMP,
        "clock_synced_at": STAMP,
        "memory_writes": 0,
        "writes_available": None,
        "last_error": None,
        "problem": None,
    }
    return packet(f"signs/{sign_id(box, sign)}/state", state)


def retained_reports(
    box: int, text: str, revisions: Mapping[str, int], sign_count: int = SIGNS_PER_BOX
) -> Iterator[bytes]:
    name, ids = box_name(box), [sign_id(box, sign) for sign in range(sign_count)]
    ports = {f"/dev/ttyUSB{first}": ids[first : first + SIGNS_PER_LINE] for first in range(0, len(ids), SIGNS_PER_LINE)}
    lines = [{"port": port, "protocol": "medialed", "signs": signs, "open": True} for port, signs in ports.items()]
    facts = {
        "protocol": "medialed",
        "groups": [name, f"region-{box % 10}"],
        "replies": True,
        "model": "0123456789abcdef",
    }
    catalog = {
        sign: {**facts, "port": port, "address": address}
        for port, signs in ports.items()
        for address, sign in enumerate(signs, 1)
    }
    counters = {sign: {"sent_bytes": 123456, "received_bytes": 12345} for sign in ids}
    yield packet(f"agents/{name}/availability", "online")
    state = {"version": "0.2.0", "hub": True, "reports_revisions": True, "signs": ids, "lines": lines}
    yield packet(f"agents/{name}/state", state)
    yield packet(f"agents/{name}/to_hub/signs", {"signs": catalog})
    yield packet(f"agents/{name}/to_hub/counters", {"outbox_dropped": 0, "signs": counters})
    for sign, own_id in enumerate(ids):
        yield packet(f"signs/{own_id}/availability", "online")
        yield sign_state(box, sign, text, revisions)


def hour_of_totals(box: int) -> bytes:
    """One record, in which no two signs have played for equally long."""
    signs = {}
    for sign in range(SIGNS_PER_BOX):
        plays = [
            {
                "name": f"offer-{index}",
                "delivery": "confirmed",
                "count": 150,
                "ms": 1_190_000 + hash((box, sign, index)) % 9999,
            }
            for index in range(MESSAGES_PER_SIGN)
        ]
        signs[sign_id(box, sign)] = {"online_ms": 3_600_000, "offline_ms": 0, "plays": plays}
    hour = datetime.now(UTC).strftime("%Y-%m-%dT%H:00:00Z")
    record = {"id": f"{box:016x}-1", "revision": 1, "hour": hour, "signs": signs}
    return packet(f"agents/{box_name(box)}/to_hub/plays", record, retain=False)


class Publisher:
    def __init__(self, port: int) -> None:
        self.link = socket.create_connection(("127.0.0.1", port), timeout=120)
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.link.sendall(CONNECT)
        if self.link.recv(4, socket.MSG_WAITALL) != b"\x20\x02\x00\x00":
            raise ConnectionError("the broker has refused the simulated boxes")

    def send(self, packets: bytes) -> None:
        """Returns once the broker has taken them all."""
        self.link.sendall(packets + PING)
        self.link.recv(2, socket.MSG_WAITALL)

    def send_evenly(self, packets: Sequence[bytes], per_second: int) -> None:
        """In 500 portions a second."""
        portion, start = per_second // 500, time.perf_counter()
        for first in range(0, len(packets), portion):
            time.sleep(max(0.0, start + first / per_second - time.perf_counter()))
            self.link.sendall(b"".join(packets[first : first + portion]))
