// What could be typed at the cursor.
import {lookUp, valuesPath} from './api.js';
import {aggregations, describe, functions, holdsLabels, keywords, labelText, metricText, quote, tokenize, unquote} from './promql.js';

const shown = 50;
// Beyond this many, a look-up is asked again with what has been typed.
const fetched = 5000;
const operators = ['=', '!=', '=~', '!~'];
const durations = ['1m', '5m', '15m', '1h', '6h', '1d', '7d'];

const escapePattern = text => text.replace(/[\\.+*?()|[\]{}^$]/g, '\\$&');

// rank keeps the names that contain what was typed, those that start with it first.
function rank(names, typed) {
  const wanted = typed.toLowerCase();
  const starting = [];
  const containing = [];
  for (const name of names) {
    const at = name.toLowerCase().indexOf(wanted);
    if (name === typed) starting.unshift(name);
    else if (at >= 0) (at === 0 ? starting : containing).push(name);
  }
  return starting.concat(containing).slice(0, shown);
}

// lookUpIn asks for the time on show, and for all time if that has nothing.
async function lookUpIn(view, path, matchers) {
  const parameters = {limit: fetched};
  if (matchers.length > 0) parameters['match[]'] = `{${matchers.join(',')}}`;
  const found = view && await lookUp(path, {...parameters, ...view});
  return found?.length > 0 ? found : await lookUp(path, parameters) ?? [];
}

async function valuesOf(label, matchers, typed, view) {
  let values = await lookUpIn(view, valuesPath(label), matchers);
  if (values.length >= fetched && typed !== '') {
    values = await lookUpIn(view, valuesPath(label), [...matchers, `${labelText(label)}=~${quote(`(?i).*${escapePattern(typed)}.*`)}`]);
  }
  return rank(values, typed);
}

// someMetrics returns the shortest name with each first word, the shortest first.
export async function someMetrics() {
  const names = (await lookUpIn(null, valuesPath('__name__'), [])).toSorted((a, b) => a.length - b.length);
  return [...Map.groupBy(names, name => name.split(/[_:.]/)[0]).values()].map(([shortest]) => shortest);
}

// helpOf returns a metric's type and help text, or ''. A histogram's series have their family's.
export async function helpOf(metric) {
  for (const name of new Set([metric, metric.replace(/_(bucket|sum|count|total|created|info)$/, '')])) {
    const found = await lookUp('metadata', {metric: name});
    if (found && Object.hasOwn(found, name)) {
      const {type, unit, help} = found[name][0];
      return [type === 'unknown' ? '' : type, unit, help].filter(Boolean).join(' · ');
    }
  }
  return '';
}

// matchersAround returns what narrows a look-up within a bracket: a selector's
// finished matchers, or for a grouping the nearest metric.
function matchersAround(bracket, tokens, cursor) {
  const named = token => (token?.kind === 'metric' ? [`__name__=${quote(token.text)}`] : []);
  if (bracket.text === '(') {
    const distance = token => Math.abs(token.from - cursor);
    return named(tokens.filter(token => token.kind === 'metric').sort((a, b) => distance(a) - distance(b))[0]);
  }
  const matchers = named(bracket.previous);
  for (const token of tokens) {
    if (token.within !== bracket || token.kind !== 'string' || token.to >= cursor) continue;
    const next = tokens.find(other => other.previous === token && other.kind !== 'space');
    if (token.previous.text === '=' && unquote(token.text) !== '') matchers.push(`${token.previous.previous.text}=${token.text}`);
    else if (!operators.includes(token.previous.text) && next?.text === ',') matchers.push(`__name__=${token.text}`);
  }
  return matchers;
}

// suggest returns {from, to, items}: each item's insert may replace that part of the text.
// Unless it is asked for, it offers nothing where any metric or function could follow.
export async function suggest(text, cursor, view, asked) {
  const tokens = tokenize(text);
  const touched = tokens.find(token => token.from < cursor && cursor <= token.to);
  if (touched?.kind === 'comment') return {items: []};
  // Where the cursor is not in a word, a sign stands in for the one to come.
  const inWord = touched && touched.kind !== 'space' && touched.kind !== 'sign';
  const token = inWord ? touched : {...tokenize(`${text.slice(0, cursor)}$`).at(-1), kind: 'nothing', text: '', to: cursor};
  const bracket = tokens.find(other => other.from === token.within?.from);
  const typed = text.slice(token.from, cursor);
  const place = {from: token.from, to: token.to};
  if (bracket?.text === '[') return {...place, items: durations.filter(d => d.startsWith(typed)).map(label => ({label, insert: label}))};
  if (!holdsLabels(bracket)) return {...place, items: token.kind === 'string' || (typed === '' && !asked) ? [] : await words(token, typed, text)};

  const matchers = matchersAround(bracket, tokens, cursor);
  if (operators.includes(token.previous.text)) return values(token, text, cursor, matchers, view);
  if (token.previous.kind !== 'sign') return {items: []};
  const names = (await lookUpIn(view, 'labels', matchers)).filter(name => name !== '__name__' || matchers.length === 0);
  const suffix = bracket.text === '{' && !/^\s*[=!]/.test(text.slice(token.to)) ? '=' : '';
  const items = rank(names, typed.replace(/^["'`]/, '')).map(name => ({label: name, note: 'label', insert: labelText(name) + suffix, more: suffix !== ''}));
  return {...place, items};
}

async function values(token, text, cursor, matchers, view) {
  const isString = token.kind === 'string';
  const closed = isString && token.text.length > 1 && token.text.endsWith(token.text[0]);
  if (closed && cursor === token.to) return {items: []};
  const name = token.previous.previous;
  const label = name.kind === 'string' ? unquote(name.text) : name.text;
  const typed = text.slice(token.from + (isString ? 1 : 0), cursor);
  // In a pattern, only the last of several alternatives is completed.
  const isPattern = token.previous.text.endsWith('~');
  const kept = isPattern ? typed.slice(0, typed.lastIndexOf('|') + 1) : '';
  const found = await valuesOf(label, matchers, typed.slice(kept.length), view);
  const insert = value => `"${kept}${quote(isPattern ? escapePattern(value) : value).slice(1)}`;
  return {from: token.from, to: isString && !closed ? cursor : token.to, items: found.map(value => ({label: value, insert: insert(value)}))};
}

async function words(token, typed, text) {
  const {previous} = token;
  const afterValue = previous && (['metric', 'number'].includes(previous.kind) || [')', '}', ']'].includes(previous.text)) &&
    !holdsLabels(previous.within?.text === '(' ? previous.within : null);
  if (token.kind === 'number') return [];
  if (afterValue) return keywords.filter(word => word.startsWith(typed)).map(word => ({label: word, note: 'keyword', insert: `${word} `}));
  const metrics = new Set(await valuesOf('__name__', [], typed, null));
  const calls = [...Object.keys(aggregations), ...Object.keys(functions)];
  const opening = /^\s*(\(|by\b|without\b)/.test(text.slice(token.to)) ? '' : '(';
  return rank(new Set([...(typed === '' ? [] : calls), ...metrics, ...calls]), typed).map(name => (metrics.has(name)
    ? {label: name, note: 'metric', insert: metricText(name), metric: name}
    : {label: name, note: describe(name), insert: name + opening}));
}
