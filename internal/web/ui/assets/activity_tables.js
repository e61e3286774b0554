// The tables of the activity page.
import {button, element} from './dom.js';
import {formatBytes, formatCount, formatRoughly, formatSeconds, plural} from './numbers.js';
import {formatDuration, minute, second} from './time.js';

/**
 * @typedef {{address?: string, program?: string, user?: string, dashboard?: string, panel?: string, rule?: string}} Client
 * @typedef {{kind?: string, client: Client, query?: string, truncated?: boolean, start?: number, end?: number, step?: number}} Asked
 * @typedef {{seconds: number, waitedSeconds: number, series: number, chunkSamples: number, summarySamples: number,
 *   bucketRequests: number, bucketBytes: number}} Cost
 * @typedef {Asked & Cost & {id: string, waiting: boolean, canceled: boolean}} Running
 * @typedef {Asked & Cost & {count: number, failures: number, maxSeconds: number}} Sum
 * @typedef {{since: number, incomplete: boolean, inProgress: number, running: Running[], costliest: Sum[], mostFrequent: Sum[], clients: Sum[]}} Report
 * @typedef {Object<string, (row: Running & Sum) => (string | Node)[]>} Columns the cells of a row, by their titles
 */

const kinds = {
  query: 'instant query', query_range: 'range query', read: 'remote read', import_read: 'read by an import', rule: 'evaluation',
  rule_range: 'filling its past', series: 'list of series', labels: 'list of labels', label_values: 'values of a label',
  why_empty: 'why it is empty',
};
const graphable = ['query', 'query_range', 'rule', 'rule_range', 'read'];

/** @param {Client} client */
function clientText({address, program, user, dashboard, panel, rule}) {
  // A browser's name is long, and says little.
  const shortProgram = program?.startsWith('Mozilla/') ? 'a browser' : program;
  const parts = [address, shortProgram, user && `user ${user}`, dashboard && `dashboard ${dashboard}`, panel && `panel ${panel}`, rule && `rule ${rule}`];
  return parts.filter(Boolean).join(', ');
}

/**
 * @param {Asked} asked
 * @returns {number} the milliseconds that it spans, or 0
 */
function rangeOf({start, end}) {
  const range = start && end ? (end - start) * second : 0;
  const unit = range > 10 * minute ? minute : second;
  return Math.max(Math.round(range / unit) * unit, 0);
}

/** @param {Asked} asked */
function graphLink(asked) {
  const parameters = new URLSearchParams({expr: asked.query});
  if (rangeOf(asked) > 0) parameters.set('range', formatDuration(rangeOf(asked)));
  else parameters.set('tab', 'table');
  if (asked.end) parameters.set('end', asked.end);
  if (asked.step) parameters.set('step', asked.step);
  return element('a', {href: `query?${parameters}`, 'data-key': asked.query}, 'Open');
}

/** @param {Asked} asked */
function describe(asked) {
  const {kind, query, truncated, step, client} = asked;
  const what = (kinds[kind] ?? kind.replaceAll('_', ' ')) + (rangeOf(asked) > 0 ? ` over ${formatDuration(rangeOf(asked))}` : '')
    + (step > 0 ? ` in steps of ${formatDuration(Math.round(step * second))}` : '');
  const link = query && !truncated && graphable.includes(kind) ? [' · ', graphLink(asked)] : [];
  return [
    element('code', {className: 'query'}, query ? query + (truncated ? '…' : '') : what),
    element('p', {className: 'soft about'}, clientText(client), query ? ` · ${what}` : '', ...link),
  ];
}

const below = (text, className = 'soft') => element('div', {className}, text);
const roughly = n => [n > 0 ? formatRoughly(n) : '–'];

/** @type {Columns} */
const reads = {
  Series: row => roughly(row.series),
  Summaries: row => roughly(row.summarySamples),
  Chunks: row => roughly(row.chunkSamples),
  Bucket: row => (row.bucketRequests > 0 ? [formatBytes(row.bucketBytes), below(plural(row.bucketRequests, 'request'))] : ['–']),
};

/** @type {Columns} */
const work = {
  Work: row => [formatSeconds(row.seconds), row.waitedSeconds >= 0.1 ? below(`waited ${formatSeconds(row.waitedSeconds)}`) : ''],
};

/** @type {Columns} */
const sums = {
  Runs: row => [formatCount(row.count), row.failures > 0 ? below(`${formatCount(row.failures)} failed`, 'problem') : ''],
  ...work,
  Slowest: row => [formatSeconds(row.maxSeconds)],
  ...reads,
};

/**
 * @param {(Running | Sum)[]} rows
 * @param {Columns} columns the first names the row
 * @param {string} ifEmpty
 */
function table(rows, columns, ifEmpty) {
  if (rows.length === 0) return element('p', {className: 'soft nothing'}, ifEmpty);
  const titles = Object.keys(columns);
  const cell = (row, title, i) => element('td', i === 0 ? {className: 'name'} : {'data-title': title}, ...columns[title](row));
  return element('table', {className: 'grid'},
    element('thead', {}, element('tr', {}, ...titles.map((title, i) => element('th', {className: i === 0 ? 'name' : ''}, title)))),
    element('tbody', {}, ...rows.map(row => element('tr', {}, ...titles.map((title, i) => cell(row, title, i))))));
}

/** @param {number} share of the first row's figure */
function bar(share) {
  const made = element('div', {className: 'share'});
  made.style.width = `${Math.max(100 * share || 0, 0.3).toFixed(1)}%`;
  return made;
}

/**
 * @param {Running[]} rows
 * @param {?(query: Running) => void} cancel is null if nobody may
 */
export function runningTable(rows, cancel) {
  const columns = {Query: describe, State: row => [row.canceled ? 'stopping' : row.waiting ? 'waiting' : 'working'], ...work, ...reads};
  if (cancel) {
    columns[''] = row => {
      const control = Object.assign(button('Cancel', () => cancel(row)), {disabled: row.canceled});
      control.dataset.key = row.id;
      return [control];
    };
  }
  return table(rows, columns, 'No query is running.');
}

const noneYet = 'No query has ended in this time.';

/**
 * @param {Sum[]} rows
 * @param {'seconds' | 'count'} ranking
 */
export const queriesTable = (rows, ranking) => table(rows, {Query: row => [...describe(row), bar(row[ranking] / rows[0][ranking])], ...sums}, noneYet);

/** @param {Sum[]} rows */
export const clientsTable = rows => table(rows, {Client: row => [clientText(row.client), bar(row.seconds / rows[0].seconds)], ...sums}, noneYet);
