import type { Writable } from 'node:stream';
import type { RoundResult } from '../../protocol/results/result.js';
import type { ServerView } from '../view.js';
import { Pace } from './pace.js';
import { ResultFeed } from './result-feed.js';

export interface ResultStreamOptions {
  /** Start with the stored results above this round. Without it, only new results are written. */
  after?: number;
  render: (result: RoundResult) => Buffer | string;
  /** The log could not be read. Nothing more is written. */
  onError: (error: Error) => void;
}

function drained(stream: Writable): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      stream.off('drain', done).off('close', done);
      resolve();
    };
    stream.on('drain', done).on('close', done);
  });
}

/** Writes results to a socket or pipe no faster than it takes them. Returns a function that stops following. */
export function streamResults(
  view: ServerView,
  stream: Writable,
  { after, render, onError }: ResultStreamOptions,
): () => void {
  let sending = false;
  const send = async (): Promise<void> => {
    sending = true;
    const pace = new Pace();
    for (let result; !stream.destroyed && (result = feed.take());) {
      if (!stream.write(render(result))) await drained(stream);
      if (pace.due) await pace.rest();
    }
    sending = false;
  };
  const start = (): void => void (sending || send().catch(onError));
  const feed = new ResultFeed(view, start, after);
  start();
  return feed.close;
}
