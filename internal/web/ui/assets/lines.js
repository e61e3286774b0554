// Turns the answer to a range query into lines, each with a value for every step.
import {quantile} from './histogram.js';
import {shortNames} from './names.js';
import {parseValue} from './numbers.js';
import {seriesName} from './promql.js';

const quantiles = {p50: 0.5, p90: 0.9, p99: 0.99};

// keyOf is short enough for the address, and stays the same when other series come and go.
function keyOf(name) {
  let hash = 2166136261;
  for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ name.charCodeAt(i), 16777619);
  return (hash >>> 0).toString(36);
}

/**
 * @typedef {object} Line
 * @property {{letter: string, expr: string, shared: string}} query
 * @property {string} name has all labels, and short those that tell it from the others of its query
 * @property {string} short
 * @property {string} key
 * @property {Float64Array} values
 * @property {Uint8Array} present is 0 in its gaps, where its value is NaN
 * @property {number} peak is its value farthest from zero
 * @property {number} [number] chooses its colour
 */

/**
 * @param {import('./answers.js').Answer} answer
 * @param {{start: number, step: number, count: number}} grid
 * @returns {Line[]}
 */
export function toLines({letter, expr, data: {result}}, grid) {
  const {shared, names} = shortNames(result.map(({metric}) => metric));
  const query = {letter, expr, shared};
  const lines = [];
  const add = (i, suffix, points, read) => {
    const values = new Float64Array(grid.count).fill(NaN);
    const present = new Uint8Array(grid.count);
    let peak = -1;
    for (const [time, value] of points) {
      const at = Math.round((time * 1000 - grid.start) / grid.step);
      values[at] = read(value);
      present[at] = 1;
      if (Number.isFinite(values[at])) peak = Math.max(peak, Math.abs(values[at]));
    }
    const name = `${letter} ${seriesName(result[i].metric)}${suffix}`.trim();
    lines.push({query, name, short: (names[i] + suffix).trim() || clipped(expr), key: keyOf(name), values, present, peak});
  };
  result.forEach(({values, histograms}, i) => {
    if (values) add(i, '', values, parseValue);
    for (const [name, share] of histograms ? Object.entries(quantiles) : []) add(i, ` ${name}`, histograms, h => quantile(h, share));
  });
  return lines;
}

/** @param {string} expr */
export const clipped = expr => expr.trim().replace(/\s+/g, ' ').replace(/(?<=^.{80}).+/su, '…');

/**
 * Returns at most so many lines, in their order. The queries take turns to give their highest.
 * @param {Line[]} lines
 * @param {number} most
 */
export function highest(lines, most) {
  const ranked = [...Map.groupBy(lines, line => line.query).values()]
    .flatMap(own => own.toSorted((a, b) => b.peak - a.peak).map((line, rank) => ({line, rank})));
  const chosen = new Set(ranked.sort((a, b) => a.rank - b.rank).slice(0, most).map(({line}) => line));
  return lines.filter(line => chosen.has(line));
}

/**
 * Gives each line a colour of its own, and the one that it had if it was there before.
 * @param {Line[]} lines
 * @param {Map<string, number>} before has colours by key
 * @returns {Map<string, number>}
 */
export function colourLines(lines, before) {
  const taken = new Set(lines.map(line => before.get(line.key)));
  let free = 0;
  for (const line of lines) {
    while (taken.has(free)) free++;
    line.number = before.get(line.key) ?? free++;
  }
  return new Map(lines.map(line => [line.key, line.number]));
}

export const darkScheme = matchMedia('(prefers-color-scheme: dark)');

const lightColours = ['#2563c9', '#e07000', '#1a9455', '#d03440', '#8a5cd0', '#0a9aa8', '#c93d96', '#8c6a3a', '#8f9400', '#5f6f85'];
const darkColours = ['#6aa3ff', '#ffa040', '#4fd08a', '#ff7078', '#b592ee', '#3fd0dc', '#f582c8', '#c9a172', '#ccd24a', '#a0b0c5'];

// After the first ten, hues are a golden angle apart.
export function colourOf({number}) {
  const dark = darkScheme.matches;
  return (dark ? darkColours : lightColours)[number] ?? `hsl(${Math.round(number * 137.508) % 360} 62% ${(dark ? 56 : 34) + 7 * (number % 3)}%)`;
}
