import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const WAIT_MS = 600_000;

/** A process that the benchmark started, whose output can be waited for. */
export class Child {
  private output = '';
  private readonly process: ChildProcess;
  readonly closed: Promise<unknown>;

  /** `script` is relative to this folder. */
  constructor(script: string, args: string[]) {
    this.process = spawn(process.execPath, [fileURLToPath(new URL(script, import.meta.url)), ...args]);
    this.closed = once(this.process, 'close');
    for (const stream of [this.process.stdout!, this.process.stderr!]) {
      stream.setEncoding('utf8').on('data', (text: string) => {
        this.output += text;
        this.process.emit('output');
      });
    }
  }

  /** The pattern's first group, once the output matches it. Output up to the match is then forgotten. */
  async said(pattern: RegExp): Promise<string> {
    const signal = AbortSignal.timeout(WAIT_MS);
    for (let running = true; ;) {
      const match = pattern.exec(this.output);
      if (match) {
        this.output = this.output.slice(match.index + match[0].length);
        return match[1] ?? '';
      }
      if (!running) throw new Error(`a process ended before it said ${pattern}:\n${this.output}`);
      running = await Promise.race([
        once(this.process, 'output', { signal }).then(() => true),
        this.closed.then(() => false),
      ]);
    }
  }

  /** Resident bytes, now or at the peak, as Linux counts them. */
  memory(kind: 'VmRSS' | 'VmHWM'): number {
    const status = readFileSync(`/proc/${this.process.pid}/status`, 'utf8');
    return 1024 * Number(new RegExp(`${kind}:\\s+(\\d+)`).exec(status)![1]);
  }

  tell(line: string): void {
    this.process.stdin!.write(`${line}\n`);
  }

  async kill(): Promise<void> {
    this.process.kill('SIGKILL');
    await this.closed;
  }
}

/** Owns a temporary folder and the processes of one measurement. */
export class Workbench {
  readonly folder = mkdtempSync(join(tmpdir(), 'hushsum-bench-'));
  private readonly cleanUps: (() => Promise<void>)[] = [];

  static async use<T>(measure: (bench: Workbench) => Promise<T>): Promise<T> {
    const bench = new Workbench();
    const interrupted = (): void => void bench.clear().finally(() => process.exit(1));
    process.once('SIGINT', interrupted).once('SIGTERM', interrupted);
    try {
      return await measure(bench);
    } finally {
      await bench.clear();
      process.off('SIGINT', interrupted).off('SIGTERM', interrupted);
    }
  }

  atEnd(cleanUp: () => Promise<void>): void {
    this.cleanUps.push(cleanUp);
  }

  hushsum(...args: string[]): Child {
    return this.start('../cli/main.js', args);
  }

  /** One of the scripts in workers/, which takes its job as JSON. */
  worker(name: string, job: object): Child {
    return this.start(`./workers/${name}.js`, [JSON.stringify(job)]);
  }

  private async clear(): Promise<void> {
    for (let cleanUp; (cleanUp = this.cleanUps.pop());) await cleanUp();
    rmSync(this.folder, { recursive: true, force: true });
  }

  private start(script: string, args: string[]): Child {
    const child = new Child(script, args);
    this.atEnd(() => child.kill());
    return child;
  }
}
