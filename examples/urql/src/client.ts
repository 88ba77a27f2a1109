import { createClient } from 'graphql-ws';
import { withResume } from 'rowcast/client';
import { Client, subscriptionExchange } from 'urql';

/** `getToken` is called for each connection, so an expired token is replaced by a fresh one. */
export function connect(url: string, getToken: () => string | Promise<string>) {
  const socket = withResume(
    createClient({ url, connectionParams: async () => ({ token: await getToken() }) }),
  );
  const overSocket = subscriptionExchange({
    enableAllOperations: true,
    forwardSubscription: (request) => ({
      subscribe: (sink) => ({
        unsubscribe: socket.subscribe({ ...request, query: request.query ?? '' }, sink),
      }),
    }),
  });
  return new Client({ url, exchanges: [overSocket] });
}
