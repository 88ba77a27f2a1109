import { distance } from 'fastest-levenshtein';

/** The known name that `typed` most likely stands for, if any is close. */
export function closestName(typed: string, known: readonly string[]): string | undefined {
  const plain = (name: string): string =>
    name
      .toLowerCase()
      .replace(/[^a-z0-9]/g, '')
      .replace(/^rowcast/, '');
  const [best] = known
    .map((name) => ({ name, edits: distance(plain(typed), plain(name)) }))
    .sort((a, b) => a.edits - b.edits);
  return best && best.edits <= Math.max(2, plain(typed).length / 3) ? best.name : undefined;
}
