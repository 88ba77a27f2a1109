import { setTimeout } from 'node:timers/promises';
import { measureBaseline } from '../support/baseline.js';
import { figure, median, now, percentile, table } from '../support/figures.js';
import { writer } from '../support/rate.js';
import { Rig } from '../support/rig.js';
import { owner, schemaSql } from '../workloads.js';

const PER_SECOND = 200;
const WARM_UP = 5 * PER_SECOND;
const COMMITS = WARM_UP + 20 * PER_SECOND;

/** From just before the INSERT is sent until its subscriber has parsed the event. */
export async function latency() {
  const workload = owner(10_000);
  await Rig.use(schemaSql(workload), async (rig) => {
    const baseline = await measureBaseline(rig.db, workload);
    const clients = await rig.clients(await rig.rowcast(), workload);
    await clients.call('recordArrivals');
    const write = writer(rig, workload);
    const sent = [];
    const started = now();
    for (let id = 1; id <= COMMITS; id++) {
      await setTimeout(Math.max(0, started + (id * 1000) / PER_SECOND - now()));
      sent.push({ id, at: now() });
      await write(id, id);
    }
    await clients.call('reach', COMMITS);
    const arrivals = await clients.call<Record<number, number>>('arrivals');
    const times = sent.slice(WARM_UP).map(({ id, at }) => arrivals[id]! - at);

    const row = table(
      'Latency',
      'Median, ms',
      'p99, ms',
      'Baseline for one change, ms',
      'Median to baseline',
    );
    row(median(times), percentile(times, 0.99), baseline, `1/${figure(baseline / median(times))}`);
  });
}
