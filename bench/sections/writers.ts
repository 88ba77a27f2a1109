import { figure, now, table } from '../support/figures.js';
import { Rig } from '../support/rig.js';
import { insertSql, owner, schemaSql } from '../workloads.js';

const ACCOUNTS = 100_000;
const CONNECTIONS = 4;
const SECONDS = 8;

/** Like pgbench's simple-update: one UPDATE and one INSERT to a transaction. */
async function measure(rig: Rig, nextId: () => number, insert: string) {
  const text = `with changed as (update accounts set balance = balance + 1 where id = $3) ${insert}`;
  const clients = await Promise.all(Array.from({ length: CONNECTIONS }, () => rig.connect()));
  await rig.db.query('vacuum accounts');
  await rig.db.query('checkpoint');
  const wal = () => rig.value(`select pg_current_wal_lsn() - '0/0'`);
  const [walBefore, deadline] = [await wal(), now() + SECONDS * 1000];
  let commits = 0;
  await Promise.all(
    clients.map(async (client) => {
      for (; now() < deadline; commits++) {
        const id = nextId();
        await client.query({ name: 'write', text, values: [id, id, (id * 7919) % ACCOUNTS] });
      }
    }),
  );
  return { rate: commits / SECONDS, bytes: ((await wal()) - walBefore) / commits };
}

export async function writers() {
  const workload = owner(1000);
  const ddl = `${schemaSql(workload)}
    create table accounts (id int primary key, balance int, filler char(84));
    insert into accounts select n, 0, '' from generate_series(0, ${ACCOUNTS}) n;
    grant select on accounts to authenticated`;
  await Rig.use(ddl, async (rig) => {
    const row = table(
      'Cost to writers',
      'State',
      'Commits/s',
      'Share',
      'WAL for each commit, bytes',
    );
    let id = 0;
    let alone: number | undefined;
    async function report(label: string) {
      const { rate, bytes } = await measure(rig, () => ++id, insertSql(workload));
      row(label, rate, `${figure((100 * rate) / (alone ??= rate))}%`, bytes);
    }

    await report('Without rowcast');
    const server = await rig.rowcast();
    await report('Serving nobody');
    await server.stop();
    await report('Set up, and stopped');
    await rig.clients(await rig.rowcast(), { ...workload, unordered: true });
    await report('Serving 1,000 subscribers');
  });
}
