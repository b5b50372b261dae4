"""Computes docs/parcel-vectors.json from docs/parcels.md, with no code from the product.

    /usr/bin/python3 test/parcels/parcel_vectors.py > docs/parcel-vectors.json
    npx prettier --write docs/parcel-vectors.json

Published vectors never change within a version. Only add to them.
"""

import hashlib
import json
import struct
from pathlib import Path
from zlib import crc32

import cbor2
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

# The device of the protocol's vectors, which holds batch number 1.
FIRST = json.loads(json.loads((Path(__file__).parents[2] / "docs/protocol-vectors.json").read_text())["device"]["node.json"])
NODE = FIRST["parent"]["identity"].split("@")[0]
CHAIN = bytes(range(32, 64))
ROUNDS = 24


def hkdf(key, salt, info, length):
    return HKDF(SHA256(), length, salt, info.encode()).derive(key)


def chain_at(sequence):
    key = CHAIN
    for _ in range(sequence - 1):
        key = hkdf(key, b"", "next", 32)
    return key


def words(*values):
    return struct.pack(f"<{len(values)}I", *values)


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def document(fields):
    text = compact({**fields, "sha256": "0" * 64}) + "\n"
    return text.replace("0" * 64, hashlib.sha256(text.encode()).hexdigest(), 1)


def deal(sequence, piece_bytes=240, takeover=False, node=NODE, chain=None, flags=0):
    batch = hashlib.sha256(b"batch %d" % sequence).digest()[:8]
    link_key = hashlib.sha256(b"link %d" % sequence).digest()
    identity = f"{node}@{batch.hex()}"
    first = 103 + ROUNDS * (sequence - 2)
    parent = {**FIRST["parent"], "identity": identity, "psk": link_key.hex()}
    keys = {**FIRST, "batch": batch.hex(), "sequence": sequence, "takeover": takeover}
    keys.update(firstRound=first, rounds=ROUNDS, parent=parent)

    pads = b"HUSHKEYS" + words(1) + batch + words(crc32(identity.encode()), first, ROUNDS, keys["symbols"], 1)
    seed = crc32(pads)
    pads += words(seed)
    for number in range(first, first + ROUNDS):
        pad = words(*((number * 1_000_003 + j) ** 3 % keys["prime"] for j in range(keys["symbols"])))
        pads += pad + words(crc32(pad, (seed + len(pads)) % 2**32))
    files = {"pads.bin": pads, "node.json": document(keys).encode()}
    body = b"".join(name.encode().ljust(28, b"\0") + words(len(data)) + data for name, data in files.items())

    digest = hashlib.sha256(compact(keys["layout"]["channels"]).encode()).digest()
    numbers = {name: keys[name] for name in ("firstRound", "rounds", "prime", "symbols")}
    numbers["limbBase"] = keys["layout"]["limbBase"]
    numbers.update({name: keys[name] for name in ("periodMs", "deadlineMs", "graceMs")}, port=parent["address"]["port"])
    host = parent["address"]["host"]
    terms = words(flags + takeover + 2, *numbers.values()) + link_key + digest + host.encode().ljust(100, b"\0")

    key = hkdf(chain or chain_at(sequence - 1), batch, f"parcel {node}", 32)
    pieces = [body[at : at + piece_bytes] for at in range(0, len(body), piece_bytes)]
    size = 256 + len(body) + 16 * len(pieces)
    header = b"HUSHPRCL" + words(1) + batch + words(sequence, size, piece_bytes, crc32(node.encode()))
    parcel = header + AESGCM(key).encrypt(bytes(12), terms, header)
    for number, piece in enumerate(pieces, 1):
        parcel += AESGCM(key).encrypt(words(number, number == len(pieces), 0), piece, None)
    named = {"takeover": takeover, "recovery": True, "leaving": False, **numbers}
    return {
        "batch": batch.hex(),
        "sequence": sequence,
        "pieceBytes": piece_bytes,
        "key": key.hex(),
        "terms": {**named, "linkKey": link_key.hex(), "layoutDigest": digest.hex(), "host": host},
        "files": {name: data.hex() for name, data in files.items()},
        "chainAfter": chain_at(sequence).hex(),
        "receipt": hkdf(link_key, b"", "installed", 16).hex(),
        "parcel": parcel.hex(),
    }


