import { expect, onTestFinished, test, vi } from 'vitest';
import { authenticator, issuerKey, signed, startIssuer, UNAUTHENTICATED } from './support.js';

const UNAVAILABLE = { code: 'UNAVAILABLE' };

test('takes a rotated key at once, and drops the one that it replaced', async () => {
  const [old, next] = [issuerKey('old'), issuerKey('next')];
  const issuer = await startIssuer(old);
  const auth = await authenticator({ jwksUrl: issuer.url });
  await auth.token(old.sign());
  await auth.token(old.sign());
  expect(issuer.fetches).toBe(1);

  issuer.keys = [next];
  expect((await auth.token(next.sign())).claims.sub).toBe('a');
  await expect(auth.token(old.sign())).rejects.toMatchObject(UNAUTHENTICATED);
});

test('tries each key when tokens name none, and asks once for a crowd of unknown ones', async () => {
  const keys = [issuerKey(), issuerKey()];
  const issuer = await startIssuer(...keys);
  const auth = await authenticator({ jwksUrl: issuer.url });
  await expect(auth.token(keys[1]!.sign({ exp: 1 }))).rejects.toThrow('expired');
  await auth.token(keys[1]!.sign());
  await expect(auth.token(signed({}))).rejects.toMatchObject(UNAUTHENTICATED);
  expect(issuer.fetches).toBe(1);

  const strangers = await Promise.all([...'abcdefgh'].map((kid) => issuerKey(kid).sign()));
  const outcomes = await Promise.allSettled(strangers.map(auth.token));
  expect(outcomes).toMatchObject(strangers.map(() => ({ reason: UNAUTHENTICATED })));
  expect(issuer.fetches).toBe(2);
});

test('in an outage, fetched keys last five minutes, and nobody becomes anonymous', async () => {
  const key = issuerKey('key');
  const issuer = await startIssuer(key);
  const auth = await authenticator({ jwksUrl: `${issuer.url}?apikey=s3cret`, anonRole: 'anon' });
  await auth.token(key.sign());
  issuer.state = 'down';
  await auth.token(key.sign());

  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(Date.now() + 301_000);
  await expect(auth.token(key.sign())).rejects.toMatchObject(UNAVAILABLE);
  expect(auth.logs.at(-1)).toContain('Cannot fetch the JWKS');
  expect(auth.logs.join()).not.toContain('s3cret');

  issuer.state = 'up';
  expect((await auth.token(key.sign())).role).toBe('authenticated');
});

test("one issuer's silence does not hold up another's clients", async () => {
  const key = issuerKey('key');
  const [silent, healthy] = [await startIssuer(), await startIssuer(key)];
  silent.state = 'silent';
  const auth = await authenticator({ jwksUrl: [silent.url, healthy.url], jwtAudience: 'app' });
  await auth.token(key.sign({ aud: 'app' }));
  // The request to the other has not timed out yet.
  expect(auth.logs).toEqual([]);
});

test('warns of a JWKS with no audience', async () => {
  const { logs } = await authenticator({ jwksUrl: (await startIssuer()).url });
  expect(logs).toEqual([expect.stringContaining('--jwt-audience')]);
});
