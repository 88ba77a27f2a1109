import { ApolloClient, InMemoryCache } from '@apollo/client';
import { GraphQLWsLink } from '@apollo/client/link/subscriptions';
import { createClient } from 'graphql-ws';
import { withResume } from 'rowcast/client';

/** `getToken` is called for each connection, so an expired token is replaced by a fresh one. */
export function connect(url: string, getToken: () => string | Promise<string>) {
  const socket = withResume(
    createClient({ url, connectionParams: async () => ({ token: await getToken() }) }),
  );
  return new ApolloClient({ link: new GraphQLWsLink(socket), cache: new InMemoryCache() });
}
