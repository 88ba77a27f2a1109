import type { RowcastOptions } from '../../src/config/options.js';
import { resolveOptions } from '../../src/config/resolve.js';
import { adoptTables, runSetup } from '../../src/setup/index.js';
import type { TestDatabase } from '../support/database.js';

export function recordLogs() {
  const lines: string[] = [];
  const at = (level: string) => (_: object, message: string) =>
    void lines.push(`${level}: ${message}`);
  return { lines, logger: { debug() {}, info: at('info'), warn: at('warn'), error: at('error') } };
}

export const configFor = (db: { url: string }, options: Partial<RowcastOptions> = {}) =>
  resolveOptions({ databaseUrl: db.url, ...options });

/** Runs set-up and returns what it logged. */
export async function setUp(db: { url: string }, options: Partial<RowcastOptions> = {}) {
  const { lines, logger } = recordLogs();
  await runSetup(configFor(db, options), logger);
  return lines;
}

/** One round of a server's poll. */
export async function poll(db: TestDatabase, options: Partial<RowcastOptions> = {}) {
  return adoptTables(await db.connect(), configFor(db, options), recordLogs().logger);
}

export const NO_TRIGGERS = 'drop event trigger rowcast_adopt; drop event trigger rowcast_forget';

const names = async (db: TestDatabase, query: string) =>
  (await db.sql(query)).map(({ name }) => name as string).sort();

export const published = (db: TestDatabase) =>
  names(
    db,
    `select prrelid::regclass::text as name from pg_publication_rel
     join pg_publication p on p.oid = prpubid where pubname = 'rowcast'`,
  );

export const withFullIdentity = (db: TestDatabase) =>
  names(db, `select oid::regclass::text as name from pg_class where relreplident = 'f'`);

/** Where the table's coverage starts, or undefined if it is not covered now. */
export async function coveredSince(db: TestDatabase, table: string): Promise<string | undefined> {
  const rows = await db.sql(
    `select since from rowcast.coverage
     where relation = $1::regclass and membership = rowcast.membership(relation)`,
    [table],
  );
  return rows[0]?.since;
}
