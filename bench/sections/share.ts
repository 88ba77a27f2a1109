import { median, table } from '../support/figures.js';
import { measureRowcast } from '../support/rate.js';
import { Rig } from '../support/rig.js';
import { owner, schemaSql, type Workload } from '../workloads.js';

const PAIRS = 3;

function rateOf(workload: Workload) {
  return Rig.use(schemaSql(workload), (rig) => measureRowcast(rig, workload));
}

/** A machine's speed drifts, so the two sizes take turns and each pair is shown. */
export async function share() {
  const row = table(
    'The rate with 10,000 subscribers as a share of that with 100',
    'Policy',
    'Each pair',
    'Median',
  );
  for (const policy of ['user_id = auth.uid()', 'user_id = (select auth.uid())']) {
    const shares = [];
    for (let pair = 0; pair < PAIRS; pair++) {
      const few = await rateOf(owner(100, policy));
      shares.push((100 * (await rateOf(owner(10_000, policy)))) / few);
    }
    const percent = (value: number) => `${Math.round(value)}%`;
    row(`\`${policy}\``, shares.map(percent).join(', '), percent(median(shares)));
  }
}
