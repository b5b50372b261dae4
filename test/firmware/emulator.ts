// Runs the example's firmware on QEMU's Cortex-M3, and answers the calls of c/qemu_board.c. The TLS is this process's.
import { spawn } from 'node:child_process';
import { createDecipheriv, hkdfSync } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { connectPsk } from '../../platform/mqtt/tls-psk.js';
import { compile, CORTEX_M3, inLibrary, testSource, WHOLE } from './compiler.js';

const MEMORY = ['__flash=0', '__flash_size=0x400000', '__ram=0x20000000', '__ram_size=0x400000', '__stack_size=0x2000'];
const NOTHING = Buffer.alloc(0);

/** `folder` holds hushsum_channels.h. */
export function buildFirmware(folder: string) {
  const sources = [
    ...WHOLE,
    ...inLibrary('example/meter.c', 'example/mqtt.c'),
    testSource('qemu_board.c'),
    testSource('chip.c'),
  ];
  const linking = ['--oslib=semihost', '--crt0=hosted', ...MEMORY.map((symbol) => `-Wl,--defsym=${symbol}`)];
  return compile(folder, 'meter.elf', [...CORTEX_M3, ...linking, ...sources], 'arm-none-eabi-gcc');
}

/** `measure` gives digits and an exponent for each channel. Returns the firmware's log, which grows. */
export function emulate(firmware: string, image: Buffer, measure: (round: number) => number[][]) {
  const options = '-M mps2-an385 -display none -monitor none -serial none -semihosting-config enable=on,target=native';
  const qemu = spawn('qemu-system-arm', [...options.split(' '), '-kernel', firmware], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const log: string[] = [];
  let socket;
  let [heard, pending] = [NOTHING, NOTHING];
  let wake = () => undefined;
  qemu.stdin.on('error', () => undefined);
  onTestFinished(() => void [qemu.kill('SIGKILL'), socket?.destroy()]);

  const calls = {
    i: () => image,
    l: (line) => (log.push(String(line)), NOTHING),
    n: () => Buffer.from(Uint32Array.of(performance.now()).buffer),
    s: (ms) => sleep(ms.readUInt32LE(), NOTHING),
    m: (round) => Buffer.from(Int32Array.from(measure(round.readUInt32LE()).flat()).buffer),
    async c(host, port, identity, psk) {
      heard = NOTHING;
      socket = connectPsk(
        { host: String(host), port: port.readUInt32LE() },
        { identity: String(identity), psk: psk.toString('hex') },
      );
      socket.on('data', (bytes) => ((heard = Buffer.concat([heard, bytes])), wake()));
      socket.on('error', () => undefined).on('close', () => wake());
      const failure = (error) => (/ALERT/.test(error.code) ? 1 : 2);
      return Buffer.of(await once(socket, 'secureConnect').then(() => 0, failure));
    },
    w: (bytes) => (socket.destroyed ? null : (socket.write(bytes), NOTHING)),
    async r(room, ms) {
      if (heard.length === 0 && !socket.destroyed) {
        let timer;
        await new Promise((resolve) => (timer = setTimeout((wake = resolve), ms.readUInt32LE())));
        clearTimeout(timer);
      }
      const bytes = heard.subarray(0, room.readUInt32LE());
      heard = heard.subarray(bytes.length);
      return bytes.length === 0 && socket.destroyed ? null : bytes;
    },
    d: () => (socket?.destroy(), NOTHING),
    h: (key, salt, info, length) => Buffer.from(hkdfSync('sha256', key, salt, info, length.readUInt32LE())),
    g(key, nonce, extra, sealed) {
      const cipher = createDecipheriv('aes-256-gcm', key, nonce).setAAD(extra).setAuthTag(sealed.subarray(-16));
      return Buffer.concat([cipher.update(sealed.subarray(0, -16)), cipher.final()]);
    },
  };

  qemu.stdout.on('data', async (bytes) => {
    const request = (pending = Buffer.concat([pending, bytes]));
    if (request.length < 8 || request.length < request.readUInt32LE(4)) return;
    pending = NOTHING;
    const parts = [];
    for (let at = 8; at < request.length; at += 4 + parts.at(-1).length)
      parts.push(request.subarray(at + 4, at + 4 + request.readUInt32LE(at)));
    const reply = await (async () => calls[String.fromCharCode(request[0])](...parts))().catch(() => null);
    qemu.stdin.write(Buffer.concat([Buffer.from(Int32Array.of(reply?.length ?? -1).buffer), reply ?? NOTHING]));
  });
  return log;
}
