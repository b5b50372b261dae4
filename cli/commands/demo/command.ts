import { Option, type Command } from 'commander';
import type { Address } from '../../../protocol/fleet/fleet.js';
import { address } from '../../usage.js';

export function register(program: Command): void {
  program
    .command('demo')
    .summary('watch a small fleet add up its readings in private')
    .description(
      'Run a simulated fleet on this machine, over real MQTT and TLS, and show what each party sees. It ends by itself.',
    )
    .option('--no-recovery', "need every device in every round, as the paper's protocol does")
    .option('--serve', 'keep a lossy fleet running behind the dashboard, until Ctrl-C')
    .addOption(
      new Option('--http <host:port>', 'where --serve listens (default: 127.0.0.1:8080)')
        .argParser(address)
        .implies({ serve: true }),
    )
    .action(async ({ recovery, serve, http }: { recovery: boolean; serve?: boolean; http?: Address }) => {
      if (serve) await (await import('./serve.js')).serveDemo(recovery, http);
      else await (await import('./story.js')).tellDemo(recovery);
    });
}
