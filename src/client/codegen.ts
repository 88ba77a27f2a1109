/** The TypeScript type of each of rowcast's scalars, for GraphQL Code Generator's `scalars`. */
export const scalars = {
  BigFloat: 'string',
  BigInt: 'string',
  Bytes: 'string',
  Cursor: 'string',
  Date: 'string',
  Datetime: 'string',
  Interval: 'string',
  JSON: 'unknown',
  Time: 'string',
  UUID: 'string',
};
