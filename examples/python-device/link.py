"""MQTT over TLS-PSK, through Mosquitto's command-line clients: "Links" and "Messages" in docs/protocol.md."""

import os
import queue
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cbor2

from encoding import Json

Address = tuple[str, int]
Message = list[Any]
Heard = tuple["Link", float, Message]
Inbox = queue.Queue[Heard]

OPEN, PROGRESS, VERDICT = 1, 3, 4
PUBLISH_TIMEOUT_S = 20
RECONNECT_S = 1
# A subscriber ends by itself after this, so none stays behind for long when the device is killed.
SUBSCRIPTION_S = 60
# The array, the code, the batch and two integers, each in its longest form.
MAX_MESSAGE_BYTES = 1 + 5 + 13 + 5 + 5


def parse(payload: bytes) -> Message | None:
    """All that a device hears has the shape [code, batch, round, integer]. None for anything else."""
    if len(payload) > MAX_MESSAGE_BYTES or payload[:1] != b"\x84":
        return None
    at = 1
    for major in (0, 2, 0, 0):  # cbor2 would also take tags, indefinite lengths and trailing bytes.
        if at >= len(payload) or payload[at] >> 5 != major or payload[at] & 31 > 26:
            return None
        at += 1 + {24: 1, 25: 2, 26: 4}.get(payload[at] & 31, 0) + (8 if major == 2 else 0)
    try:
        message = cbor2.loads(payload)
    except (cbor2.CBORDecodeError, EOFError):
        return None
    return message if at == len(payload) and message[0] in (OPEN, PROGRESS, VERDICT) and len(message[1]) == 8 else None


class Link:
    """One relay, tried with each batch's key in turn, newest first. What it hears goes to `inbox`."""

    def __init__(self, address: Address, nodes: list[Json], private: Path, inbox: Inbox) -> None:
        self.address, self.nodes, self.private, self.inbox = address, nodes, private, inbox
        self.node, self.closed = nodes[0], False
        self.fault: str | None = None
        self.subscriber: subprocess.Popen[str] | None = None
        self.starting = threading.Lock()
        for node in nodes:
            # As an argument, --psk would show in every user's process list. The clients also read options from a file.
            options = f"--psk {node['parent']['psk']}\n--psk-identity {node['parent']['identity']}\n"
            (private / node["batch"]).mkdir(exist_ok=True)
            for client in ("mosquitto_sub", "mosquitto_pub"):
                (private / node["batch"] / client).write_text(options)
        threading.Thread(target=self.listen, daemon=True).start()

    def start(self, client: str, direction: str, arguments: list[str], **streams: Any) -> subprocess.Popen[Any]:
        (host, port), node = self.address, self.node
        command = [client, "-h", host, "-p", str(port), "-V", "mqttv311", "-q", "1", "-t", node["topics"][direction]]
        environment = {**os.environ, "XDG_CONFIG_HOME": str(self.private / node["batch"])}
        return subprocess.Popen(command + arguments, env=environment, **streams)

    def listen(self) -> None:
        while True:
            for self.node in self.nodes:
                with self.starting:
                    if self.closed:
                        return
                    arguments = ["-F", "%x", "-W", str(SUBSCRIPTION_S)]
                    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
                    self.subscriber = self.start("mosquitto_sub", "down", arguments, text=True, **streams)
                with self.subscriber:
                    assert self.subscriber.stdout and self.subscriber.stderr
                    for line in self.subscriber.stdout:
                        if line.endswith("\n") and (message := parse(bytes.fromhex(line))):
                            self.inbox.put((self, time.monotonic(), message))
                    said = " ".join(self.subscriber.stderr.read().split())
                self.fault = None if said == "Timed out" else said
                if not self.fault:
                    break
            time.sleep(RECONNECT_S if self.fault else 0.05)

    def publish(self, payload: bytes) -> None:
        """Promises nothing: only a verdict does."""
        streams = {"stdin": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with self.start("mosquitto_pub", "up", ["-s"], **streams) as publisher:
            try:
                publisher.communicate(payload, PUBLISH_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                pass
            finally:
                publisher.kill()

    def close(self) -> None:
        with self.starting:
            self.closed = True
            if self.subscriber:
                self.subscriber.kill()


class Relays:
    """One link, or one for each address while the batches name several."""

    def __init__(self, nodes: list[Json], private: Path, override: Address | None) -> None:
        self.inbox: Inbox = queue.Queue()
        groups: dict[Address, list[Json]] = {}
        for node in nodes:
            address = node["parent"]["address"]
            groups.setdefault(override or (address["host"], address["port"]), []).append(node)
        self.links = [Link(address, group, private, self.inbox) for address, group in groups.items()]

    def heard(self, until: float) -> Iterator[Heard]:
        """Yields (link, time of arrival, message) until that monotonic time."""
        while (left := until - time.monotonic()) > 0:
            try:
                yield self.inbox.get(timeout=left)
            except queue.Empty:
                return

    def close(self) -> None:
        for link in self.links:
            link.close()
