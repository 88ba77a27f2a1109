import { setTimeout } from 'node:timers/promises';
import { table } from '../support/figures.js';
import { Rig } from '../support/rig.js';
import { usage } from '../support/usage.js';
import { owner, schemaSql } from '../workloads.js';

/** Long enough to hold a round of pings. */
const IDLE_SECONDS = 15;

export async function idle() {
  const workload = owner(10_000);
  const row = table(
    '10,000 idle subscribers',
    'Server',
    'Time to register, s',
    'Memory, MB',
    'CPU, % of a core',
  );
  for (const label of ['Stock graphql-ws', 'rowcast']) {
    await Rig.use(schemaSql(workload), async (rig) => {
      const server = await (label === 'rowcast' ? rig.rowcast() : rig.peer('stock'));
      const { secondsToRegister } = await rig.clients(server, workload);
      const before = usage(server.pid);
      await setTimeout(IDLE_SECONDS * 1000);
      const after = usage(server.pid);
      const megabytes = Math.max(before.megabytes, after.megabytes);
      row(
        label,
        secondsToRegister,
        megabytes,
        (100 * (after.cpuSeconds - before.cpuSeconds)) / IDLE_SECONDS,
      );
    });
  }
}
