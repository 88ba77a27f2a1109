import pg from 'pg';

export const identifier = pg.escapeIdentifier;
export const literal = pg.escapeLiteral;

export function qualified(object: { schema: string; name: string }): string {
  return `${identifier(object.schema)}.${identifier(object.name)}`;
}

/** One element of an array literal, or one field of a row literal. */
function quoteElement(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function arrayText(elements: readonly (string | null)[], delimiter = ','): string {
  return `{${elements.map((text) => (text === null ? 'NULL' : quoteElement(text))).join(delimiter)}}`;
}

export function rowText(fields: readonly (string | null | undefined)[]): string {
  return `(${fields.map((text) => (text == null ? '' : quoteElement(text))).join(',')})`;
}
