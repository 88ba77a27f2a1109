// Servers to compare fan-out with. They have no database, and check nothing.
import { EventEmitter, on, once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { buildSchema } from 'graphql';
import { useServer } from 'graphql-ws/use/ws';
import { WebSocketServer, type WebSocket } from 'ws';
import { BODY } from '../workloads.js';
import { serve } from './child.js';

const server = new WebSocketServer({ host: '127.0.0.1', port: 0, backlog: 4096 });
const listening = once(server, 'listening');
const eventOf = (id: number) => ({ onInsertItems: { new: { id, room: 0, body: BODY } } });

interface Peer {
  subscribers(): number;
  publish(first: number, last: number): Promise<void>;
}

/** graphql-ws as it comes, fed by an emitter. */
function stock(): Peer {
  const emitter = new EventEmitter().setMaxListeners(0);
  const schema = buildSchema(`type Query { unused: Int }
    type Items { id: Int! room: Int body: String }
    type ItemsInsert { new: Items! }
    type Subscription { onInsertItems: ItemsInsert! }`);
  const field = schema.getSubscriptionType()!.getFields().onInsertItems!;
  field.subscribe = () => on(emitter, 'event');
  field.resolve = ([event]) => event.onInsertItems;
  useServer({ schema }, server);
  return {
    subscribers: () => emitter.listenerCount('event'),
    async publish(first, last) {
      for (let id = first; id <= last; id++) {
        emitter.emit('event', eventOf(id));
        await setImmediate();
      }
    },
  };
}

/** ws alone, sending ready-made frames, a hundred to a write. */
function bare(): Peer {
  const subscribers: [WebSocket, Socket][] = [];
  server.on('connection', (socket, request) =>
    socket.once('message', () => {
      socket.send('{"type":"connection_ack"}');
      socket.once('message', () => subscribers.push([socket, request.socket]));
    }),
  );
  return {
    subscribers: () => subscribers.length,
    async publish(first, last) {
      for (let id = first; id <= last; id += 100) {
        const messages = Array.from({ length: Math.min(100, last - id + 1) }, (_, i) =>
          Buffer.from(
            JSON.stringify({ id: '1', type: 'next', payload: { data: eventOf(id + i) } }),
          ),
        );
        for (const [socket, stream] of subscribers) {
          stream.cork();
          for (const message of messages) socket.send(message, { binary: false });
          stream.uncork();
        }
        await setImmediate();
      }
    },
  };
}

let peer: Peer;
serve({
  async start(kind: 'stock' | 'bare') {
    peer = { stock, bare }[kind]();
    await listening;
    return `ws://127.0.0.1:${(server.address() as AddressInfo).port}`;
  },
  subscribers: () => peer.subscribers(),
  publish: (first: number, last: number) => peer.publish(first, last),
});
