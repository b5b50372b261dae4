// A loopback fleet whose rounds open on request, each with the readings that the caller gives.
import type { Reading } from '../protocol/channels/index.js';
import type { Fleet } from '../protocol/fleet/fleet.js';
import type { RoundResult } from '../protocol/results/result.js';
import { invariant } from '../scheme/error.js';
import type { Server } from '../server/server.js';
import { LoopbackFleet, type LoopbackOptions } from './loopback/fleet.js';

export type LocalFleetOptions = Pick<LoopbackOptions, 'rounds' | 'log' | 'signal' | 'tap'>;

/** Null sits the round out and says so. Undefined is silence, for which the relay waits until its deadline. */
export type ReadingOf = (device: string) => Reading | null | undefined;

export interface LocalFleet {
  server: Server;
  /** Rounds run one after the other, whoever asks. */
  runRound(readingOf: ReadingOf, options?: { time?: Date }): Promise<RoundResult>;
  /** What the devices read in rounds that something else opens. They sit those out until this is called. */
  setReadings(readingOf: ReadingOf): void;
  stopRelay(name: string): Promise<void>;
  stop(): Promise<void>;
}

export async function startLocalFleet(given: Fleet, options: LocalFleetOptions): Promise<LocalFleet> {
  let readingOf: ReadingOf = () => null;
  const read = (device: string): Reading | null | Promise<null> => {
    const reading = readingOf(device);
    return reading === undefined ? new Promise(() => undefined) : reading;
  };
  const loopback = new LoopbackFleet({ ...given, periodMs: null, align: false }, { ...options, read });
  await loopback.start();
  const { nodes } = loopback;
  const server = loopback.server.running;
  invariant(server, 'a fleet that has started has a server');

  let stopping: Promise<void> | undefined;
  const stop = (): Promise<void> => (stopping ??= loopback.stop());
  // A round that went on without a node that had to stop would hide the cause.
  for (const node of nodes.running.values()) node.stopped.catch(stop);
  await loopback
    .connected(() => server.status().phase !== 'starting')
    .catch((error: Error) => stop().then(() => Promise.reject(error)));

  let queue: Promise<unknown> = Promise.resolve();
  return {
    server,
    stop,
    stopRelay: (name) => nodes.stop({ role: 'relay', name }),
    setReadings: (next) => void (readingOf = next),
    runRound(forThisRound, roundOptions) {
      const result = queue.then(async () => {
        const before = readingOf;
        readingOf = forThisRound;
        try {
          return await server.openRound(roundOptions);
        } catch (error) {
          throw nodes.failure ?? error;
        } finally {
          readingOf = before;
        }
      });
      queue = result.catch(() => undefined);
      return result;
    },
  };
}
