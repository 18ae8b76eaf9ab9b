"""What every measurement needs: a broker, lines, a publisher, and processes to start and weigh."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from wire import Wires

HERE = Path(__file__).resolve().parent


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@dataclass
class Program:
    process: subprocess.Popen[bytes]

    def cpu(self) -> float:
        """Seconds on a processor so far, over all its threads, those that have ended included."""
        return time.clock_gettime(((~self.process.pid) << 3) | 2)

    def resident_mib(self, figure: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{figure}:")[1].split()[0]) / 1024

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(15)
        except subprocess.TimeoutExpired:
            # mosquitto_sub can hang in its signal handler.
            print(f"killing {self.process.args!r}, which would not stop", file=sys.stderr)
            self.process.kill()
            self.process.wait()


class Rig:
    def __init__(self, stack: ExitStack, lines: int) -> None:
        self.stack = stack
        # Beside the build, since a temporary folder may be in memory, where a sync costs nothing.
        scratch = HERE.parent / "target"
        scratch.mkdir(exist_ok=True)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=scratch)))
        self.wires = Wires(lines)
        stack.callback(self.wires.close)
        self.port = free_port()
        self.http_port = free_port()
        self.client = Client(CallbackAPIVersion.VERSION2)

    def start(self, command: Sequence[str], env: Mapping[str, str] | None = None, stdout: int | None = None) -> Program:
        log = self.stack.enter_context((self.folder / "log").open("ab"))
        environment = {**os.environ, **(env or {})}
        process = subprocess.Popen(
            command, cwd=self.folder, env=environment, stdin=subprocess.DEVNULL, stdout=stdout or log, stderr=log
        )
        program = Program(process)
        self.stack.callback(program.stop)
        return program

    def start_broker(self, max_queued_messages: int = 100_000) -> Program:
        settings = [f"listener {self.port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true"]
        (self.folder / "mosquitto.conf").write_text(
            "\n".join([*settings, f"max_queued_messages {max_queued_messages}\n"])
        )
        broker = self.start([shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", "mosquitto.conf"])
        self.wires.run(10, lambda: is_listening(self.port))
        return broker

    def connect(self) -> None:
        self.wires.run(10, lambda: is_listening(self.port))
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.max_inflight_messages_set(0)
        self.client.connect("127.0.0.1", self.port, keepalive=0)
        link = self.client.socket()
        assert isinstance(link, socket.socket)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.wires.watch(link.fileno(), self.client.loop_read)
        self.wires.run(10, self.client.is_connected)

    def disconnect(self) -> None:
        link = self.client.socket()
        assert link is not None
        self.wires.poller.unregister(link.fileno())
        self.client.disconnect()

    def publish(self, topic: str, payload: str) -> float:
        """At QoS 1. Returns when it was handed to the client."""
        sent = time.perf_counter()
        self.client.publish(f"signfleet/{topic}", payload, qos=1)
        return sent

    def listen(self, topic: str, qos: int = 1) -> "Listener":
        return Listener(self, f"signfleet/{topic}", qos)

    def write_inventory(self, signs_per_line: int, sign: Mapping[str, object], **sections: object) -> None:
        signs = {
            f"s{index}-{address}": {"protocol": "medialed", "port": line.path, "address": address, **sign}
            for index, line in enumerate(self.wires.lines)
            for address in range(1, signs_per_line + 1)
        }
        inventory = {"mqtt": {"url": f"mqtt://127.0.0.1:{self.port}"}, "http": {"enabled": False}, "signs": signs}
        (self.folder / "fleet.yaml").write_text(json.dumps(inventory | sections))

    def start_agent(self, wrapper: Sequence[str] = ()) -> Program:
        return self.start([*wrapper, os.environ["SIGNFLEET_BIN"], "run", "--state-dir", "state", "--agent", "bench"])


class Listener:
    """A subscriber in a process of its own, so that its traffic does not disturb the timing of the lines."""

    def __init__(self, rig: Rig, topic: str, qos: int) -> None:
        self.path = rig.folder / f"heard-{time.monotonic_ns()}"
        with self.path.open("wb") as file:
            rig.start(
                ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(rig.port), "-q", str(qos), "-t", topic],
                stdout=file.fileno(),
            )
        self.checked = 0.0
        rig.wires.run(0.3)

    def count(self, word: str) -> int:
        return self.path.read_text().count(word)

    def has(self, word: str, count: int) -> bool:
        """For a wait. It looks at most every 50 ms."""
        if time.perf_counter() < self.checked + 0.05:
            return False
        self.checked = time.perf_counter()
        return self.count(word) >= count


@contextmanager
def rig_with(lines: int) -> Iterator[Rig]:
    with ExitStack() as stack:
        rig = Rig(stack, lines)
        try:
            yield rig
        except Exception:
            print((rig.folder / "log").read_text()[-3000:])
            raise


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in [heading, ["---"] * len(heading), *rows]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)
