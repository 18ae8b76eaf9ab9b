"""Medialed signs on pseudo-terminals, paced as a 9600-baud line is, with every frame timed.

They are separate from the agent's own simulator, so that each contender meets the same hardware
and one clock times both the publish and the port.
"""

import heapq
import os
import select
import time
import tty
from collections.abc import Callable
from dataclasses import dataclass, field

BYTE = 10 / 9600
TURNAROUND = 0.002
REPLY = 8 * BYTE


def exchange_time(frame_length: int) -> float:
    """The wire's limit for one sign: its frame, the turnaround and its reply."""
    return frame_length * BYTE + TURNAROUND + REPLY


@dataclass
class Frame:
    data: bytes
    first_byte: float
    """When it reached the port."""
    complete: float
    """When its last byte would have reached the sign."""
    answered: bool


@dataclass
class Line:
    master: int
    slave: int
    path: str
    dead: set[int] = field(default_factory=set)
    frames: list[Frame] = field(default_factory=list)
    buffer: bytes = b""
    started: float = 0.0
    busy_until: float = 0.0


class Wires:
    """Lines, and any other descriptors, served by one loop."""

    def __init__(self, count: int) -> None:
        self.poller = select.epoll()
        self.readers: dict[int, Callable[[], object]] = {}
        self.replies: list[tuple[float, int, bytes]] = []
        self.lines = [self._open() for _ in range(count)]

    def _open(self) -> Line:
        master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        line = Line(master, slave, os.ttyname(slave))
        self.watch(master, lambda: self._receive(line))
        return line

    def watch(self, descriptor: int, reader: Callable[[], object]) -> None:
        self.readers[descriptor] = reader
        self.poller.register(descriptor, select.EPOLLIN)

    def close(self) -> None:
        for line in self.lines:
            os.close(line.master)
            os.close(line.slave)
        self.poller.close()

    def _receive(self, line: Line) -> None:
        now = time.perf_counter()
        line.started = line.started if line.buffer else now
        *frames, line.buffer = (line.buffer + os.read(line.master, 65536)).split(b"\r\n")
        for data in frames:
            line.busy_until = max(line.busy_until, line.started) + (len(data) + 2) * BYTE
            answered = data.startswith(b"<ID") and int(data[3:5], 16) not in line.dead
            line.frames.append(Frame(data + b"\r\n", line.started, line.busy_until, answered))
            if answered:
                heapq.heappush(self.replies, (line.busy_until + TURNAROUND + REPLY, line.master, data[:6] + b"\r\n"))
            line.started = now

    def run(self, seconds: float, until: Callable[[], bool] | None = None) -> None:
        """Serves the lines for this long, or until the condition holds, which it then must."""
        end = time.perf_counter() + seconds
        while not (until and until()):
            now = time.perf_counter()
            while self.replies and self.replies[0][0] <= now:
                _, master, reply = heapq.heappop(self.replies)
                try:
                    os.write(master, reply)
                except BlockingIOError:
                    continue  # Nobody reads this line's replies.
            if now >= end:
                if until:
                    raise TimeoutError(f"the condition did not hold within {seconds} s")
                return
            wake = min(end, self.replies[0][0]) if self.replies else end
            # epoll's own timeout is in whole milliseconds.
            select.select([self.poller], [], [], max(0.0, min(wake - time.perf_counter(), 0.05)))
            for descriptor, _ in self.poller.poll(0):
                self.readers[descriptor]()
