import { writeFileSync } from 'node:fs';
import { table } from '../support/figures.js';
import { plot } from '../support/plot.js';
import { compare } from '../support/rate.js';
import { owner } from '../workloads.js';

export async function growth() {
  const row = table('Time for one change', 'Subscribers', 'Baseline, ms', 'rowcast, ms');
  const baseline: [number, number][] = [];
  const rowcast: [number, number][] = [];
  for (const subscribers of [1, 10, 100, 1000, 10_000]) {
    const rates = await compare(owner(subscribers));
    baseline.push([subscribers, 1000 / rates.baseline]);
    rowcast.push([subscribers, 1000 / rates.rowcast]);
    row(subscribers, 1000 / rates.baseline, 1000 / rates.rowcast);
  }
  const svg = plot('Time for one change under an owner policy', [
    { label: 'baseline', colour: '#b4532a', points: baseline },
    { label: 'rowcast', colour: '#1f6fb2', points: rowcast },
  ]);
  writeFileSync(new URL('../../docs/time-per-change.svg', import.meta.url), svg);
}
