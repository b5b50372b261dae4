"""The example device against the published vectors, and against a crash at each of its steps on disk."""

import hashlib
import json
import os
import sys
import tempfile
import unittest
from decimal import Decimal
from itertools import count
from pathlib import Path
from unittest.mock import patch

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "examples/python-device"))

import folder
from encoding import BadReading, encode
from folder import Folder, Refusal
from link import parse
from protocol_vectors import node_of, pads_file, seal

VECTORS = json.loads((ROOT / "docs/protocol-vectors.json").read_text(encoding="utf-8"), parse_float=Decimal)
DEVICE = VECTORS["device"]
LAYOUT = json.loads(DEVICE["node.json"])["layout"]


class PowerCut(Exception):
    pass


class Checks(unittest.TestCase):
    def install(self, node=DEVICE["node.json"], pads=bytes.fromhex(DEVICE["pads.bin"])):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        batch = Path(scratch.name) / "batches" / "0123456789abcdef"
        batch.mkdir(parents=True)
        (batch / "node.json").write_text(node)
        (batch / "pads.bin").write_bytes(pads)
        return Path(scratch.name)

    def restart(self, device):
        os.close(device.lock)
        return Folder(device.path)

    def spend(self, device, round_, temp=1):
        return device.spend(device.batch_for(round_), round_, encode(LAYOUT, {"temp": temp}))

    def test_encoding(self):
        for case in VECTORS["layouts"]:
            for good in case["good"]:
                self.assertEqual(encode(case["layout"], good["reading"]), good["symbols"], case["about"])
            for bad in case["bad"]:
                with self.assertRaises(BadReading, msg=bad["why"]):
                    encode(case["layout"], bad["reading"])

    def test_messages(self):
        for good in VECTORS["messages"]["good"] + VECTORS["messages"]["tolerated"]:
            code, batch, *rest = good["items"]
            heard = [code, bytes.fromhex(batch), *rest] if code in (1, 3, 4) else None
            self.assertEqual(parse(bytes.fromhex(good["bytes"])), heard)
        for bad in VECTORS["messages"]["bad"]:
            self.assertIsNone(parse(bytes.fromhex(bad["bytes"])), bad["why"])

    def test_reports(self):
        device = Folder(self.install())
        for case in DEVICE["rounds"]:
            messages = device.spend(device.batches[0], case["round"], encode(LAYOUT, case["reading"]))
            self.assertEqual([message.hex() for message in messages], case["messages"])
        self.assertEqual(device.batches[0].pads.read_bytes()[44:], bytes(40))

    def test_long_report(self):
        long = VECTORS["long"]
        node = json.loads(long["node.json"])
        pads = [[(r * 1000003 + j * j * 7919) % node["prime"] for j in range(node["symbols"])] for r in (101, 102)]
        batch = Folder(self.install(long["node.json"], pads_file(node, pads))).batches[0]
        messages = batch.messages(long["round"], encode(node["layout"], {"x": [j * 61 for j in range(16002)]}))
        self.assertEqual([hashlib.sha256(message).hexdigest() for message in messages], long["messagesSha256"])

    def test_bad_files_and_pads(self):
        for bad in DEVICE["badNodes"] + DEVICE["badFiles"]:
            files = {**DEVICE, **bad}
            with self.assertRaises(Refusal, msg=bad["why"]):
                Folder(self.install(files["node.json"], bytes.fromhex(files["pads.bin"])))
        for bad in DEVICE["badPads"]:
            with self.assertRaisesRegex(Refusal, {"erased": "spent", "damaged": "damaged"}[bad["state"]]):
                self.spend(Folder(self.install(pads=bytes.fromhex(bad["pads.bin"]))), bad["round"])

    def test_a_crash_at_any_sync_leaves_the_first_report_or_none(self):
        first = self.spend(Folder(self.install()), 101)
        for cut in count():
            device = Folder(self.install())
            try:
                with patch.object(folder, "sync", side_effect=[None] * cut + [PowerCut]) as sync:
                    self.spend(device, 101)
                break
            except PowerCut:
                device = self.restart(device)
            self.assertIn(device.stored(device.batches[0], 101), (None, first))
            with self.assertRaisesRegex(Refusal, "spent"):
                self.spend(device, 101, temp=2)
        self.assertEqual([call.args[0].name for call in sync.call_args_list], ["pads.bin", "state.new", "python"])

    def test_an_agent_that_starts_meanwhile_stops_the_report(self):
        device = Folder(self.install())
        (device.path / "state" / "device.log").touch()
        with self.assertRaisesRegex(Refusal, "TypeScript agent"):
            self.spend(device, 101)
        self.assertIsNone(device.stored(device.batches[0], 101))

    def test_an_absurd_round_burns_one_pad_and_skipped_pads_go_later(self):
        node = node_of(LAYOUT, 100)
        device = Folder(self.install(seal(node), pads_file(node, [[1, 2, 3, 4]] * 100)))
        for round_ in (200, *range(103, 110)):
            self.assertEqual(device.batches[0].pad(101), [1, 2, 3, 4])
            self.spend(device, round_)
            device.note_accepted(round_)
            device = self.restart(device)
        unspent = [*range(110, 200)]
        self.assertEqual([r for r in range(101, 201) if not device.is_spent(r)], unspent)
        stored = device.batches[0].pads.read_bytes()[44:]
        self.assertEqual([101 + at for at in range(100) if any(stored[20 * at : 20 * at + 20])], unspent)


unittest.main(testRunner=unittest.TextTestRunner(sys.stdout))
