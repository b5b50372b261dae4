import type { MessageOf } from '../../protocol/wire/messages.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { inSet, type Checker, type Scene } from './checker.js';
import type { RoundEvidence } from './evidence.js';
import type { RelayPads } from './relay-pads.js';

/**
 * Invariant 3: a device that is told `accepted` is in its relay's set and one that is told `late` is not, and the
 * relay's sum is its pad plus each report of that set, once. Without recovery only a whole cluster has a sum.
 */
export function sealedSet(scene: Scene, pads: RelayPads): Checker {
  const clusters = new Map(scene.fleet.relays.map(({ name, devices }) => [name, devices]));

  function checkVerdict(device: string, verdict: string | undefined, sealed: Uint8Array, round: number): void {
    if (verdict !== 'accepted' && verdict !== 'late') return;
    const { relay, place } = scene.seatOf(device);
    if (inSet(sealed, place) === (verdict === 'accepted')) return;
    const set = verdict === 'late' ? 'includes' : 'lacks';
    scene.flag('accepted-once', `relay ${relay} told ${device} "${verdict}" in round ${round}, but its set ${set} it`);
  }

  function checkSum(relay: string, { batch, round, chunk, symbols }: MessageOf<'sum'>, evidence: RoundEvidence): void {
    const { sealed } = evidence.relay(relay);
    if (!sealed) return scene.flag('accepted-once', `relay ${relay} sent a sum before its set in round ${round}`);
    const cluster = clusters.get(relay)!;
    const members = cluster.filter((_, place) => inSet(sealed, place));
    if (!scene.fleet.recovery && members.length < cluster.length) {
      scene.flag('no-partial-sum', `relay ${relay} sent the sum of part of its cluster in round ${round}`);
    }
    const { prime, pad } = pads.read(relay, batch, round, chunk);
    // Doubles hold these sums exactly: a cluster has far fewer than 2^22 devices.
    const total = new Float64Array(symbols.length / 4);
    total.set(pad);
    for (const device of members) {
      const report = evidence.reports.get(device)?.[chunk];
      if (!report) return scene.flag('accepted-once', `relay ${relay} counts ${device}, silent in round ${round}`);
      const view = new DataView(report.buffer, report.byteOffset, report.length);
      for (let at = 0; at < total.length; at++) total[at]! += view.getUint32(4 * at, true);
    }
    const released = new DataView(symbols.buffer, symbols.byteOffset, symbols.length);
    if (total.every((sum, at) => sum % prime === released.getUint32(4 * at, true))) return;
    scene.flag(
      'accepted-once',
      `the sum of relay ${relay} in round ${round} does not hold each report of its set once`,
    );
  }

  return {
    sent({ name }, message, evidence, to) {
      if (message.type === 'verdict' && to !== undefined) {
        const { sealed } = evidence.relay(name);
        if (sealed) checkVerdict(to, verdictOf(message.verdict), sealed, message.round);
      } else if (message.type === 'sealed' && !evidence.relay(name).sealed) {
        for (const verdict of ['accepted', 'late'] as const) {
          for (const device of evidence.relay(name)[verdict])
            checkVerdict(device, verdict, message.devices, message.round);
        }
      } else if (message.type === 'sum' && !evidence.relay(name).sum[message.chunk]) {
        checkSum(name, message, evidence);
      }
    },
  };
}
