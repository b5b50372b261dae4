// Server-sent events, for the API and the dashboard.
import type { ServerResponse } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { Context } from 'hono';
import { HTTPException } from 'hono/http-exception';
import type { Logger } from '../../platform/node/log.js';
import type { RoundResult } from '../../protocol/results/result.js';
import { streamResults } from '../results/result-stream.js';
import type { ServerView } from '../view.js';

export const MAX_EVENT_STREAMS = 64;
const TICK_MS = 500;
/** Often enough for proxies, and for a client to tell a dead link from a long period. */
const TICKS_PER_HEARTBEAT = 20;

export interface StreamOptions {
  /** Start with the stored results above this round. Without it, only new results are sent. */
  after?: number;
  render: (result: RoundResult) => Buffer;
  /** Asked twice a second for other events to send, as long as the client keeps up. */
  poll?: () => string;
}

export function serverEvent(name: string, json: string): string {
  return `event: ${name}\ndata: ${json}\n\n`;
}

/** Renders each result once, however many clients follow. */
export function resultEvent(name: string, toJson: (result: RoundResult) => string): StreamOptions['render'] {
  const rendered = new WeakMap<RoundResult, Buffer>();
  return (result) => {
    const event = rendered.get(result) ?? Buffer.from(`id: ${result.round}\n${serverEvent(name, toJson(result))}`);
    rendered.set(result, event);
    return event;
  };
}

/**
 * Server-sent events. Nothing is queued for a slow client: its stream waits for the socket to drain and then reads on
 * from the result log, so it misses nothing and costs the server one event of buffer.
 */
export class EventStreams {
  private count = 0;

  constructor(
    private readonly view: ServerView,
    private readonly log: Logger,
  ) {}

  open(c: Context<{ Bindings: HttpBindings }>, options: StreamOptions): Response {
    const headers = { 'Content-Type': 'text/event-stream', 'X-Accel-Buffering': 'no' };
    if (c.req.method === 'HEAD') return c.body(null, 200, headers);
    if (this.count >= MAX_EVENT_STREAMS) {
      throw new HTTPException(503, { message: `${MAX_EVENT_STREAMS} event streams are open already. Close one.` });
    }
    this.follow(c.env.outgoing.writeHead(200, headers), options);
    return RESPONSE_ALREADY_SENT;
  }

  private follow(response: ServerResponse, { after, render, poll }: StreamOptions): void {
    let ticks = 0;
    const tick = (): void => {
      // Writing to a stalled client would also keep its connection from timing out.
      if (response.writableNeedDrain) return;
      const text = (poll?.() ?? '') + (ticks++ % TICKS_PER_HEARTBEAT === 0 ? ':\n\n' : '');
      if (text) response.write(text);
    };

    tick();
    this.count++;
    const timer = setInterval(tick, TICK_MS);
    const onError = (error: Error): void => {
      this.log.error(`An event stream failed: ${error.message}`);
      response.destroy();
    };
    const unsubscribe = streamResults(this.view, response, { after, render, onError });
    // The socket, not the response: one that waits behind a pipelined request is never told of the close.
    response.req.socket.once('close', () => {
      this.count--;
      clearInterval(timer);
      unsubscribe();
    });
  }
}
