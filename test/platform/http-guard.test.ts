import { afterAll, describe, expect, it } from 'vitest';
import { checkHttpOptions, listenGuarded } from '../../platform/http/http-guard.js';
import { call } from '../support/http-client.js';
import { LOOPBACK } from '../support/stored-view.js';

const TOKEN = 'a-token-for-this-test';
const BEARER = { Authorization: `Bearer ${TOKEN}` };
const listen = (options) => listenGuarded((_, response) => response.end('served'), options, new Set(['/open']));
const plain = await listen({ address: LOOPBACK });
const locked = await listen({ address: LOOPBACK, token: TOKEN });
afterAll(() => Promise.all([plain.close(), locked.close()]));

const status = async (url, headers?, method?) => (await call(url, headers, method)).status;

describe('binding', () => {
  it.each(['0.0.0.0', '::', '192.0.2.1', 'hub.example', '127.0.0.1.example'])('needs a token on %s', (host) => {
    const address = { host, port: 8080 };
    expect(() => checkHttpOptions({ address })).toThrow(/needs a token.*--http-token-file/);
    expect(() => checkHttpOptions({ address, token: TOKEN })).not.toThrow();
  });

  it.each(['127.0.0.1', '127.8.0.1', '::1', 'localhost'])('needs none on %s', (host) => {
    expect(() => checkHttpOptions({ address: { host, port: 8080 } })).not.toThrow();
  });

  it.each(['', 'short', 'long enough but with spaces'])('refuses the token %j', async (token) => {
    await expect(listen({ address: LOOPBACK, token })).rejects.toThrow(/must be 16 to 1024/);
  });

  it('says that a port is taken', async () => {
    const address = { ...LOOPBACK, port: Number(new URL(plain.url).port) };
    await expect(listen({ address })).rejects.toThrow(`127.0.0.1:${address.port}: another program is using that port`);
  });
});

describe('without a token', () => {
  it('serves curl, its own pages and an SSH tunnel', async () => {
    expect(await status(plain.url, {}, 'POST')).toBe(200);
    expect(await status(plain.url, { Origin: plain.url }, 'POST')).toBe(200);
    expect(await status(plain.url, { 'Sec-Fetch-Site': 'none' })).toBe(200);
    for (const Host of ['localhost:9000', '[::1]:9000', 'localhost'])
      expect(await status(plain.url, { Host })).toBe(200);
  });

  it.each([
    { Origin: 'http://other.example' },
    { Origin: 'http://127.0.0.1:1' },
    { Origin: 'null' },
    { 'Sec-Fetch-Site': 'cross-site' },
    { 'Sec-Fetch-Site': 'same-site', 'Sec-Fetch-Dest': 'document' },
    { Host: 'rebound.example', Origin: 'http://rebound.example', 'Sec-Fetch-Site': 'same-origin' },
    { Host: 'localhost.rebound.example' },
  ])('refuses %j', async (headers) => {
    for (const method of ['GET', 'POST', 'OPTIONS']) expect(await status(plain.url, headers, method)).toBe(403);
  });

  it('lets a link from elsewhere open the page, but not a frame or a form', async () => {
    const link = { 'Sec-Fetch-Site': 'cross-site', 'Sec-Fetch-Dest': 'document' };
    expect(await status(`${plain.url}/open`, link)).toBe(200);
    expect(await status(`${plain.url}/open`, link, 'POST')).toBe(403);
    expect(await status(`${plain.url}/open`, { ...link, 'Sec-Fetch-Dest': 'iframe' })).toBe(403);
  });
});

describe('with a token', () => {
  it('takes it in the header, under any host name, and nowhere else', async () => {
    expect(await status(locked.url, { ...BEARER, Host: 'hub.example' })).toBe(200);
    expect(await status(`${locked.url}/?token=${TOKEN}`)).toBe(401);
    for (const wrong of ['', TOKEN.slice(0, -1), `${TOKEN}x`]) {
      expect(await status(locked.url, { Authorization: `Bearer ${wrong}` })).toBe(401);
    }
    expect(await status(locked.url, { ...BEARER, Origin: 'http://other.example' })).toBe(403);
  });

  it('leaves only the open paths open, and only to read', async () => {
    expect(await status(`${locked.url}/open`)).toBe(200);
    expect(await status(`${locked.url}/open`, {}, 'POST')).toBe(401);
    expect(await status(`${locked.url}/open/more`)).toBe(401);
  });
});
