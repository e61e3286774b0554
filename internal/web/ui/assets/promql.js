// What the page knows of PromQL: its words, and how to cut text into tokens.
import {byId} from './dom.js';

export const aggregations = {
  sum: 'Adds series up', avg: 'The mean of series', min: 'The lowest of series', max: 'The highest of series',
  count: 'Counts series', group: '1 for each group', stddev: 'The standard deviation across series', stdvar: 'The variance across series',
  topk: 'The k highest series', bottomk: 'The k lowest series', quantile: 'A quantile across series', count_values: 'Counts the series with each value',
};
export const groupings = ['by', 'without', 'on', 'ignoring', 'group_left', 'group_right'];
export const keywords = [...groupings, 'and', 'or', 'unless', 'offset', 'bool', 'atan2'];

// The server lists the functions that its parser takes, with their arguments.
export const functions = JSON.parse(byId('ask').dataset.functions);

const purposes = {
  rate: 'How fast a counter rises, per second',
  irate: 'The rate between the last two samples',
  increase: 'How much a counter rises over the range',
  delta: 'How much a gauge changes over the range',
  deriv: 'The slope of a gauge, per second',
  changes: 'How often the value changes',
  resets: 'How often a counter starts again',
  predict_linear: 'The value after some seconds, on a straight line',
  histogram_quantile: 'A quantile, from 0 to 1, of a histogram',
  histogram_fraction: 'The share of observations between two bounds',
  absent: '1 if there is no such series',
  label_replace: 'Sets a label from a pattern on another',
  label_join: 'Sets a label from several others',
  timestamp: 'The time of each sample, in seconds',
};

// describe returns a line on a function or an aggregation, or ''.
export function describe(name) {
  if (Object.hasOwn(aggregations, name)) return aggregations[name];
  if (!Object.hasOwn(functions, name)) return '';
  return Object.hasOwn(purposes, name) ? `${functions[name]} ${purposes[name]}` : functions[name];
}

// A string may lack its closing quote, as it is being typed.
const pattern = new RegExp([
  /(?<space>\s+)/, /(?<comment>#.*)/,
  /(?<string>"(?:[^"\\\n]|\\.?)*"?|'(?:[^'\\\n]|\\.?)*'?|`[^`]*`?)/,
  /(?<number>\.?\d[\w.]*)/, /(?<word>[a-zA-Z_][\w:]*|:[a-zA-Z_][\w:]*)/, /(?<sign>=~|!~|[=!<>]=|[^])/,
].map(part => part.source).join('|'), 'gu');

// tokenize returns tokens that cover the text. Each has the bracket that it is within.
// A word's kind is label, function, keyword or metric.
export function tokenize(text) {
  const tokens = [];
  let within = null;
  let previous = null;
  for (const found of text.matchAll(pattern)) {
    const kind = Object.keys(found.groups).find(name => found.groups[name] !== undefined);
    const token = {kind, text: found[0], from: found.index, to: found.index + found[0].length, within, previous};
    tokens.push(token);
    if (kind === 'space' || kind === 'comment') continue;
    if (kind === 'word') token.kind = kindOfWord(token, text);
    if (kind === 'sign' && '({['.includes(token.text)) within = token;
    if (kind === 'sign' && ')}]'.includes(token.text)) within = within?.within ?? null;
    previous = token;
  }
  return tokens;
}

export const holdsLabels = bracket => bracket?.text === '{' || (bracket?.text === '(' && groupings.includes(bracket.previous?.text));

function kindOfWord(token, text) {
  if (holdsLabels(token.within)) return 'label';
  if (keywords.includes(token.text)) return 'keyword';
  const called = /^\s*(\(|by\b|without\b)/.test(text.slice(token.to, token.to + 40));
  return called && describe(token.text) ? 'function' : 'metric';
}

export const quote = JSON.stringify;
export const labelText = name => (/^[a-zA-Z_]\w*$/.test(name) ? name : quote(name));
export const isPlainMetric = name => /^[a-zA-Z_:][\w:]*$/.test(name) && !/^(nan|inf)$/i.test(name) && !keywords.includes(name);
export const metricText = name => (isPlainMetric(name) ? name : `{${quote(name)}}`);

// unquote is forgiving, as the string may be half typed.
export const unquote = text => text.slice(1).replace(new RegExp(`${text[0]}$`), '').replace(/\\(["'\\])/g, '$1');

// seriesName writes labels as a selector.
export function seriesName({__name__: metric, ...labels}) {
  const pairs = Object.entries(labels).map(([name, value]) => `${labelText(name)}=${quote(value)}`);
  if (metric === undefined) return `{${pairs.join(', ')}}`;
  if (!isPlainMetric(metric)) return `{${[quote(metric), ...pairs].join(', ')}}`;
  return pairs.length > 0 ? `${metric}{${pairs.join(', ')}}` : metric;
}

// errorPosition returns where in the text a parse error is, or -1. The server counts columns in bytes.
export function errorPosition(message, text) {
  const [, line, column] = /(\d+):(\d+): parse error/.exec(message) ?? [];
  const lines = text.split('\n');
  if (!line || line > lines.length) return -1;
  const before = new TextDecoder().decode(new TextEncoder().encode(lines[line - 1]).slice(0, column - 1));
  return [...lines.slice(0, line - 1), before].join('\n').length;
}
