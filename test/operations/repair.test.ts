// The cures in "A damaged file" in docs/operations.md, followed to the letter.
import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { examineNode } from '../../status/report.js';
import { deployment, flipBit } from './deployment.js';

it('refuses to start on a damaged journal, and counts exactly again once that file is removed', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 3);
  const [segment] = readdirSync(join(site.folder('server'), 'results'));
  const cases = [
    ['devices/a1', 'state/device.log'],
    ['relays/a', 'state/rounds-0000000001.log'],
    ['server', 'state/server.log'],
    ['server', `results/${segment}`],
  ];
  for (const [i, [node, file]] of cases.entries()) {
    await site.stop(node);
    flipBit(join(site.folder(node), file), 50);
    await expect(site.start(node)).rejects.toThrow(/A damaged file/);
    // A relay's journal goes whole.
    const doomed =
      node === 'relays/a' ? readdirSync(join(site.folder(node), 'state')).map((name) => `state/${name}`) : [file];
    for (const path of doomed) rmSync(join(site.folder(node), path));
    await site.start(node);
    await site.linked();
    await site.expectRounds(4 + i, 4 + i);
    expect((await examineNode(site.folder(node))).problems).toEqual([]);
  }
});

it('moves a server that was restored from a backup past the rounds it missed', async () => {
  const site = await (await deployment()).run();
  await site.expectRounds(1, 1);
  const filter = (path) => !path.endsWith('.sock');
  cpSync(site.folder('server'), join(site.root, 'backup'), { recursive: true, filter });
  await site.expectRounds(2, 3);
  await site.stop('server');
  rmSync(site.folder('server'), { recursive: true });
  cpSync(join(site.root, 'backup'), site.folder('server'), { recursive: true });
  await site.start('server');
  await site.expectRounds(4, 4);
});
