import { now, table } from '../support/figures.js';
import { Rig } from '../support/rig.js';
import { owner, schemaSql } from '../workloads.js';

const TABLES = 2000;

const tableSql = (n: number) => `
  create table t${n} (id int primary key, user_id uuid, parent_id int references t${Math.floor(n / 2)},
    title text, body text, done boolean, price numeric, created_at timestamptz);
  alter table t${n} enable row level security;
  create policy own on t${n} using (user_id = auth.uid());
  grant select on t${n} to authenticated`;

export async function startUp() {
  await Rig.use(schemaSql(owner(1)), async (rig) => {
    for (let n = 0; n < TABLES; n++) await rig.db.query(tableSql(n));
    const row = table('Start-up with 2,000 tables', 'Start', 'Time until ready, s', 'Memory, MB');
    for (const label of ['The first, with set-up', 'A later one']) {
      const started = now();
      const server = await rig.rowcast();
      row(
        label,
        (now() - started) / 1000,
        (await server.metric('resident_memory_bytes')) / 2 ** 20,
      );
      await server.stop();
    }
  });
}
