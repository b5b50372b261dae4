"""A reading as symbols: "Encoding a reading" in docs/protocol.md."""

import math
from bisect import bisect_right
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

Json = dict[str, Any]
Integers = dict[str, list[int]]
Number = TypeVar("Number", int, float)

# Beyond any double, and keeps exact arithmetic cheap.
MAX_EXPONENT = 400


class BadReading(Exception):
    """Names the channel and the rule, and never the value."""


def exact(value: Any) -> Fraction:
    if type(value) not in (int, float, Decimal):
        raise BadReading("needs a number")
    decimal = Decimal(str(value))  # A float stands for its shortest decimal form.
    if not decimal.is_finite() or abs(decimal.adjusted()) > MAX_EXPONENT:
        raise BadReading("needs a finite number")
    return Fraction(decimal)


def grid(channel: Json) -> tuple[Fraction, int, int]:
    step = Fraction(channel["step"])
    lowest = round(Fraction(channel["min"]) / step)  # Python rounds a tie to even.
    return step, lowest, round(Fraction(channel["max"]) / step) - lowest


def clamp(value: Number, low: Number, high: Number) -> Number:
    return min(max(value, low), high)


# Each type gives the integers of its fields, clamped, and whether anything was out of range.


def number(channel: Json, value: Any) -> tuple[Integers, bool]:
    step, lowest, levels = grid(channel)
    wanted = round(exact(value) / step) - lowest
    level = clamp(wanted, 0, levels)
    return {"value": [level], "square": [level**2]}, level != wanted


def boolean(channel: Json, value: Any) -> tuple[Integers, bool]:
    if type(value) is not bool:
        raise BadReading("needs true or false")
    return {"value": [int(value)]}, False


def category(channel: Json, value: Any) -> tuple[Integers, bool]:
    if value not in channel["categories"]:
        raise BadReading("needs one of its categories")
    return {"value": [int(name == value) for name in channel["categories"]]}, False


def histogram(channel: Json, value: Any) -> tuple[Integers, bool]:
    edges, x = [Fraction(edge) for edge in channel["edges"]], exact(value)
    buckets = len(edges) - 1
    bucket = clamp(bisect_right(edges, x) - 1, 0, buckets - 1)
    return {"value": [int(b == bucket) for b in range(buckets)]}, not edges[0] <= x <= edges[-1]


def vector(channel: Json, value: Any) -> tuple[Integers, bool]:
    weight = 1
    if "maxWeight" in channel:
        if type(value) is not dict or type(value.get("weight")) is not int or value["weight"] < 1:
            raise BadReading('needs {"values": [...], "weight": N}, where N is a whole number from 1')
        value, weight = value.get("values"), value["weight"]
    if type(value) is not list or len(value) != channel["length"]:
        raise BadReading(f"needs a list of {channel['length']} numbers")
    floats = [float(Decimal(x)) if type(x) in (int, float, Decimal) else math.nan for x in value]
    if not all(map(math.isfinite, floats)):
        raise BadReading("needs a finite number in every place")
    step, lowest, levels = grid(channel)
    origin, width = float(lowest * step), float(step)
    wanted = [round(clamp((x - origin) / width, -1, levels + 1)) for x in floats]
    kept = [clamp(level, 0, levels) for level in wanted]
    used = min(weight, channel.get("maxWeight", 1))
    return {"value": [used * level for level in kept], "weight": [used]}, kept != wanted or used != weight


TYPES = {kind.__name__: kind for kind in (number, boolean, category, histogram, vector)}


def integers_of(channel: Json, value: Any) -> Integers:
    if value is None:
        if channel.get("optional"):
            return {}
        raise BadReading("has no value in the reading")
    integers, outside = TYPES[channel["type"]](channel, value)
    if outside and not channel.get("clip"):
        raise BadReading("has a value out of range")
    return {**integers, "present": [1], "clipped": [int(outside)]}


def encode(layout: Json, reading: Json) -> list[int]:
    """W, ending in the check symbol. `reading` maps channel names to values."""
    symbols = [0] * layout["symbols"]
    for channel in layout["channels"]:
        try:
            integers = integers_of(channel, reading.get(channel["name"]))
        except BadReading as rule:
            raise BadReading(f"Channel {channel['name']!r} {rule}.") from None
        for name, field in channel["fields"].items():
            offset, length, limbs = field["offset"], field["length"], field["limbs"]
            for j, rest in enumerate(integers.get(name, [])):
                for i in range(limbs - 1):
                    rest, symbols[offset + i * length + j] = divmod(rest, layout["limbBase"])
                symbols[offset + (limbs - 1) * length + j] = rest
    symbols[-1] = (1 + sum((j + 2) * w for j, w in enumerate(symbols))) % layout["prime"]
    return symbols
