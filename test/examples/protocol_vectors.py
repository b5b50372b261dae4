"""Computes docs/protocol-vectors.json from docs/protocol.md, with no code from the product or the example device.

    /usr/bin/python3 test/examples/protocol_vectors.py > docs/protocol-vectors.json
    npx prettier --write docs/protocol-vectors.json

Published vectors never change within a version. Only add to them.
"""

import hashlib
import hmac
import json
import math
import string
import struct
from decimal import ROUND_HALF_EVEN, Decimal, getcontext
from zlib import crc32

import cbor2
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

getcontext().prec = 200
BATCH = bytes.fromhex("0123456789abcdef")
CHUNK = 16000


def prime_for(n):
    candidates = range((2**31 - 2) // n * n + 1, 0, -n)
    return next(p for p in candidates if all(p % d for d in range(2, math.isqrt(p) + 1)))


def pack(symbols):
    return struct.pack(f"<{len(symbols)}I", *symbols)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def noise(label, count, p):
    return [int(sha256(f"{label} {j}".encode()), 16) % p for j in range(count)]


def combine(weights, rows, p):
    return [sum(w * x for w, x in zip(weights, column, strict=True)) % p for column in zip(*rows)]


def wire(code, round_, *fields):
    return cbor2.dumps([code, BATCH, round_, *fields]).hex()


def bits(members, size):
    return sum(1 << member for member in members).to_bytes((size + 7) // 8, "little")


def escape(name):
    out = ""
    for at, character in enumerate(name):
        plain = character in string.ascii_letters + string.digits + "_-."
        edge = (at == 0 and character in "-.") or (character == "." and name[at + 1 : at + 2] in ("", "."))
        out += character if plain and not edge else "".join(f"~{byte:02x}" for byte in character.encode())
    return out if len(out) <= 64 else f"{out[:40]}~~{sha256(name.encode())[:22]}"


def steps(value, step):
    return int((Decimal(str(value)) / Decimal(step)).to_integral_value(ROUND_HALF_EVEN))


def grid(channel):
    lowest = steps(channel["min"], channel["step"])
    return lowest, steps(channel["max"], channel["step"]) - lowest


def layout_of(channels, devices):
    p = prime_for(devices)
    capacity = (p - 1) // devices
    base, offset, placed = 1 << (capacity + 1).bit_length() - 1, 0, []
    for channel in channels:
        top = grid(channel)[1] * channel.get("maxWeight", 1) if "step" in channel else 1
        length = channel.get("length") or len(channel.get("categories") or channel.get("edges", "01")[1:])
        wanted = [
            ("present", 1, 1, "optional"),
            ("value", length, top, "type"),
            ("square", 1, top**2, "variance"),
            ("weight", 1, channel.get("maxWeight"), "maxWeight"),
            ("clipped", 1, 1, "clip"),
        ]
        fields = {}
        for name, count, largest, setting in wanted:
            if setting in channel:
                limbs = next(n for n in range(1, 200) if largest // base ** (n - 1) <= capacity)
                fields[name] = {"offset": offset, "length": count, "limbs": limbs}
                offset += count * limbs
        placed.append({**channel, "fields": fields})
    return {"prime": p, "devices": devices, "symbols": offset + 1, "limbBase": base, "channels": placed}


def integers(channel, x):
    """The fields of a good value."""
    kind, outside, extra = channel["type"], False, {}
    if kind == "boolean":
        value = [int(x)]
    elif kind == "category":
        value = [int(x == name) for name in channel["categories"]]
    elif kind == "histogram":
        edges, x = [Decimal(edge) for edge in channel["edges"]], Decimal(str(x))
        bucket, outside = sum(edge <= x for edge in edges[1:-1]), x < edges[0] or x > edges[-1]
        value = [int(b == bucket) for b in range(len(edges) - 1)]
    else:
        lowest, levels = grid(channel)
        x, asked = (x["values"], x["weight"]) if "maxWeight" in channel else (x, 1)
        if kind == "number":
            raw = [steps(x, channel["step"]) - lowest]
        else:
            raw = [round((e - float(lowest * Decimal(channel["step"]))) / float(channel["step"])) for e in x]
        weight = min(asked, channel.get("maxWeight", 1))
        value = [weight * sorted((0, level, levels))[1] for level in raw]
        outside = asked > weight or min(raw) < 0 or max(raw) > levels
        extra = {"square": [value[0] ** 2], "weight": [weight]}
    assert channel.get("clip") or not outside
    return {"present": [1], "value": value, "clipped": [int(outside)], **extra}


def encode(layout, reading):
    w, base = [], layout["limbBase"]
    for channel in layout["channels"]:
        x = reading.get(channel["name"])
        for name, field in channel["fields"].items():
            xs = [0] * field["length"] if x is None else integers(channel, x)[name]
            for i in range(field["limbs"]):
                w += [n // base**i if i == field["limbs"] - 1 else n // base**i % base for n in xs]
    return w + [(1 + sum(weight * n for weight, n in enumerate(w, 2))) % layout["prime"]]


def ranged(name, kind, low, high, step, **settings):
    return {"name": name, "type": kind, "min": low, "max": high, "step": step, **settings}


def layout_case(about, devices, channels, good, bad):
    layout = layout_of(channels, devices)
    return {
        "about": about,
        "layout": layout,
        "good": [{"reading": reading, "symbols": encode(layout, reading)} for reading in good],
        "bad": [{"why": why, "reading": reading} for why, reading in bad.items()],
    }


def each(values):
    return [{"x": value} for value in values]


def wrong(cases):
    return {why: {"x": value} for why, value in cases.items()}


TEMP = ranged("temp", "number", "-40", "85", "0.1")
DOOR = {"name": "door", "type": "boolean", "optional": True}
EDGES = {"name": "x", "type": "histogram", "edges": ["-1", "0.1", "10", "25"]}


def layouts():
    weighted = ranged("x", "vector", "-1", "1", "0.001", length=2, maxWeight=10)
    return [
        layout_case("number: ties go to the even multiple, and the range applies after rounding", 6,
            [ranged("x", "number", "-0.03", "10", "0.01")], each([0, -0.03, 10, 2.675, 2.665, -0.015, -0.025, 10.005]),
            {"missing": {}, **wrong({"null": None, "too high": 10.006, "too low": -0.035, "text": "warm", "boolean": True})}),
        layout_case("number: min and max off the grid, clip, variance, optional", 12,
            [ranged("x", "number", "0.75", "9.9", "0.5", variance=True, clip=True, optional=True)],
            each([1, 4.3, -5, 1e300, None]) + [{}], wrong({"a list": [1]})),
        layout_case("number: limbs, and a last limb above the base", 1000,
            [ranged("x", "number", "0", "4500000000000", "1", variance=True)],
            each([0, 2097151, 2097152, 123456789012, 4500000000000]), wrong({"too high": 4500000000001})),
        layout_case("number: a square of 129 bits", 6,
            [ranged("x", "number", "0", str(2**64), "1", variance=True, clip=True)], each([1, 2**53 - 1, 1e20]), {}),
        layout_case("boolean", 6, [{"name": "x", "type": "boolean"}], each([True, False]), wrong({"a number": 2})),
        layout_case("category", 6, [{"name": "x", "type": "category", "categories": ["off", "heat", "kühl"]}],
            each(["off", "heat", "kühl"]), wrong({"not listed": "fan"})),
        layout_case("histogram", 6, [EDGES], each([-1, 0.09999, 0.1, 10, 25]),
            wrong({"too low": -1.0001, "too high": 25.0001})),
        layout_case("histogram: clip", 6, [{**EDGES, "clip": True}], each([-2, 25, 26]), {}),
        layout_case("vector: a tie goes to the even level, counted from the origin", 6,
            [ranged("x", "vector", "-0.75", "1", "0.25", length=3)], each([[-0.75, 0, 1], [0.125, 0.375, -0.3]]),
            wrong({"too short": [0, 0], "too high": [0, 0, 1.2], "a gap": [0, None, 0]})),
        layout_case("vector: weighted", 6, [weighted],
            each([{"values": [0.1234, -1], "weight": 1}, {"values": [1, 0.0005], "weight": 10}]),
            wrong({"no weight": [0, 0], **{f"weight {w}": {"values": [0, 0], "weight": w} for w in (0, 1.5, 11)}})),
        layout_case("vector: weighted, with limbs and clip", 1000,
            [{**weighted, "step": "0.000001", "maxWeight": 4000000, "clip": True}],
            each([{"values": [0.5, -0.25], "weight": w} for w in (3999999, 4000001)] + [{"values": [2, -2], "weight": 3}]),
            wrong({"weight 0": {"values": [0, 0], "weight": 0}})),
        layout_case("two channels", 6, [TEMP, DOOR], [{"temp": 21.5, "door": False}, {"temp": -3.2, "other": 1}],
            {"only the optional one": {"door": True}}),
    ]  # fmt: skip


# 2030-01-07T06:00:00Z
SLOT = (1893996000000).to_bytes(6, "big")


def messages():
    symbols, digest = pack([0, 1, 2147483646]), bytes(range(16))
    shapes = {
        "open": [1, 7, 20000], "report": [2, 7, 0, symbols], "report-progress": [3, 300, 24], "verdict": [4, 70000, 0],
        "pass": [5, 2**32 - 2], "ask-next": [6, 0], "next": [7, 8, 59000],
        "hello": [10, 0, 2**32 - 1], "standing": [11, 0, 99, 7, 6], "opened": [12, 7],
        "sealed": [13, 7, b"\x05"], "sum": [14, 7, 1, symbols], "sum-progress": [15, 7, 2**32 - 1],
        "roster": [16, 7, b"\x03", b"\xff\x01"], "answered": [17, 7, digest], "answer": [18, 7, 2, symbols],
        "answer-progress": [19, 7, 1],
        "beat": [20, 7, SLOT, 20000], "fetch": [21, 7], "horizon": [22, 7, 3, 6], "horizon-stored": [23, 7, 3, 6],
        "ask-bearings": [24, 0, 99], "bearings": [25, 7, SLOT, 99, 3, 7, 6],
        "heading": [26, 7, SLOT, 2, b"\x05", bytes(range(64))],
        "headed-roster": [27, 7, 3, b"\x01", pack([2]) + b"\x05" + bytes(range(64))],
        "quiet": [40, 0, 2, pack([3, 86400]) + b"\x01" + pack([0, 60]) + b"\x04"], "outlook": [41, 0, 1],
    }  # fmt: skip
    batch, good = "48" + BATCH.hex(), wire(1, 7, 20000)
    bad = {
        "empty": "", "cut short": good[:-2], "a byte after the array": good + "00", "a map": "a10102",
        "an indefinite array": "9f" + good[2:] + "ff", "a two-byte array header": "9804" + good[2:],
        "an unknown code": wire(0, 7, 0), "too few items": wire(1, 7), "too many items": wire(1, 7, 1, 1),
        "a short batch": cbor2.dumps([1, BATCH[:7], 7, 1]).hex(), "a batch as text": cbor2.dumps([1, "01234567", 7, 1]).hex(),
        "a negative round": wire(1, -1, 1), "a 64-bit round": wire(1, 2**32, 1), "a float": wire(1, 7, 1.5),
        "a small integer in 8 bytes": f"8401{batch}1b000000000000000701", "bytes for an integer": wire(4, 7, b"\0"),
        "symbols as an array": wire(2, 7, 0, [1, 2]), "symbols as a typed array": wire(2, 7, 0, cbor2.CBORTag(70, symbols)),
        "an indefinite string": f"8502{batch}07005f4401000000ff", "a length beyond the end": f"8502{batch}07005affffffff00",
        "a short time": wire(20, 7, SLOT[1:], 1),
    }  # fmt: skip

    def items(code, *rest):
        return [item.hex() if type(item) is bytes else item for item in (code, BATCH, *rest)]

    return {
        "good": [{"name": name, "items": items(*shape), "bytes": wire(*shape)} for name, shape in shapes.items()],
        "tolerated": [{"name": "open", "items": items(1, 7, 5), "bytes": f"8418015808{BATCH.hex()}1a00000007190005"}],
        "bad": [{"why": why, "bytes": data} for why, data in bad.items()],
    }


def node_of(layout, rounds):
    return {
        "role": "device", "name": "shed/1", "batch": BATCH.hex(), "fleet": "vectors", "lineage": "00" * 16,
        "sequence": 1, "takeover": False, "firstRound": 101, "rounds": rounds, "prime": layout["prime"],
        "symbols": layout["symbols"], "recovery": True, "periodMs": 60000, "deadlineMs": 20000, "graceMs": 10000,
        "layout": layout,
        "parent": {"address": {"host": "127.0.0.1", "port": 8884}, "identity": f"device.shed~2f1@{BATCH.hex()}",
                   "psk": bytes(range(32)).hex()},
        "topics": {way: f"hushsum/1/vectors/device/shed~2f1/{way}" for way in ("up", "down")}, "clusterSize": 2,
    }  # fmt: skip


def seal(node, **head):
    blank = {"format": "hushsum-node", "version": 1, "sha256": "0" * 64, **head, **node}
    text = json.dumps(blank, separators=(",", ":")) + "\n"
    return text.replace("0" * 64, sha256(text.encode()), 1)


def pads_file(node, pads, version=1, owner=None):
    owner = crc32((owner or node["parent"]["identity"]).encode())
    header = b"HUSHKEYS" + pack([version]) + BATCH + pack([owner, node["firstRound"], len(pads), node["symbols"], 1])
    out = header + pack([crc32(header)])
    for pad in pads:
        for at in range(0, len(pad), CHUNK):
            block = pack(pad[at : at + CHUNK])
            out += block + pack([crc32(block, (crc32(header) + len(out)) % 2**32)])
    return out


def reports(layout, round_, reading, pad):
    x = combine([1, 1], [encode(layout, reading), pad], layout["prime"])
    return [wire(2, round_, at // CHUNK, pack(x[at : at + CHUNK])) for at in range(0, len(x), CHUNK)]


def device():
    layout = layout_of([TEMP, DOOR], 6)
    node, p, reading = node_of(layout, 2), layout["prime"], {"temp": 21.5, "door": True}
    pads = [noise("pad", 4, p), [p - 1] * 4]
    text, file = seal(node), pads_file(node, pads)
    head, first, second = file[:44], file[44:64], file[64:]
    bad_nodes = {"edited": text.replace("101", "102"), "no final newline": text[:-1], "cut short": text[:99],
                 "a later version": seal(node, version=2), "another format": seal(node, format="hushsum-manifest")}  # fmt: skip
    bad_files = {"another device's": pads_file(node, pads, owner="device.other@" + BATCH.hex()), "cut short": file[:-1],
                 "a later version": pads_file(node, pads, 2), "a damaged header": file[:40] + bytes(4) + file[44:]}  # fmt: skip
    bad_pads = [
        ("erased", "all zeros", bytes(20)), ("damaged", "half erased", bytes(8) + first[8:]),
        ("damaged", "one bit flipped", bytes([first[0] ^ 1]) + first[1:]), ("damaged", "another round's block", second),
    ]  # fmt: skip
    return {
        "node.json": text,
        "pads.bin": file.hex(),
        "rounds": [
            {"round": r, "pad": pad, "reading": reading, "messages": reports(layout, r, reading, pad)}
            for r, pad in enumerate(pads, 101)
        ],
        "badNodes": [{"why": why, "node.json": each} for why, each in bad_nodes.items()],
        "badFiles": [{"why": why, "pads.bin": each.hex()} for why, each in bad_files.items()],
        "badPads": [
            {"why": why, "round": 101, "state": state, "pads.bin": (head + block + second).hex()}
            for state, why, block in bad_pads
        ],
    }


def long_report():
    layout = layout_of([ranged("x", "vector", "0", "1000000", "1", length=16002)], 6)
    node, p = node_of(layout, 2), layout["prime"]
    pads = [[(r * 1000003 + j * j * 7919) % p for j in range(layout["symbols"])] for r in (101, 102)]
    sent = reports(layout, 102, {"x": [j * 61 for j in range(16002)]}, pads[1])
    return {
        "about": "Symbol j of the pad of round r is (r*1000003 + j*j*7919) mod p. Element j of the reading x is j*61.",
        "node.json": seal(node),
        "padsSha256": sha256(pads_file(node, pads)),
        "round": 102,
        "messagesSha256": [sha256(bytes.fromhex(message)) for message in sent],
    }


def whole_round():
    layout, rank, relays = layout_of([TEMP, DOOR], 6), 3, range(3)
    p, length = layout["prime"], layout["symbols"]
    omega = next(w for w in (pow(g, (p - 1) // 6, p) for g in range(2, p)) if pow(w, 2, p) != 1 and pow(w, 3, p) != 1)
    secrets = [noise(f"secret {row}", length, p) for row in range(rank + 3)]
    slopes = [noise(f"slope {row}", length, p) for row in range(rank + 3)]
    shares = [[combine([1, u + 1], pair, p) for pair in zip(secrets, slopes)] for u in relays]
    h = [[pow(omega, i * j, p) for j in range(1, rank + 1)] for i in range(6)]
    pads = [combine(row, secrets[:rank], p) for row in h]
    readings = [None if i == 3 else {"temp": 7.5 * i - 10, "door": i % 2 == 0} for i in range(6)]
    present = [i for i in range(6) if readings[i]]
    inputs = {i: encode(layout, readings[i]) for i in present}
    roster = [bits(relays, 3), bits(present, 6)]
    weights = combine([1] * 5, [h[i] for i in present], p) + [1, 1, 1]

    def relay(u):
        own = [i for i in present if i // 2 == u]
        terms = [inputs[i] for i in own] + [pads[i] for i in own] + [secrets[rank + u]]
        return {
            "pad": secrets[rank + u], "shares": shares[u], "sealed": wire(13, 7, bits([i % 2 for i in own], 2)),
            "sum": wire(14, 7, 0, pack(combine([1] * len(terms), terms, p))),
            "answered": wire(17, 7, hashlib.sha256(b"".join(roster)).digest()[:16]),
            "answer": wire(18, 7, 0, pack(combine(weights, shares[u], p))),
        }  # fmt: skip

    return {
        "layout": layout, "round": 7, "clusterSizes": [2, 2, 2], "threshold": 2, "sourceKeyRate": rank, "omega": omega,
        "devices": [{"pad": pads[i], "reading": x, "messages": reports(layout, 7, x, pads[i]) if x else []}
                    for i, x in enumerate(readings)],
        "relays": [relay(u) for u in relays], "roster": wire(16, 7, *roster),
        "total": combine([1] * 5, inputs.values(), p),
    }  # fmt: skip


def chunks():
    p = prime_for(6)
    bad = {"a symbol equal to p": (0, pack([0, p, 0])), "a symbol of 32 bits": (0, pack([0, 0, 2**32 - 1])),
           "too few symbols": (0, pack([0, 0])), "a spare byte": (0, bytes(13)), "no such chunk": (1, bytes(12))}  # fmt: skip
    return {
        "prime": p,
        "symbols": 3,
        "good": [{"chunk": 0, "bytes": pack([0, 1, p - 1]).hex()}],
        "bad": [{"why": why, "chunk": chunk, "bytes": data.hex()} for why, (chunk, data) in bad.items()],
    }


NAMES = ["north-1", "PM2.5_a", "a/b", "+#", "..", "-x.", "a..b", "~", "Küche 2", "🌡", "x" * 64, "x" * 65, "é" * 11]
def headings():
    signing_key, attendance_key = bytes(range(32)), bytes(range(64, 128))
    round_, place, sizes, members = 7, 1, [2, 10, 3], [0, 1, 9]
    plain = bits(members, sizes[place])

    def statement(data):
        return b"hushsum heading 1" + BATCH + struct.pack(">IIQ", round_, place, 0) + data

    def heading(set_):
        signature = Ed25519PrivateKey.from_private_bytes(signing_key).sign(statement(set_))
        relays, listed = bits([place], len(sizes)), pack([len(members)]) + set_ + signature
        return {
            "heading": wire(26, round_, SLOT, len(members), set_, signature),
            "roster": wire(27, round_, 3, relays, listed),
            "digest": sha256(relays + listed)[:32],
        }

    tag = hmac.digest(attendance_key[32:], statement(plain), "sha256")[:16]
    hidden = Cipher(algorithms.AES(attendance_key[:32]), modes.CTR(tag)).encryptor().update(plain)
    return {
        "signingKey": signing_key.hex(), "attendanceKey": attendance_key.hex(), "clusterSizes": sizes, "place": place,
        "members": members, "named": heading(plain), "private": heading(tag + hidden),
    }  # fmt: skip


VERDICTS = """accepted late malformed wrong-batch not-open not-member bad-symbols different-report expired
    too-few-devices misstated-set other-roster unusable-pad unusable-share failed-check bad-heading"""
SETS = [(3, []), (3, [0, 2]), (8, [7]), (10, [0, 1, 9])]
BAD_SETS = [("a spare bit is set", 3, "08"), ("too long", 8, "0100"), ("too short", 9, "01")]

vectors = {
    "format": "hushsum-protocol-vectors",
    "version": 1,
    "names": [{"name": name, "escaped": escape(name)} for name in NAMES],
    "messages": messages(),
    "verdicts": VERDICTS.split(),
    "sets": {
        "good": [{"size": size, "members": members, "bytes": bits(members, size).hex()} for size, members in SETS],
        "bad": [{"why": why, "size": size, "bytes": data} for why, size, data in BAD_SETS],
    },
    "layouts": layouts(),
    "chunks": chunks(),
    "device": device(),
    "long": long_report(),
    "round": whole_round(),
    "headings": headings(),
}
if __name__ == "__main__":
    print(json.dumps(vectors))
