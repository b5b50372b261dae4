// A real systemd as process 1 of namespaces that the test makes: its own processes, mounts, network and control groups.
// It sees only the units given here, so none of the machine's boot services run.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { until } from '../support/processes.js';

const LONGEST_LIFE_S = 170;
const EMPTY_TARGETS = ['sysinit', 'basic', 'network', 'network-online', 'multi-user', 'timers', 'shutdown'];

/** Runs inside the namespaces. The checkout and Node are put where a service that may not enter /root finds them. */
const BOOT = `
set -e
umask 022
ip link set lo up
mount -t tmpfs tmpfs /run
mkdir -p /run/etc/upper /run/etc/work /run/package /run/bin /run/units
mount -t overlay overlay -o lowerdir=/etc,upperdir=/run/etc/upper,workdir=/run/etc/work /etc
cp -r "$CHECKOUT/dist" "$CHECKOUT/package.json" /run/package && chmod -R a+rX /run/package
mkdir /run/package/node_modules && mount --bind "$CHECKOUT/node_modules" /run/package/node_modules
touch /run/bin/node && mount --bind "$NODE" /run/bin/node
cp "$SCRATCH"/units/* /run/units
mount --bind "$SCRATCH/lib" /var/lib
mount --rbind /run/bin /usr/local/bin
ln -s /run/package/dist/cli/main.js /usr/local/bin/hushsum
for folder in /tmp /var/tmp /var/log; do mount -t tmpfs tmpfs $folder; done
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --bind /proc/sys /proc/sys && mount -o remount,bind,ro /proc/sys
useradd --system --user-group --shell /usr/sbin/nologin hushsum
exec env -i container=test SYSTEMD_UNIT_PATH=/run/units /lib/systemd/systemd --unit=multi-user.target --log-target=null
`;

function removeGroup(path: string) {
  for (const entry of readdirSync(path, { withFileTypes: true }))
    if (entry.isDirectory()) removeGroup(join(path, entry.name));
  rmdirSync(path);
}

/** `lib` is the namespace's /var/lib. `sh` runs a script inside and gives its output. */
export async function bootSystemd() {
  const scratch = mkdtempSync('/var/tmp/hushsum-systemd-');
  const [units, lib] = ['units', 'lib'].map((name) => join(scratch, name));
  cpSync('deploy', units, { recursive: true });
  mkdirSync(lib);
  for (const name of EMPTY_TARGETS) writeFileSync(join(units, `${name}.target`), '[Unit]\nDefaultDependencies=no\n');
  for (const name of ['systemd-journald.service', 'systemd-journald.socket', 'systemd-journald-dev-log.socket']) {
    cpSync(join('/lib/systemd/system', name), join(units, name));
  }
  const hierarchy = /^\S+ (\S+) cgroup2 /m.exec(readFileSync('/proc/mounts', 'utf8'))[1];
  const group = join(hierarchy, `hushsum-test-${process.pid}`);
  mkdirSync(group);

  const enter = `echo $$ > ${group}/cgroup.procs; exec timeout -s KILL ${LONGEST_LIFE_S} "$@"`;
  const unshare = 'unshare --pid --mount --net --cgroup --ipc --uts --fork --kill-child --mount-proc'.split(' ');
  const outer = spawn('sh', ['-c', enter, 'sh', ...unshare, 'sh', '-c', BOOT], {
    env: { ...process.env, CHECKOUT: process.cwd(), NODE: process.execPath, SCRATCH: scratch },
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const ended = once(outer, 'exit');
  const childOf = (pid) => readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ')[0];
  const init = await until('the namespaces', () => childOf(outer.pid) && childOf(childOf(outer.pid)));
  onTestFinished(async () => {
    if (outer.exitCode === null) process.kill(Number(init), 'SIGKILL');
    await ended;
    removeGroup(group);
    rmSync(scratch, { recursive: true });
  });

  function sh(script: string) {
    const env = { PATH: '/usr/local/bin:/usr/bin:/usr/sbin:/bin' };
    const args = ['--target', init, '--all', 'sh', '-ec', script];
    const { stdout, stderr, status } = spawnSync('nsenter', args, { encoding: 'utf8', env, timeout: 30_000 });
    return { text: stdout + stderr, status };
  }
  await until('systemd', () => readFileSync(`/proc/${init}/comm`, 'utf8') === 'systemd\n');
  await until('the journal', () => sh('systemctl start systemd-journald').status === 0);
  return { lib, sh };
}
