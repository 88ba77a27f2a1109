import { figure, table } from '../support/figures.js';
import { compare } from '../support/rate.js';
import { WORKLOADS } from '../workloads.js';

export async function policies(only: string[]) {
  const row = table(
    'Throughput',
    'Policy; subscribers',
    'Baseline, changes/s',
    'rowcast, changes/s',
    'Ratio',
  );
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    if (only.length > 0 && !only.includes(name)) continue;
    const { baseline, rowcast } = await compare(workload);
    row(workload.title, baseline, rowcast, `${figure(rowcast / baseline)} ×`);
  }
}
