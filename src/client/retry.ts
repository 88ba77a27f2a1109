import type { Client } from 'graphql-ws';

const FORBIDDEN = 4403;

/** Going away, cut off, restarting, overloaded, bad gateway, a slow handshake, `terminate()`. */
const PASSING_CLOSE_CODES = [1001, 1005, 1006, 1012, 1013, 1014, 4408, 4499, 4504];

/** What graphql-ws ends an operation with, when it is not a list of GraphQL errors. */
interface SocketEvent {
  type?: unknown;
  code?: unknown;
}

function isUnavailable(error: { extensions?: { code?: unknown } }): boolean {
  return error.extensions?.code === 'UNAVAILABLE';
}

/** Returns a test of whether a failure of this client may pass, so that another try is worth it. */
export function watchConnection(client: Client): (failure: unknown) => boolean {
  let reached = false;
  let accepted = false;
  client.on('connecting', () => (accepted = false));
  // Not 'connected', which a client that is open before it is wrapped has already emitted.
  client.on('message', ({ type }) => {
    reached = true;
    if (!['ping', 'pong'].includes(type)) accepted = true;
  });

  return (failure) => {
    if (Array.isArray(failure)) return failure.length > 0 && failure.every(isUnavailable);
    const { type, code } = (failure ?? {}) as SocketEvent;
    // On an accepted socket the token ran out, and the next may be fresh. Otherwise it was refused.
    if (code === FORBIDDEN) return accepted;
    if (PASSING_CLOSE_CODES.includes(code as number)) return reached || code === 1013;
    // A server that has never answered is most likely a wrong URL, and that should show at once.
    return type === 'error' && reached;
  };
}

/** Doubles from a quarter of a second to five, spread so that clients do not return together. */
export function retryDelay(failures: number): number {
  return Math.min(250 * 2 ** failures, 5_000) * (0.5 + Math.random() / 2);
}
