// The query page: each change of state goes into the address, and is then run.
import {call} from './api.js';
import {someMetrics} from './complete.js';
import {button, byId, element} from './dom.js';
import {Editor} from './editor.js';
import {remember} from './history.js';
import {metricText} from './promql.js';
import {Result} from './result.js';
import {readState, writeState} from './state.js';
import {formatTime, minute, second} from './time.js';
import {connectToolbar, showToolbar} from './toolbar.js';
import {gridOf, lifetimeOf, now, roundUp, viewOf} from './view.js';

const examples = 12;

const {first, last} = byId('ask').dataset;
let stored = first === undefined ? null : {start: Number(first), end: Number(last)};
let state = readState();
let view = viewOf(state, stored);
let running = new AbortController();

const editor = new Editor(submit, () => ({start: Math.floor(view.start / minute) * 60, end: Math.ceil(view.end / minute) * 60}));
const result = new Result(() => state, adjust, zoom);

// adjust changes the state without a step in the browser's history, and runs nothing.
function adjust(changes) {
  state = {...state, ...changes};
  writeState(state, true);
}

// change runs what is in the box, with some changes to the state.
function change(changes) {
  const expr = editor.text;
  const fresh = expr === state.expr ? {} : {hide: [], only: [], filter: ''};
  state = {...state, expr, ...fresh, ...changes};
  writeState(state, false);
  run();
}

function submit() {
  editor.close();
  change({});
}

function zoom(start, end) {
  const range = Math.max(roundUp(end - start), second);
  change({range, end: end >= now() ? null : roundUp(end), step: null});
}

async function run() {
  running.abort();
  running = new AbortController();
  const {signal} = running;
  editor.text = state.expr;
  document.title = `${state.expr.trim().slice(0, 80) || 'Query'} · dexor-adapter`;
  showToolbar(state, view);
  byId('result').setAttribute('aria-busy', true);
  try {
    stored = await lifetimeOf('', signal);
    await (state.expr.trim() === '' ? invite(signal) : evaluate(signal, true));
  } catch (error) {
    if (signal.aborted) return;
    editor.showError(error.message);
    result.showMessage();
  }
  if (!signal.aborted) byId('result').setAttribute('aria-busy', false);
}

function moveView() {
  view = viewOf(state, stored);
  showToolbar(state, view);
}

async function invite(signal) {
  moveView();
  const metrics = (await someMetrics()).slice(0, examples);
  if (signal.aborted) return;
  const choices = metrics.map(name => button(name, () => change({expr: metricText(name)}), 'code'));
  result.showMessage(
    element('p', {}, `Type a query and press Enter${choices.length > 0 ? ', or start from a metric' : ''}.`),
    element('div', {className: 'examples'}, ...choices));
}

async function evaluate(signal, maySeek) {
  moveView();
  const query = state.expr;
  const grid = state.tab === 'graph' ? gridOf(view, state.step) : null;
  const started = performance.now();
  const answer = await (grid
    ? call('query_range', {query, start: grid.start / 1000, end: view.end / 1000, step: `${grid.step}ms`}, signal)
    : call('query', {query, time: view.end / 1000}, signal));
  const took = performance.now() - started;
  remember(query);
  if (answer.data.result.length > 0) {
    result.show(answer, view, grid, took);
    return;
  }
  const lifetime = await lifetimeOf(query, signal);
  const elsewhere = lifetime !== null && (lifetime.end < (grid ? view.start : view.end) || lifetime.start > view.end);
  if (elsewhere && maySeek && state.end === null) {
    // No time was asked for, so the page goes to where these series are.
    adjust({end: roundUp(lifetime.end)});
    await evaluate(signal, false);
    return;
  }
  showNothing(lifetime, took);
  result.showNotes(answer);
}

function showNothing(lifetime, took) {
  const said = `The query gave nothing, in ${Math.round(took)} ms.`;
  if (lifetime === null) {
    result.showMessage(element('p', {}, `${said} No stored series matches it.`));
    return;
  }
  const [from, to] = [lifetime.start, lifetime.end].map(time => formatTime(time, state.zone).slice(0, 19));
  const range = Math.max(roundUp(lifetime.end - lifetime.start), minute);
  result.showMessage(
    element('p', {}, `${said} Its series have samples from ${from} to ${to}.`),
    button('Go to that time', () => change({end: roundUp(lifetime.end), range, step: null})));
}

connectToolbar(change, () => view);
byId('ask').addEventListener('submit', event => {
  event.preventDefault();
  submit();
});
addEventListener('popstate', () => {
  state = readState();
  run();
});
if (state.expr === '') editor.focus();
run();
