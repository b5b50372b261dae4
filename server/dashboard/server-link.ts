// The page's requests. Every path is relative, so the page works behind a path prefix.
import type { FleetOutline, RoundPoint, StatusOutline } from './feed.js';

const TOKEN_KEY = 'hushsum-token';
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 8000;
/** The server says something every ten seconds. */
const SILENCE_MS = 30_000;
const PROXY_FAILURES = [502, 503, 504];

export type FeedEvent =
  | { name: 'history'; data: RoundPoint[] }
  | { name: 'fleet'; data: FleetOutline }
  | { name: 'status'; data: StatusOutline }
  | { name: 'round'; data: RoundPoint }
  /** `data` is the server's reason, or empty when it did not answer. */
  | { name: 'lost'; data: string };

class Refusal extends Error {
  constructor(
    readonly status: number,
    reason: string,
  ) {
    super(reason);
  }
}

/** Web storage, not a cookie: a cookie would also go to every other port of this host, and with forged requests. */
export const token = {
  get: (): string | null => sessionStorage.getItem(TOKEN_KEY) ?? localStorage.getItem(TOKEN_KEY),
  set: (value: string, remember: boolean): void => (remember ? localStorage : sessionStorage).setItem(TOKEN_KEY, value),
  forget: (): void => [sessionStorage, localStorage].forEach((storage) => storage.removeItem(TOKEN_KEY)),
};

export async function request(path: string, init: RequestInit = {}): Promise<Response> {
  const secret = token.get();
  const response = await fetch(path, {
    ...init,
    headers: secret === null ? {} : { Authorization: `Bearer ${encodeHeader(secret)}` },
  });
  if (response.ok) return response;
  const { error } = (await response.json().catch(() => ({}))) as { error?: string };
  // The server always gives its reason, so this is a proxy that cannot reach it.
  if (error === undefined && PROXY_FAILURES.includes(response.status)) throw new Error('The server cannot be reached.');
  throw new Refusal(response.status, error ?? `The server answered ${response.status}.`);
}

/** fetch throws on characters that no token has. Replacing them gets the plain answer "wrong token" instead. */
function encodeHeader(text: string): string {
  return text.replace(/[^!-~]/g, ' ');
}

export async function ask<T>(path: string, init: RequestInit = {}): Promise<T> {
  return (await request(`dashboard/${path}`, init)).json() as Promise<T>;
}

/** Reads server-sent events through fetch, because EventSource cannot send the token in a header. */
async function stream(after: number, onEvent: (event: FeedEvent) => void): Promise<void> {
  const silence = new AbortController();
  const watch = (): number => window.setTimeout(() => silence.abort(), SILENCE_MS);
  let timer = watch();
  try {
    const response = await request(`dashboard/events?after=${after}`, { signal: silence.signal });
    const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
    let rest = '';
    for (let chunk; !(chunk = await reader.read()).done;) {
      clearTimeout(timer);
      timer = watch();
      const blocks = (rest + chunk.value).split('\n\n');
      rest = blocks.pop()!;
      for (const block of blocks) {
        const [, name, json] = /^event: (\w+)\ndata: ([^\n]*)/m.exec(block) ?? [];
        if (json) onEvent({ name, data: JSON.parse(json) as unknown } as FeedEvent);
      }
    }
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

/** Follows the server through any outage. Returns only when the server wants a token that this browser lacks. */
export async function follow(onEvent: (event: FeedEvent) => void): Promise<void> {
  for (let retryMs = FIRST_RETRY_MS; ; retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS)) {
    let reason = '';
    try {
      // Starting from the history again also copes with another server, or a restored one, at the same address.
      const history = await ask<RoundPoint[]>('rounds', { signal: AbortSignal.timeout(SILENCE_MS) });
      onEvent({ name: 'history', data: history });
      await stream(history.at(-1)?.round ?? 0, (event) => {
        retryMs = FIRST_RETRY_MS;
        onEvent(event);
      });
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) return;
      if (error instanceof Refusal) reason = error.message;
    }
    onEvent({ name: 'lost', data: reason });
    await new Promise((resolve) => setTimeout(resolve, retryMs));
  }
}
