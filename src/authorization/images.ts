import type { Generated } from '../catalog/generated.js';
import type { Column, Table, Values } from '../catalog/types.js';
import { sqlState } from '../postgres/connection.js';
import { AS_TEXT, isTransient, type Pool } from '../postgres/pool.js';
import { identifier, rowText } from '../postgres/sql.js';
import { asStreamed } from '../query/select.js';
import type { Image } from './turns.js';

export function hasAll(row: Values, columns: readonly Column[]): boolean {
  for (const column of columns) if (row[column.index] === undefined) return false;
  return true;
}

/** Equal for rows that are equal in `columns`. */
export function keyOf(row: Values, columns: readonly Column[]): string {
  let key = '';
  for (const { index } of columns) {
    const value = row[index];
    // Postgres text never holds a NUL.
    key += typeof value === 'string' ? `=${value}\0` : value === null ? 'n' : 'u';
  }
  return key;
}

/** Row literals that hold only the columns a condition reads, so that equal ones are judged once. */
export class Images {
  private readonly columns: Column[];
  private readonly known = new Map<string, Image>();

  constructor(
    private readonly table: Table,
    read: Iterable<Column>,
  ) {
    // A domain may refuse the NULL that stands in for a column which is left out.
    const domains = table.columns.filter((column) => column.typeOid !== column.type.oid);
    this.columns = [...new Set([...read, ...domains])];
  }

  of(row: Values): Image {
    const key = keyOf(row, this.columns);
    let image = this.known.get(key);
    if (!image) {
      const fields = new Array<string | null | undefined>(this.table.columns.length).fill(null);
      for (const { index } of this.columns) fields[index] = row[index];
      this.known.set(key, (image = { text: rowText(fields) }));
    }
    return image;
  }
}

/**
 * Has Postgres work out the generated columns that the stream left out. Where it cannot, they stay
 * unknown. The rows must be copies, as those from `alignerFor` are when a column is missing.
 */
export async function computeGenerated(
  pool: Pool,
  generated: Generated,
  rows: Values[],
): Promise<void> {
  const targets = generated.targets.map(({ column }) => column);
  const sources = generated.sources.map(({ column }) => column);
  const lacking = rows.filter((row) => !hasAll(row, targets) && hasAll(row, sources));
  if (lacking.length === 0) return;

  // Not in the table's row type: a generated column's domain may refuse the NULL in its place.
  const fields = generated.sources.map(
    ({ column, type }, i) => `(texts ->> ${i})::${type} as ${identifier(column.name)}`,
  );
  const list = generated.targets.map(({ column, sql }) => asStreamed(sql, column.type));
  const text = `select ${list.join(', ')}
    from (select ${fields.join(', ')} from json_array_elements($1) as given(texts)) as source`;
  const values = [JSON.stringify(lacking.map((row) => sources.map(({ index }) => row[index])))];
  try {
    const result = await pool.use((client) => client.query<string[]>({ ...AS_TEXT, text, values }));
    result.rows.forEach((computed, i) => {
      targets.forEach((column, j) => (lacking[i]![column.index] = computed[j]));
    });
  } catch (error) {
    if (isTransient(error) || !sqlState(error)) throw error;
  }
}
