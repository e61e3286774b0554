// The query page's state, which is all in its address.
import {day, formatDuration, hour, parseDuration, parseTime, second} from './time.js';

export const defaults = {
  exprs: [''],
  tab: 'graph',
  range: hour, // or 'all'
  end: null, // null follows the data: now, or the newest sample if that is old
  step: null,
  zone: 'utc',
  refresh: null,
  all: false, // lifts the caps on series
  hide: [], // keys of series
  only: [], // if not empty, all others are hidden
  filter: '',
  order: '', // of the table's values: 'up' or 'down'
};

const shortestRefresh = second;
// A browser's timer cannot wait for many days.
const longestRefresh = day;

/**
 * Returns the queries of an address: expr, and Prometheus's g0.expr, g1.expr and so on.
 * @param {URLSearchParams} given
 */
function exprsOf(given) {
  const numbered = [...given].filter(([name]) => /^g\d+\.expr$/.test(name)).sort(([a], [b]) => parseInt(a.slice(1)) - parseInt(b.slice(1)));
  const exprs = [...given.getAll('expr'), ...numbered.map(([, expr]) => expr)];
  return exprs.length > 0 ? exprs : defaults.exprs;
}

export function readState() {
  const given = new URLSearchParams(location.search);
  // The second names are those of Prometheus's own links.
  const get = (name, other = name) => given.get(name) ?? given.get(other) ?? '';
  const keys = name => get(name).split('.').filter(Boolean);
  const range = get('range', 'g0.range_input');
  const end = parseTime(get('end', 'g0.end_input'), 'utc');
  return {
    exprs: exprsOf(given),
    tab: ['table', '1'].includes(get('tab', 'g0.tab')) ? 'table' : 'graph',
    range: range === 'all' ? range : parseDuration(range) || defaults.range,
    end: isNaN(end) ? null : end,
    step: parseDuration(get('step', 'g0.step_input') || get('g0.res_step')) || null,
    zone: get('zone') === 'local' ? 'local' : 'utc',
    refresh: Math.min(Math.max(parseDuration(get('refresh')), shortestRefresh), longestRefresh) || null,
    all: get('all') === 'true',
    hide: keys('hide'),
    only: keys('only'),
    filter: get('filter'),
    order: ['up', 'down'].includes(get('order')) ? get('order') : '',
  };
}

const writers = {
  range: range => (range === 'all' ? range : formatDuration(range)),
  end: end => new Date(end).toISOString().replace('.000', ''),
  step: formatDuration,
  refresh: formatDuration,
  hide: keys => keys.join('.'),
  only: keys => keys.join('.'),
};

// writeState makes a step in the browser's history, unless it is told to replace the last.
export function writeState(state, replace) {
  const parameters = new URLSearchParams();
  const {exprs, ...rest} = state;
  if (exprs.length > 1) exprs.forEach((expr, i) => parameters.set(`g${i}.expr`, expr));
  else if (exprs[0] !== '') parameters.set('expr', exprs[0]);
  for (const [name, value] of Object.entries(rest)) {
    if (String(value) !== String(defaults[name])) parameters.set(name, (writers[name] ?? String)(value));
  }
  const address = new URL(document.URL);
  address.search = parameters;
  if (address.href !== document.URL) history[replace ? 'replaceState' : 'pushState'](null, '', address);
}

export const isHidden = (state, key) => (state.only.length > 0 ? !state.only.includes(key) : state.hide.includes(key));
