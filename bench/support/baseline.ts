import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import type pg from 'pg';
import { claimsOf, deliveriesOf, insertSql, type Workload } from '../workloads.js';
import { median } from './figures.js';

/** Milliseconds for one change: the median of five runs of 20,000 lookups. It leaves no rows. */
export async function measureBaseline(db: pg.Client, workload: Workload) {
  const changes = Math.ceil(20_000 / workload.subscribers);
  const claims = Array.from({ length: workload.subscribers }, (_, i) => claimsOf(workload, i));
  await db.query(readFileSync(new URL('../baseline.sql', import.meta.url), 'utf8'));
  await db.query(
    `insert into baseline.subscriber select n, 'authenticated', claims
     from jsonb_array_elements($1) with ordinality list(claims, n)`,
    [JSON.stringify(claims)],
  );
  await db.query(insertSql(workload), [1, 20_000]);
  await db.query('analyze items');

  const times = [];
  for (let run = 0; run < 5; run++) {
    const started = performance.now();
    const { rows } = await db.query('select baseline.deliveries(1, $1) as total', [changes]);
    times.push((performance.now() - started) / changes);
    assert.equal(rows[0].total, deliveriesOf(workload, 1, changes));
  }
  await db.query('truncate items');
  return median(times);
}
