"""The device's keys, and its promise that a pad masks one value: "A device's rules" in docs/protocol.md."""

import fcntl
import hashlib
import json
import os
import struct
from pathlib import Path
from typing import Any
from zlib import crc32

import cbor2

from encoding import Json

REPORT = 2
CHUNK_SYMBOLS = 16000
HEADER_BYTES = 44
ERASE_STEP_BYTES = 1 << 18
SUCCESSES_BEFORE_ERASING = 8


class Refusal(Exception):
    """Says what is wrong and what to do. It never holds a key or a reading."""


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def read_node(path: Path) -> Json:
    text = path.read_bytes()
    try:
        node: Json = json.loads(text)
        sound = hashlib.sha256(text.replace(node["sha256"].encode(), b"0" * 64, 1)).hexdigest() == node["sha256"]
    except (ValueError, LookupError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise Refusal(f"{path} does not match its checksum. Copy this one file again from the dealer's output.")
    if (node.get("format"), node.get("version"), node.get("role")) != ("hushsum-node", 1, "device"):
        raise Refusal(f"{path} is not a device's node.json of version 1. Name a folder under devices/.")
    return node


class Batch:
    def __init__(self, path: Path) -> None:
        self.node = node = read_node(path / "node.json")
        self.id = bytes.fromhex(node["batch"])
        self.pads = path / "pads.bin"
        self.first: int = node["firstRound"]
        self.end: int = self.first + node["rounds"]
        self.lengths: list[int] = [min(CHUNK_SYMBOLS, node["symbols"] - at) for at in range(0, node["symbols"], CHUNK_SYMBOLS)]
        owner = crc32(node["parent"]["identity"].encode())
        header = struct.pack("<8sI8s5I", b"HUSHKEYS", 1, self.id, owner, self.first, node["rounds"], node["symbols"], 1)
        self.header_crc = crc32(header)
        with self.pads.open("rb") as file:
            found = file.read(HEADER_BYTES)
        # A torn erasure may zero the first sector. No block of another file would pass its checksum here.
        torn = not any(found) and (path.parent.parent / "state").exists()
        fits = torn or found == header + struct.pack("<I", self.header_crc)
        if not fits or self.pads.stat().st_size != self.offset(self.end):
            raise Refusal(f"{self.pads} is damaged or belongs to another device. Deal a new batch.")

    def offset(self, round_: int) -> int:
        return HEADER_BYTES + (round_ - self.first) * 4 * (sum(self.lengths) + len(self.lengths))

    def pad(self, round_: int) -> list[int]:
        symbols: list[int] = []
        with self.pads.open("rb") as file:
            file.seek(self.offset(round_))
            for length in self.lengths:
                start = (self.header_crc + file.tell()) % 2**32
                block = file.read(4 * length + 4)
                if not any(block):
                    raise Refusal(f"The pad of round {round_} is already spent.")
                if block[-4:] != struct.pack("<I", crc32(block[:-4], start)):
                    raise Refusal(f"The pad of round {round_} in {self.pads} is damaged.")
                symbols += struct.unpack(f"<{length}I", block[:-4])
        return symbols

    def erase(self, start: int, end: int) -> None:
        """Durably overwrites those of the rounds from `start` up to, but not including, `end` that it holds."""
        start, end = self.offset(max(start, self.first)), self.offset(min(end, self.end))
        with self.pads.open("r+b") as file:
            for at in range(start, end, ERASE_STEP_BYTES):
                file.seek(at)
                file.write(bytes(min(ERASE_STEP_BYTES, end - at)))
        sync(self.pads)

    def messages(self, round_: int, symbols: list[int]) -> list[bytes]:
        """X = W + Z, as one message per chunk."""
        masked = [(w + z) % self.node["prime"] for w, z in zip(symbols, self.pad(round_), strict=True)]
        chunks = [masked[at : at + CHUNK_SYMBOLS] for at in range(0, len(masked), CHUNK_SYMBOLS)]
        return [cbor2.dumps([REPORT, self.id, round_, c, struct.pack(f"<{len(x)}I", *x)]) for c, x in enumerate(chunks)]


class Folder:
    """Holds the folder's lock for as long as the process lives."""

    def __init__(self, path: Path) -> None:
        self.path, self.own = path, path / "state" / "python"
        batches = [Batch(node.parent) for node in path.glob("batches/*/node.json")]
        if not batches:
            raise Refusal(f"{path} holds no hushsum keys. Name one device's folder from \"hushsum provision\".")
        self.batches = sorted(batches, key=lambda batch: -int(batch.node["sequence"]))
        self.refuse_agents_folder()
        self.lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Refusal(f"{path} is in use by another run. Wait for it to end: two would reuse pads.") from None
        for made in (self.own.parent, self.own):
            made.mkdir(mode=0o700, exist_ok=True)
            sync(made.parent)
        self.state = self.load()

    def refuse_agents_folder(self) -> None:
        if (self.path / "state" / "device.log").exists():
            raise Refusal(f"The TypeScript agent has run from {self.path}. Give this program a device of its own.")

    def batch_for(self, round_: int) -> Batch | None:
        batch = next((batch for batch in self.batches if batch.first <= round_), None)
        return batch if batch and round_ < batch.end else None

    def rounds_after(self, round_: int) -> int:
        left, limit = 0, 2**32
        for batch in self.batches:
            left += max(0, min(batch.end, limit) - max(batch.first, round_ + 1))
            limit = min(limit, batch.first)
        return left

    def is_spent(self, round_: int) -> bool:
        return round_ < self.state["floor"] or round_ in self.state["spent"]

    def stored(self, batch: Batch, round_: int) -> list[bytes] | None:
        """The messages already made for this round, if they are still kept."""
        return list(self.state["messages"]) if self.state["latest"] == [batch.id, round_] else None

    def spend(self, batch: Batch, round_: int, symbols: list[int]) -> list[bytes]:
        """Erases first and stores second, so a crash in between loses a round and nothing else."""
        messages = batch.messages(round_, symbols)
        for each in self.batches:
            each.erase(round_, round_ + 1)
        # An agent started meanwhile has either left its mark by now, or will find this pad erased.
        self.refuse_agents_folder()
        self.save(spent=self.state["spent"] + [round_], latest=[batch.id, round_], messages=messages)
        return messages

    def note_accepted(self, round_: int) -> None:
        """Skipped pads go only after several later successes, so one absurd round number burns one pad."""
        accepted = list(dict.fromkeys(self.state["accepted"] + [round_]))[-SUCCESSES_BEFORE_ERASING:]
        floor = self.state["floor"]
        if len(accepted) == SUCCESSES_BEFORE_ERASING and min(accepted) > floor:
            for batch in self.batches:
                batch.erase(floor, min(accepted))
            floor = min(accepted)
        self.save(accepted=accepted, floor=floor, spent=[spent for spent in self.state["spent"] if spent >= floor])

    def load(self) -> Json:
        path = self.own / "state.cbor"
        if not path.exists():
            return {"version": 1, "floor": 0, "spent": [], "accepted": [], "latest": None, "messages": None}
        sync(self.own)  # The last run may have been killed between its rename and its sync.
        stored = path.read_bytes()
        state: Json = cbor2.loads(stored[32:]) if hashlib.sha256(stored[32:]).digest() == stored[:32] else {}
        if state.get("version") != 1:
            raise Refusal(f"{path} is damaged. Delete it: spent pads are already erased, so none can be reused.")
        return state

    def save(self, **changes: Any) -> None:
        self.state.update(changes)
        body, draft = cbor2.dumps(self.state), self.own / "state.new"
        draft.write_bytes(hashlib.sha256(body).digest() + body)
        sync(draft)
        draft.replace(self.own / "state.cbor")
        sync(self.own)
