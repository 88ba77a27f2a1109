export function percentile(values: number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)]!;
}

export const median = (values: number[]) => percentile(values, 0.5);

/** Three significant digits are more than the runs agree on. */
export const figure = (value: number) =>
  value.toLocaleString('en', { maximumSignificantDigits: 3 });

/** Milliseconds on a clock that all processes share. */
export const now = () => Number(process.hrtime.bigint()) / 1e6;

/** Prints the head of a Markdown table, and returns the function that prints a row. */
export function table(title: string, ...headings: string[]) {
  const row = (...cells: (string | number)[]) =>
    console.log(`| ${cells.map((c) => (typeof c === 'number' ? figure(c) : c)).join(' | ')} |`);
  console.log(`\n### ${title}\n`);
  row(...headings);
  row(...headings.map(() => '---'));
  return row;
}
