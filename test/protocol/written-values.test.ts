import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { formatAddress, parseAddress } from '../../protocol/wire/address.js';
import { formatDuration, parseDuration } from '../../protocol/text/duration.js';
import { decodeText } from '../../protocol/text/decode.js';

describe('durations', () => {
  test.each([
    ['90s', 90_000],
    ['1m30s', 90_000],
    ['1.5 h', 5_400_000],
    [' 5 Minutes ', 300_000],
    ['PT5M', 300_000],
    ['P1DT0.5S', 86_400_500],
    ['1 hour and 30 min', 5_400_000],
    ['00:05:00', 300_000],
    ['1.1s', 1100],
    ['250ms', 250],
    ['2 weeks', 1_209_600_000],
    ['0', 0],
  ])('%j is %d ms', (text, ms) => expect(parseDuration(text)).toBe(ms));

  test.each(['', 'soon', '-5s', '1m30', '1,5 h', '1,500 ms', '5s 5s', 'P1M', 'PT', '1 month', '5:00', '1e3s', '5s,'])(
    '%j is refused with examples',
    (text) => expect(() => parseDuration(text)).toThrow(/is not a duration.*90s/),
  );

  test('a bare number, a fraction of a millisecond and an age each get their own advice', () => {
    expect(() => parseDuration('60')).toThrow('Write 60s');
    expect(() => parseDuration('0.5ms')).toThrow('whole number of milliseconds');
    expect(() => parseDuration('99999999999 days')).toThrow('Shorten');
  });

  test('what is printed reads back', () => {
    expect([250, 1500, 90_000, 183_600_000].map(formatDuration)).toEqual(['250ms', '1.5s', '1m 30s', '2d 3h']);
    fc.assert(
      fc.property(fc.nat(), (ms) => parseDuration(formatDuration(ms)) === ms),
      { seed: 1 },
    );
  });
});

describe('addresses', () => {
  test.each([
    ['Hub.Local:1884', 'hub.local:1884'],
    [' 10.0.0.1:0 ', '10.0.0.1:0'],
    ['hub', 'hub:8883'],
    ['[0:0::1]:5', '[::1]:5'],
    ['[fe80::1%eth0]', '[fe80::1%eth0]:8883'],
    ['mqtts://hub:9/', 'hub:9'],
  ])('%j is %s', (text, printed) => expect(formatAddress(parseAddress(text, 8883))).toBe(printed));

  test.each([
    ['hub', 'no port'],
    ['8883', 'no host'],
    [':8883', 'no host'],
    ['hub:65536', 'valid port'],
    ['hub:', 'valid port'],
    ['::1', 'brackets'],
    ['[x]:1', 'valid host'],
    ['1.2.3.256:1', 'valid host'],
    ['a b:1', 'valid host'],
    ['mqtt://hub:1', 'URL'],
  ])('%j is refused: %s', (text, reason) => expect(() => parseAddress(text)).toThrow(reason));

  test('a password in an address is not repeated', () => {
    expect(() => parseAddress('mqtts://me:hunter2@hub:1')).toThrow(
      /^An address takes no user name or password\. Write only host:port\.$/,
    );
  });
});

describe('text', () => {
  const text = 'name: Küche €\r\n';
  const little = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['utf-8', Buffer.from(text)],
    ['utf-8', Buffer.from(`\uFEFF${text}`)],
    ['utf-16le', little(text)],
    ['utf-16le', little(`\uFEFF${text}`)],
    ['utf-16be', little(text).swap16()],
    ['utf-16be', little(`\uFEFF${text}`).swap16()],
  ])('%s is recognised with or without its mark', (encoding, bytes) => {
    expect(decodeText(bytes)).toEqual({ text, encoding, guessed: false });
  });

  test('other bytes are read as Windows-1252, and the caller is told', () => {
    expect(decodeText(Uint8Array.of(0xfc, 0x80, 0x93))).toEqual({
      text: 'ü€“',
      encoding: 'windows-1252',
      guessed: true,
    });
  });

  test('a named encoding is used, unless a mark says otherwise', () => {
    expect(decodeText(Uint8Array.of(0xc4, 0xe0), 'cp1251')).toEqual({
      text: 'Да',
      encoding: 'windows-1251',
      guessed: false,
    });
    expect(decodeText(Buffer.from('\uFEFFü'), 'cp1251').text).toBe('ü');
  });

  test('what cannot be read is refused', () => {
    expect(() => decodeText(Uint8Array.of(0xfc), 'utf-8')).toThrow('not valid utf-8');
    expect(() => decodeText(little(`\uFEFF${text}`).subarray(0, -1))).toThrow('cut short');
    expect(() => decodeText(Uint8Array.of(0xff, 0xfe, 0, 0, 65, 0, 0, 0))).toThrow('UTF-32');
    expect(() => decodeText(new Uint8Array(64))).toThrow('not a text file');
    expect(() => decodeText(Uint8Array.of(65), 'klingon')).toThrow('not a known encoding');
  });
});
