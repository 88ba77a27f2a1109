import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import type { TestProject } from 'vitest/node';
import { buildInto } from './build.js';
import { startTestCluster } from './cluster.js';

declare module 'vitest' {
  interface ProvidedContext {
    clusterUrl: string;
    /** The package, compiled for this run. */
    buildFolder: string;
  }
}

/** One Postgres for the whole run; each test makes a database of its own in it. */
export default async function setup(project: TestProject) {
  const buildFolder = await mkdtemp(join(tmpdir(), 'rowcast-build-'));
  const [cluster] = await Promise.all([startTestCluster(), buildInto(buildFolder)]);
  project.onTestsRerun(() => buildInto(buildFolder));
  const client = new pg.Client(cluster.url);
  await client.connect();
  await client.query('create role anon; create role authenticated');
  await client.end();
  project.provide('clusterUrl', cluster.url);
  project.provide('buildFolder', buildFolder);
  return async () => {
    await cluster.destroy();
    await rm(buildFolder, { recursive: true });
  };
}
