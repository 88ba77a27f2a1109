import pg from 'pg';
import type { TestProject } from 'vitest/node';
import { startTestCluster } from './cluster.js';

declare module 'vitest' {
  interface ProvidedContext {
    clusterUrl: string;
  }
}

/** One Postgres for the whole run; each test makes a database of its own in it. */
export default async function setup(project: TestProject) {
  const cluster = await startTestCluster();
  const client = new pg.Client(cluster.url);
  await client.connect();
  await client.query('create role anon; create role authenticated');
  await client.end();
  project.provide('clusterUrl', cluster.url);
  return () => cluster.destroy();
}
