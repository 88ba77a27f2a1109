import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { freePort } from '../../src/demo/cluster.js';
import { figure, table } from '../support/figures.js';
import { measureRate, writer } from '../support/rate.js';
import { Rig } from '../support/rig.js';
import { owner, schemaSql } from '../workloads.js';

async function startRedis(rig: Rig) {
  const port = await freePort();
  const child = spawn('redis-server', ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '']);
  rig.defer(() => (child.kill(), once(child, 'exit')));
  await new Promise<void>((resolve) =>
    child.stdout.on('data', (text: Buffer) => text.includes('Ready to accept') && resolve()),
  );
  return `--redis-url=redis://127.0.0.1:${port}`;
}

export async function redis() {
  if (spawnSync('redis-server', ['--version']).error) {
    return console.log('\nRedis is not measured: redis-server is not installed.');
  }
  const workload = owner(10_000);
  const row = table('One node with and without Redis', 'Log', 'Changes/s', 'Share');
  let inMemory: number | undefined;
  for (const label of ['In memory', 'Redis']) {
    await Rig.use(schemaSql(workload), async (rig) => {
      const server = await (label === 'Redis' ? rig.rowcast(await startRedis(rig)) : rig.rowcast());
      const rate = await measureRate(
        workload,
        await rig.clients(server, workload),
        writer(rig, workload),
      );
      row(label, rate, `${figure((100 * rate) / (inMemory ??= rate))}%`);
    });
  }
}
