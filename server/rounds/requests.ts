// Callers who have asked for a round, and wait for its result.
import type { RoundResult } from '../../protocol/results/result.js';
import { HushsumError } from '../../scheme/error.js';

export interface RoundRequest {
  /** The time to give the result. An aligned round has its slot instead. */
  time?: Date;
  settled(outcome: RoundResult | HushsumError): void;
}

const MAX_WAITING_REQUESTS = 64;

export class Requests {
  private readonly waiting: RoundRequest[] = [];
  /** The round that each of the others has been given. */
  private readonly given = new Map<RoundRequest, number>();

  get next(): RoundRequest | undefined {
    return this.waiting[0];
  }

  /** `overlapping` tells that rounds may pile up, and with them the requests that were given one. */
  add(request: RoundRequest, overlapping: boolean): void {
    if (this.waiting.length + (overlapping ? this.given.size : 0) >= MAX_WAITING_REQUESTS) {
      const text = `${MAX_WAITING_REQUESTS} requests for a round are already waiting. Try again when they are done.`;
      return request.settled(new HushsumError(text, 'busy'));
    }
    this.waiting.push(request);
  }

  /** Returns whether the request was still waiting. */
  withdraw(request: RoundRequest): boolean {
    const place = this.waiting.indexOf(request);
    return place >= 0 && this.waiting.splice(place, 1).length > 0;
  }

  give(round: number, count: number): void {
    for (const request of this.waiting.splice(0, count)) this.given.set(request, round);
  }

  /** A request whose round turned out to be a gap gets the next result. */
  settle(result: RoundResult): void {
    for (const [request, round] of this.given) {
      if (round <= result.round && this.given.delete(request)) request.settled(result);
    }
  }

  refuse(which: 'waiting' | 'all', error: HushsumError): void {
    const given = which === 'all' ? [...this.given.keys()] : [];
    if (which === 'all') this.given.clear();
    for (const request of [...given, ...this.waiting.splice(0)]) request.settled(error);
  }
}
