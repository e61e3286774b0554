// Turns the answer to a range query into lines, each with a value for every step.
import {quantile} from './histogram.js';
import {parseValue} from './numbers.js';
import {seriesName} from './promql.js';

const quantiles = {p50: 0.5, p90: 0.9, p99: 0.99};

// keyOf is short enough for the address, and stays the same when other series come and go.
function keyOf(name) {
  let hash = 2166136261;
  for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ name.charCodeAt(i), 16777619);
  return (hash >>> 0).toString(36);
}

// sharedLabels returns the labels that several series all have alike. A legend says them once.
function sharedLabels(result) {
  const first = result.length > 1 ? Object.entries(result[0].metric) : [];
  return Object.fromEntries(first.filter(([name, value]) => result.every(({metric}) => metric[name] === value)));
}

// toLines takes the grid {start, step, count}. A line's present is 0 in its gaps, where its value is NaN.
export function toLines(result, grid) {
  const shared = sharedLabels(result);
  const lines = [];
  const add = (metric, suffix, points, read) => {
    const values = new Float64Array(grid.count).fill(NaN);
    const present = new Uint8Array(grid.count);
    for (const [time, value] of points) {
      const at = Math.round((time * 1000 - grid.start) / grid.step);
      values[at] = read(value);
      present[at] = 1;
    }
    const name = seriesName(metric) + suffix;
    const own = Object.fromEntries(Object.entries(metric).filter(([label]) => !Object.hasOwn(shared, label)));
    lines.push({name, short: (seriesName(own) + suffix).replace(/^\{\} /, ''), key: keyOf(name), number: lines.length, values, present});
  };
  for (const {metric, values, histograms} of result) {
    if (values) add(metric, '', values, parseValue);
    for (const [name, share] of histograms ? Object.entries(quantiles) : []) add(metric, ` ${name}`, histograms, h => quantile(h, share));
  }
  return {grid, lines, shared: Object.keys(shared).length > 0 ? seriesName(shared) : ''};
}

export const darkScheme = matchMedia('(prefers-color-scheme: dark)');

const lightColours = ['#2563c9', '#e07000', '#1a9455', '#d03440', '#8a5cd0', '#0a9aa8', '#c93d96', '#8c6a3a', '#8f9400', '#5f6f85'];
const darkColours = ['#6aa3ff', '#ffa040', '#4fd08a', '#ff7078', '#b592ee', '#3fd0dc', '#f582c8', '#c9a172', '#ccd24a', '#a0b0c5'];

// After the first ten, hues are a golden angle apart.
export function colourOf({number}) {
  const dark = darkScheme.matches;
  return (dark ? darkColours : lightColours)[number] ?? `hsl(${Math.round(number * 137.508) % 360} 62% ${(dark ? 56 : 34) + 7 * (number % 3)}%)`;
}
