import { Keyring } from '../../platform/keys/keyring.js';
import { unhandled, type MessageOf } from '../../protocol/wire/messages.js';
import { verdictOf } from '../../protocol/wire/verdicts.js';
import { inSet, type Checker, type DiskOf, type Scene, type Sending } from './checker.js';
import { setIn } from './evidence.js';

/**
 * Invariant 3: a device that is told `accepted` is in its relay's set and one that is told `late` is not, and the
 * relay's sum is its pad plus each report of that set, once. Without recovery only a whole cluster has a sum.
 */
export function sealedSet(scene: Scene, diskOf?: DiskOf): Checker<'sealedSet'> {
  /** A power cut may have zeroed the relay's check symbols. The server's check of the total then fails the round. */
  function couldCheck({ from, batch }: Sending, round: number): boolean {
    const keyring = diskOf && new Keyring(diskOf(from), 'relay', 'read');
    return (keyring?.byId(batch.id)?.checks?.check(round) ?? 'sound') === 'sound';
  }

  function checkVerdict(
    device: string,
    verdict: string | undefined,
    sealed: Uint8Array,
    round: number,
    { from, batch }: Sending,
  ): void {
    if (verdict !== 'accepted' && verdict !== 'late') return;
    const relay = from.name;
    if (inSet(sealed, batch.places.get(device) ?? -1) === (verdict === 'accepted')) return;
    const set = verdict === 'late' ? 'includes' : 'lacks';
    scene.flag('accepted-once', `relay ${relay} told ${device} "${verdict}" in round ${round}, but its set ${set} it`);
  }

  function checkSum({ round, chunk, symbols }: MessageOf<'sum'>, sending: Sending): void {
    const { from, batch, evidence } = sending;
    const relay = from.name;
    const { sealed } = evidence.relay(relay);
    if (!sealed) return scene.flag('accepted-once', `relay ${relay} sent a sum before its set in round ${round}`);
    const cluster = batch.clusters.get(relay) ?? [];
    const members = cluster.filter((_, place) => inSet(sealed, place));
    if (!batch.fleet.recovery && members.length < cluster.length) {
      scene.flag('no-partial-sum', `relay ${relay} sent the sum of part of its cluster in round ${round}`);
    }
    const { prime } = batch.manifest;
    // Doubles hold these sums exactly: a cluster has far fewer than 2^22 devices.
    const total = new Float64Array(symbols.length / 4);
    total.set(batch.relayPad(relay, round, chunk));
    for (const device of members) {
      if (evidence.faulty.has(device)) {
        if (!couldCheck(sending, round)) return;
        return scene.flag('report-checked', `relay ${relay} counts the spoiled report of ${device} in round ${round}`);
      }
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
    sent(message, sending) {
      const { from, to = '', evidence } = sending;
      const relay = evidence.relay(from.name);
      switch (message.type) {
        case 'verdict':
          return relay.sealed && checkVerdict(to, verdictOf(message.verdict), relay.sealed, message.round, sending);
        case 'heading':
        case 'sealed':
          for (const verdict of relay.sealed ? [] : (['accepted', 'late'] as const)) {
            for (const device of relay[verdict])
              checkVerdict(device, verdict, setIn(message, sending), message.round, sending);
          }
          return;
        case 'sum':
          return relay.sum[message.chunk] ? undefined : checkSum(message, sending);
        default:
          unhandled(message);
      }
    },
  };
}
