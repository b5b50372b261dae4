import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { chromium, type Browser } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
// The browser needs compiled scripts, and the server looks for them beside itself.
import { startLocalFleet } from '../../dist/firmware-sim/local-fleet.js';
import { defineFleet } from '../../dist/protocol/fleet/fleet-file.js';
import { serveHttp } from '../../dist/server/http/index.js';
import { needs, pathOf } from '../support/needs.js';
import { LOOPBACK, sampleFleet, sampleResult, storedView } from '../support/stored-view.js';

const TOKEN = 'a-token-for-this-test';
const MARKUP = '<img src=x>';

describe.skipIf(!needs('chromium'))('the dashboard', () => {
  let browser: Browser;
  beforeAll(async () => void (browser = await chromium.launch({ executablePath: pathOf('chromium') })));
  afterAll(() => browser.close());

  async function visit(view, { token, ...pageOptions } = {}) {
    const http = await serveHttp(view, { address: LOOPBACK, token });
    const page = await browser.newPage({ locale: 'en-GB', ...pageOptions });
    onTestFinished(() => page.close().then(http.close));
    const [problems, urls] = [[], []];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => urls.push(request.url()));
    await page.goto(http.url);
    const shows = (selector, text) =>
      expect.poll(() => page.locator(selector).allInnerTexts().then(String), { timeout: 20_000 }).toMatch(text);
    return { page, http, problems, urls, shows };
  }

  function stored(fleet?) {
    const view = storedView(fleet);
    onTestFinished(view.remove);
    return view;
  }

  it('follows a real fleet from no rounds to no keys', async () => {
    const fleet = defineFleet({
      name: MARKUP,
      collusion: 1,
      relays: [
        { name: 'north', devices: ['n1', MARKUP] },
        { name: 'south', devices: 2 },
      ],
      channels: {
        temp: { type: 'number', min: -50, max: 50, step: 0.1, variance: true },
        lit: { type: 'boolean' },
        mode: { type: 'category', categories: ['eco', MARKUP] },
        dust: { type: 'histogram', edges: [0, 10, 20] },
        model: { type: 'vector', length: 3, min: -4, max: 4, step: 0.5 },
        rare: { type: 'number', min: 0, max: 9, step: 1, optional: true },
      },
    });
    const reading = { temp: -2.5, lit: true, mode: MARKUP, dust: 12, model: [-1, 0, 4] };
    const local = await startLocalFleet(fleet, { rounds: 3 });
    onTestFinished(() => local.stop());
    const { page, http, problems, urls, shows } = await visit(local.server);
    await shows('#rounds', 'No rounds yet. Press "Open a round"');
    await shows('#connection', 'Live');

    local.setReadings(() => reading);
    await page.getByRole('button', { name: 'Open a round' }).click();
    await shows('.channel:has-text("temp")', /-10\s+total\s+mean -2\.5 · sd 0 · 4 devices/);
    await page.locator('.channel:has-text("temp")').getByRole('button', { name: 'mean' }).click();
    await shows('.channel:has-text("temp")', /-2\.5\s+mean\s+total -10 · sd 0 · 4 devices/);
    await shows('.channel:has-text("boolean")', /100%\s+true/);
    await shows('.channel:has-text("category")', /100%\s+<img src=x>/);
    await shows('.channel:has-text("dust")', /15\s+median/);
    await shows('.channel:has-text("model")', /1\s+average element\s+-1 to 4/);
    await shows('.channel:has-text("rare")', 'Withheld');

    await local.runRound((device) => (device === MARKUP ? null : { ...reading, temp: 1 }));
    await shows('.relay:has-text("north")', /2 devices, 1 absent\s+<img src=x>/);
    await shows('#overview', /3\s+of 4\s+Missing: <img src=x>[^]*1 of 3 rounds left/);
    const drawn = await page.locator('.channel canvas').evaluateAll((canvases) =>
      canvases.map((canvas) => {
        const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
        return data.some((red, at) => at % 4 === 0 && data[at + 2] - red > 100);
      }),
    );
    expect(drawn).toEqual([true, true, true, true, true]);

    const { reason } = await local.runRound(() => null);
    await shows('#round-list li:first-child', reason);
    await shows('#notices', 'The keys have run out');
    expect(await page.locator('#open-round').isDisabled()).toBe(true);

    await page.getByRole('button', { name: /^Round 1/ }).click();
    await shows('.channel:has-text("temp")', 'total -10');
    await shows('.relay:has-text("north")', 'all counted');

    const boxes = await Promise.all(
      ['#overview', '#sums', '#rounds', '#fleet'].map((id) => page.locator(id).boundingBox()),
    );
    const overlap = (a, b) =>
      a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
    expect(boxes.filter((a) => boxes.some((b) => a !== b && overlap(a, b)))).toEqual([]);
    expect([await page.locator('h1').innerText(), await page.locator('img').count()]).toEqual([MARKUP, 1]);
    expect(urls.filter((url) => !url.startsWith(http.url))).toEqual([]);
    expect(problems).toEqual([]);
  });

  it('fits 10,000 devices on a dark phone, finds one, and catches up after an outage', async () => {
    const relays = Array.from({ length: 20 }, (_, relay) => ({
      name: `relay-${relay}`,
      devices: Array.from(
        { length: 500 },
        (_, device) => `a_rather_long_name_without_any_place_to_break_${relay}_${device}`,
      ),
    }));
    const view = stored(sampleFleet({ relays }));
    view.publish(
      sampleResult(1, { status: 'partial', devices: 9700, expected: 10_000, absent: relays[17].devices.slice(200) }),
    );
    const { page, http, shows } = await visit(view, { viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
    await shows('.relay:first-child', /relay-17[^]*500 devices, 300 absent/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    expect(await page.locator('*').count()).toBeLessThan(1000);
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toMatch(
      /^rgb\(\d\d, \d\d, \d\d\)$/,
    );
    await page.getByRole('searchbox').fill('_17_499');
    await shows('.names', /^\w+_17_499 \(absent\)$/);

    await http.close();
    await shows('#connection', 'Reconnecting');
    await shows('#overview', /May be out of date[^]*Only the server knows/);
    expect(await page.getByText('connected', { exact: true }).count()).toBe(0);

    // A reverse proxy answers for a server that is down. That is no refusal.
    const port = Number(new URL(http.url).port);
    const proxy = createServer((_, response) => response.writeHead(502, { Connection: 'close' }).end());
    proxy.listen(port, '127.0.0.1');
    await page.waitForResponse((response) => response.status() === 502);
    await page.evaluate(() => new Promise((resolve) => setTimeout(() => requestAnimationFrame(resolve), 100)));
    expect(await page.locator('#notices').innerText()).toMatch(/^No contact with the server/);
    await once(proxy.close(), 'close');

    view.publish(sampleResult(2));
    const again = await serveHttp(view, { address: { ...LOOPBACK, port } });
    onTestFinished(again.close);
    await shows('#round-list', /Round 2[^]*Round 1/);
    await shows('#connection', 'Live');
  });

  it('shows a gap, who is quiet, noise and private attendance, and adds up and downloads a range of dates', async () => {
    const view = stored(sampleFleet({ channels: [{ name: 'Wärme', type: 'number', take: 'sum', unit: 'kWh' }] }));
    const clusters = [
      { relay: 'north', devices: 1, expected: 2 },
      { relay: 'south', devices: 2, expected: 2 },
    ];
    const channels = { Wärme: { count: 3, sum: 1.5, mean: 0.5, unit: 'kWh', amount: true, noise: 0.25 } };
    view.publish(
      ...[1, 2, 13, 14].map((round) =>
        sampleResult(round, { periodMs: 60_000, status: 'partial', devices: 3, clusters, channels }),
      ),
    );
    view.state.health.quietDevices = [
      { name: 'n1', relay: 'north', since: '2025-12-30T08:00:00Z', why: 'wrong-batch' },
    ];
    view.state.health.waitingRounds = 3;
    view.state.refill = {
      firstRound: 1001,
      relays: ['south'],
      devices: [],
      unnamedDevices: 2,
      problem: 'one relay has it',
    };
    const { page, problems, shows } = await visit(view, {
      viewport: { width: 390, height: 800 },
      timezoneId: 'Europe/Berlin',
    });
    await shows('.channel', /1\.5\s+± 0\.25 kWh total[^]*± noise\s+rounds lacking/);
    await shows('#rounds', /4 of 14 gave sums, 3 more waiting[^]*Round 13[^]*Gap: 10 rounds[^]*Round 2/);
    await shows('#overview', 'Missing: 1 in north');
    await shows(
      '#notices',
      /next batch of keys: relay "south"; 2 unnamed devices\. Rounds would fail from round 1,001/,
    );
    await shows('.relay:first-child', /2 devices, 1 absent\s+n1 wrong batch since 30 Dec, 0?9:00/);
    const inkInTheGap = await page.locator('canvas').evaluate((canvas) => {
      const { data } = canvas.getContext('2d').getImageData(canvas.width / 2, 0, 1, canvas.height);
      return data.some((red, at) => at % 4 === 0 && data[at + 2] - red > 100);
    });
    expect(inkInTheGap).toBe(false);
    const top = async (selector) => (await page.locator(selector).boundingBox()).y;
    expect(await top('#open-round')).toBeGreaterThan(await top('#relays'));

    await page.selectOption('#span', 'dates');
    for (const day of ['First day', 'Last day']) await page.getByLabel(day).fill('2026-01-01');
    await shows('#sums', /4 rounds, 1,375 lacking[^]*6\s+± 0\.5 kWh total/);
    const [file] = await Promise.all([page.waitForEvent('download'), page.getByText('Download CSV').click()]);
    expect(file.suggestedFilename()).toBe('street 2026-01-01.csv');
    const lines = readFileSync(await file.path(), 'utf8')
      .trimEnd()
      .split('\r\n');
    expect(lines).toEqual([
      expect.stringContaining('"Wärme sum (kWh)"'),
      ...['01', '02', '13', '14'].map((minute) => expect.stringContaining(`,2026-01-01 01:${minute}:00,`)),
    ]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(390);
    expect(problems).toEqual([]);
  });

  it('logs in with the token, which reaches no URL or cookie', async () => {
    const { page, urls, shows } = await visit(stored(), { token: TOKEN });
    const logIn = (token) =>
      page
        .getByLabel('Token')
        .fill(token)
        .then(() => page.keyboard.press('Enter'));
    await logIn('wröng ✓');
    await shows('#login', 'refused that token');
    await logIn(TOKEN);
    await shows('h1', 'street');
    await page.reload();
    await page.getByRole('button', { name: 'Open a round' }).click();
    await shows('#round-list', 'Round 1');
    expect([page.url(), ...urls].filter((url) => url.includes(TOKEN))).toEqual([]);
    expect(await page.context().cookies()).toEqual([]);
    await page.getByRole('button', { name: 'Log out' }).click();
    await page.getByLabel('Token').waitFor();
    expect(await page.content()).not.toContain('street');
  });

  it('cannot be read, framed or made to open a round by a page from another origin', async () => {
    const view = stored();
    const { page, http, shows } = await visit(view);
    await shows('h1', 'street');
    const other = createServer((_, response) => response.setHeader('Content-Type', 'text/html').end('<body>'));
    await once(other.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => other.close().closeAllConnections());
    await page.goto(`http://127.0.0.1:${other.address().port}`);
    const read = await page.evaluate(async (url) => {
      const frame = Object.assign(document.createElement('iframe'), { src: url });
      await new Promise((resolve) => document.body.appendChild(frame).addEventListener('load', resolve));
      await fetch(`${url}/api/rounds`, { method: 'POST', mode: 'no-cors' }).catch(() => undefined);
      return fetch(`${url}/api/status`).then(
        (response) => response.text(),
        () => 'blocked',
      );
    }, http.url);
    expect(read).toBe('blocked');
    expect([...view.results()]).toEqual([]);
    expect(await page.frames()[1].locator('#fleet-name').count()).toBe(0);
  });
});
