#!/usr/bin/python3
"""Puts one JSON reading from standard input into the open round, or else the next, and prints what became of it."""

import argparse
import json
import os
import shutil
import signal
import sys
import time
from decimal import Decimal
from pathlib import Path

import cbor2

from encoding import BadReading, Json, encode
from folder import Batch, Folder, Refusal
from link import OPEN, PROGRESS, VERDICT, Address, Link, Relays

PASS = 5
STATUSES = {0: "accepted", 1: "late"}
LOW_SHARE = 0.2
MAX_WAIT_S = 30 * 86400


def deliver(
    relays: Relays, link: Link, batch: Batch, round_: int, messages: list[bytes], gives_up_at: float
) -> int | None:
    """Sends one chunk at a time until there is a verdict. Returns its code, or None."""
    first_wait = min(2, max(0.1, batch.node["deadlineMs"] / 25 / 1000))
    wait, chunk = first_wait, 0
    while time.monotonic() < gives_up_at:
        link.publish(messages[chunk])
        for _, _, (code, batch_id, about, value) in relays.heard(time.monotonic() + wait):
            if (batch_id, about) != (batch.id, round_):
                continue
            if code == VERDICT:
                return int(value)
            if code == PROGRESS and value != chunk and value < len(messages):
                wait, chunk = first_wait, value
                break
        else:
            wait = min(4 * first_wait, 1.25 * wait)
    return None


def report(folder: Folder, relays: Relays, reading: Json, timeout: float) -> Json:
    for link, heard_at, (code, batch_id, round_, remaining_ms) in relays.heard(time.monotonic() + timeout):
        if code != OPEN:
            continue
        batch = folder.batch_for(round_)
        if batch is None or batch.id != batch_id:
            raise Refusal(f"This device has no pad for round {round_} of batch {batch_id.hex()}. Install that batch.")
        receipt: Json = {"round": round_}
        messages = folder.stored(batch, round_)
        if messages:
            receipt["resent"] = True  # An earlier run's reading has this round, so the new one is not used.
        else:
            try:
                if folder.is_spent(round_):
                    raise Refusal(f"The pad of round {round_} is already spent.")
                messages = folder.spend(batch, round_, encode(batch.node["layout"], reading))
            except (BadReading, Refusal) as reason:
                link.publish(cbor2.dumps([PASS, batch.id, round_]))
                return {"status": "skipped", "round": None, "reason": str(reason)}

        left = folder.rounds_after(round_)
        if left <= LOW_SHARE * folder.batches[0].node["rounds"]:
            print(f"Keys are running low. Rounds left: {left}. Deal and install the next batch.", file=sys.stderr)
        patience_ms = min(remaining_ms, batch.node["deadlineMs"]) + batch.node["graceMs"]
        verdict = deliver(relays, link, batch, round_, messages, heard_at + patience_ms / 1000)
        if verdict is None:
            return {"status": "unconfirmed", **receipt}
        if verdict == 0:
            folder.note_accepted(round_)
        return {"status": STATUSES.get(verdict, "refused"), **receipt, "verdict": verdict}
    faults = [f"; mosquitto_sub said: {link.fault}" for link in relays.links if link.fault]
    return {"status": "skipped", "round": None, "reason": "no round opened in time" + "".join(faults)}


def address(text: str) -> Address:
    host, port = text.rsplit(":", 1)
    return host.strip("[]"), int(port)


def seconds(text: str) -> float:
    if not 0 < float(text) <= MAX_WAIT_S:
        raise ValueError
    return float(text)


def read_reading() -> Json:
    try:
        reading = json.loads(sys.stdin.buffer.read(), parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError):
        reading = None
    if type(reading) is not dict:
        raise Refusal('Standard input needs one JSON object with a value for each channel, like {"temp": 21.5}.')
    return reading


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help='a device\'s folder from "hushsum provision"')
    parser.add_argument("--connect", type=address, metavar="HOST:PORT", help="the relay, if not where the keys say")
    parser.add_argument("--timeout", type=seconds, metavar="SECONDS", help="how long to wait for a round")
    arguments = parser.parse_args()
    if not (shutil.which("mosquitto_sub") and shutil.which("mosquitto_pub")):
        raise Refusal("mosquitto_sub or mosquitto_pub is missing. Install mosquitto-clients.")
    os.umask(0o077)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    reading = read_reading()
    folder = Folder(arguments.folder.resolve())
    nodes = [batch.node for batch in folder.batches]
    period_ms, deadline_ms = nodes[0]["periodMs"], nodes[0]["deadlineMs"]
    timeout = arguments.timeout or (MAX_WAIT_S if period_ms is None else (period_ms + deadline_ms) / 1000)
    relays = Relays(nodes, folder.own, arguments.connect)
    try:
        receipt = report(folder, relays, reading, timeout)
    finally:
        relays.close()
    print(json.dumps(receipt))
    return 0 if receipt["status"] == "accepted" else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Refusal, OSError) as error:
        sys.exit(f"device.py: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