good = [
    {"about": "the next batch", **deal(2)},
    {"about": "a takeover, after two missed batches", **deal(4, takeover=True)},
    {"about": "large pieces", **deal(3, 16368)},
]
sound, later = (bytes.fromhex(each["parcel"]) for each in good[:2])


def put(at, data):
    return (sound[:at] + data + sound[at + len(data) :]).hex()


def flip(at):
    return put(at, bytes([sound[at] ^ 1]))


bad = [
    ("not a parcel", "damaged", flip(0)),
    ("a later version", "unsupported", put(8, words(2))),
    ("an unknown flag", "unsupported", deal(2, flags=8)["parcel"]),
    ("another batch id in the header", "wrong-key", flip(12)),
    ("a flipped bit in the terms", "wrong-key", flip(40)),
    ("sealed under another chain key", "wrong-key", deal(2, chain=bytes(32))["parcel"]),
    ("a flipped bit in the body", "damaged", flip(600)),
    ("a flipped bit in the last tag", "damaged", flip(len(sound) - 1)),
    ("two pieces swapped", "damaged", put(256, sound[512:768] + sound[256:512])),
    ("a piece of another parcel", "damaged", put(512, later[512:768])),
    ("the last piece missing", "wrong-size", sound[: (len(sound) - 1) // 256 * 256].hex()),
    ("cut short, with the size mended", "wrong-key", put(24, words(768))[: 2 * 768]),
    ("a byte too long", "wrong-size", sound.hex() + "00"),
    ("another node's", "not-ours", deal(2, node="device.porch")["parcel"]),
    ("a batch that the node has", "replayed", deal(1)["parcel"]),
    ("too far ahead", "too-far-ahead", put(20, words(4098))),
]

first_batch, next_batch = bytes.fromhex(FIRST["batch"]), bytes.fromhex(good[0]["batch"])
receipt = hkdf(bytes.fromhex(FIRST["parent"]["psk"]), b"", "installed", 16)
messages = [
    ("parcel-ask", [30, first_batch, 1, receipt]),
    ("parcel-offer", [31, next_batch, 2, len(sound)]),
    ("parcel-offer", [31, first_batch, 1, 0]),
    ("parcel-fetch", [32, next_batch, 2, 0, 256, 256]),
    ("parcel-data", [33, next_batch, 2, 0, 256, sound[256:512]]),
    ("parcel-data", [33, next_batch, 2, 0, 256, b""]),
    ("parcel-refused", [34, next_batch, 2, 0, 7]),
    ("parcel-progress", [35, next_batch, 2, 0, 2, b"\x05"]),
]

refill_keys = {"format": "hushsum-refill-keys", "version": 1, "sha256": "", "batch": FIRST["batch"], "sequence": 1}
fetch_key = {"identity": f"fetch.{NODE}@{FIRST['batch']}", "psk": bytes(range(64, 96)).hex()}
vectors = {
    "format": "hushsum-parcel-vectors",
    "version": 1,
    "node": NODE,
    "refill.json": document({**refill_keys, "chain": CHAIN.hex(), "fetch": fetch_key, "receipt": receipt.hex()}),
    "good": good,
    "bad": [{"why": why, "reason": reason, "parcel": parcel} for why, reason, parcel in bad],
    "messages": [
        {"name": name, "items": [i.hex() if isinstance(i, bytes) else i for i in items], "bytes": cbor2.dumps(items).hex()}
        for name, items in messages
    ],
}
print(json.dumps(vectors, indent=2))
