// The server's side of the two health messages: relays name their quiet devices, and hear whether rounds fail.
import type { Host } from '../platform/node/driver.js';
import type { Keyring } from '../platform/keys/keyring.js';
import type { RoundResult } from '../protocol/results/result.js';
import { isHeaded } from '../protocol/wire/heading.js';
import { encodeMessage, type MessageOf } from '../protocol/wire/messages.js';
import type { HealthBoard } from './health.js';
import { serverBatch } from './rounds/batches.js';

export class HealthDesk {
  constructor(
    private readonly host: Host,
    private readonly keyring: Keyring<'server'>,
    private readonly board: HealthBoard,
    private readonly toRelay: (name: string, message: Uint8Array) => void,
  ) {}

  published(result: RoundResult): void {
    const wasFailing = this.board.failing;
    const before = this.board.absentFromLast;
    this.board.published(result);
    const after = this.board.absentFromLast;
    for (const relay of after.filter((name) => !before.includes(name))) {
      this.host.notice(
        'warn',
        'relay-missing',
        `Round ${result.round} went without relay "${relay}". Run "hushsum status" on it.`,
      );
    }
    for (const relay of before.filter((name) => !after.includes(name) && result.status !== 'failed')) {
      this.host.notice('info', 'relay-back', `Relay "${relay}" is no longer missing, as of round ${result.round}.`);
    }
    const keys = this.keyring.forRound(result.round)?.keys;
    if (!keys || !isHeaded(keys) || this.board.failing === wasFailing) return;
    for (const relay of serverBatch(this.host.disk, keys).relays) this.tell(relay, keys.batch);
  }

  heard(relay: string, message: MessageOf<'quiet'>): void {
    const keys = this.keyring.byId(message.batch)?.keys;
    if (!keys) return this.host.count('stale-message');
    const members = serverBatch(this.host.disk, keys).manifest.fleet.relays.find(({ name }) => name === relay)?.devices;
    if (!members || !this.board.heard(relay, members, message)) {
      return this.host.notice('warn', 'malformed-message', `Dropped a malformed message from relay "${relay}".`);
    }
    // A relay sends its list whenever it meets the server anew, and assumes until told that rounds succeed.
    if (this.board.failing) this.tell(relay, message.batch);
  }

  private tell(relay: string, batch: string): void {
    this.toRelay(relay, encodeMessage({ type: 'outlook', batch, round: 0, failing: Number(this.board.failing) }));
  }
}
