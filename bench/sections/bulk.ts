import assert from 'node:assert/strict';
import { once } from 'node:events';
import { SignJWT } from 'jose';
import WebSocket from 'ws';
import { now, table } from '../support/figures.js';
import { Rig, SECRET } from '../support/rig.js';
import { usage } from '../support/usage.js';
import { claimsOf, insertSql, owner, schemaSql } from '../workloads.js';

const ROWS = 1_000_000;
const workload = owner(1);

async function view(url: string, snapshot: boolean) {
  const token = await new SignJWT(claimsOf(workload, 0))
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(SECRET));
  const socket = new WebSocket(url, 'graphql-transport-ws');
  await once(socket, 'open');
  socket.send(JSON.stringify({ type: 'connection_init', payload: { token } }));
  await once(socket, 'message');
  const query = `subscription { event: onChangeItems(snapshot: ${snapshot}) { new { id body } } }`;
  socket.send(JSON.stringify({ id: '1', type: 'subscribe', payload: { query } }));
  return socket;
}

/** Resolves to the longest time between two rows, once all have come in order. */
function readAll(socket: WebSocket) {
  let [count, previous, longest] = [0, 0, 0];
  return new Promise<number>((resolve, reject) =>
    socket.on('close', reject).on('message', (data: Buffer) => {
      const row = JSON.parse(data.toString()).payload.data.event.new;
      if (!row) return;
      assert.equal(row.id, ++count);
      if (previous) longest = Math.max(longest, now() - previous);
      previous = now();
      if (count === ROWS) resolve(longest / 1000);
    }),
  );
}

export async function bulk() {
  const row = table('A million rows', 'As', 'Time, s', 'Longest pause, s', 'Peak memory, MB');
  await Rig.use(schemaSql(workload), async (rig) => {
    const live = await rig.rowcast();
    const sockets = [];
    while (sockets.length < 2) {
      sockets.push(await view(live.url, false));
      await once(sockets.at(-1)!, 'message');
    }
    const [reader, stalled] = sockets as [WebSocket, WebSocket];
    stalled.pause();
    const read = readAll(reader);
    await rig.db.query(insertSql(workload), [1, ROWS]);
    const started = now();
    const pause = await read;
    const label = 'One transaction, beside a client that has stopped reading';
    row(label, (now() - started) / 1000, pause, usage(live.pid).peakMegabytes);
    stalled.terminate();
  });
  await Rig.use(schemaSql(workload), async (rig) => {
    await rig.db.query(insertSql(workload), [1, ROWS]);
    const server = await rig.rowcast();
    const started = now();
    const pause = await readAll(await view(server.url, true));
    row('A snapshot', (now() - started) / 1000, pause, usage(server.pid).peakMegabytes);
  });
}
