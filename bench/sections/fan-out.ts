import { table } from '../support/figures.js';
import { measureRate, measureRowcast } from '../support/rate.js';
import { Rig } from '../support/rig.js';
import { PUBLIC, schemaSql } from '../workloads.js';

export async function fanOut() {
  const row = table('A public table with 1,000 subscribers', 'Server', 'Messages/s');
  for (const [kind, label, changes] of [
    ['stock', 'Stock graphql-ws with an emitter', 100],
    ['bare', 'Bare corked `ws`', PUBLIC.changes],
  ] as const) {
    await Rig.use('', async (rig) => {
      const workload = { ...PUBLIC, changes };
      const peer = await rig.peer(kind);
      const publish = (first: number, last: number) => peer.call('publish', first, last);
      const rate = await measureRate(workload, await rig.clients(peer, workload), publish);
      row(label, rate * workload.subscribers);
    });
  }
  await Rig.use(schemaSql(PUBLIC), async (rig) => {
    row('rowcast', (await measureRowcast(rig, PUBLIC)) * PUBLIC.subscribers);
  });
}
