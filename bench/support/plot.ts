import { figure } from './figures.js';

export interface Series {
  label: string;
  colour: string;
  /** Subscribers, and milliseconds for each change. */
  points: [number, number][];
}

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [720, 400, 80, 120, 50, 55];

function decades(values: number[]) {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.ceil(Math.log10(Math.max(...values)));
  return {
    ticks: Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i)),
    share: (value: number) => (Math.log10(value) - low) / (high - low),
  };
}

/** An SVG with both axes logarithmic. */
export function plot(title: string, series: Series[]) {
  const points = series.flatMap((line) => line.points);
  const [across, up] = [decades(points.map(([n]) => n)), decades(points.map(([, ms]) => ms))];
  const x = (value: number) => Math.round(LEFT + across.share(value) * (WIDTH - LEFT - RIGHT));
  const y = (value: number) =>
    Math.round(HEIGHT - BOTTOM - up.share(value) * (HEIGHT - TOP - BOTTOM));
  const text = (left: number, top: number, content: string, attributes: string) =>
    `<text x="${left}" y="${top}" ${attributes}>${content}</text>`;

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13" fill="#444">`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 28, title, 'font-size="16" font-weight="bold"'),
    ...up.ticks.flatMap((ms) => [
      `<path d="M${LEFT} ${y(ms)}H${WIDTH - RIGHT}" stroke="#e4e4e4"/>`,
      text(LEFT - 10, y(ms) + 4, `${figure(ms)} ms`, 'text-anchor="end"'),
    ]),
    ...across.ticks.map((n) => text(x(n), HEIGHT - BOTTOM + 20, figure(n), 'text-anchor="middle"')),
    text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 12, 'subscribers', 'text-anchor="middle"'),
    ...series.flatMap(({ label, colour, points: line }) => [
      `<polyline points="${line.map(([n, ms]) => `${x(n)},${y(ms)}`).join(' ')}" fill="none" stroke="${colour}" stroke-width="2.5"/>`,
      ...line.map(([n, ms]) => `<circle cx="${x(n)}" cy="${y(ms)}" r="4" fill="${colour}"/>`),
      text(
        WIDTH - RIGHT + 12,
        y(line.at(-1)![1]) + 4,
        label,
        `fill="${colour}" font-weight="bold"`,
      ),
    ]),
    '</svg>\n',
  ].join('\n');
}
