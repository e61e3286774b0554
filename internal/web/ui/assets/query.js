// The query page: each change of state goes into the address, and is then run.
import {askAll, explain} from './answers.js';
import {someMetrics} from './complete.js';
import {button, byId, element} from './dom.js';
import {Editors} from './editors.js';
import {remember} from './history.js';
import {metricText} from './promql.js';
import {Result} from './result.js';
import {readState, writeState} from './state.js';
import {minute, second} from './time.js';
import {connectToolbar, showEnd, showToolbar} from './toolbar.js';
import {gridOf, now, roundUp, storedTimes, viewOf} from './view.js';

/** @typedef {import('./answers.js').Answer} Answer */

const examples = 12;
// Finding a cause takes several queries, so a refresh does it no more often than this.
const explainAgainAfter = minute;

const {first, last} = byId('ask').dataset;
let stored = first === undefined ? null : {start: Number(first), end: Number(last)};
let state = readState();
let view = viewOf(state, stored);
let running = new AbortController();
let refreshTimer = 0;
/** @type {{at: number, answers: Answer[]}} */
let explained = {at: 0, answers: []};

const editors = new Editors(submit, () => ({start: Math.floor(view.start / minute) * 60, end: Math.ceil(view.end / minute) * 60}));
const result = new Result(() => state, {adjust, change, zoom, applyFix});

// adjust changes the state without a step in the browser's history, and runs nothing.
function adjust(changes) {
  state = {...state, ...changes};
  writeState(state, true);
}

// change runs what is in the boxes, with some changes to the state.
function change(changes) {
  const exprs = changes.exprs ?? editors.texts;
  const fresh = exprs.join('\0') === state.exprs.join('\0') ? {} : {hide: [], only: [], filter: '', all: false};
  state = {...state, exprs, ...fresh, ...changes};
  writeState(state, false);
  run();
}

function submit() {
  editors.close();
  change({});
}

function zoom(start, end) {
  const range = Math.max(roundUp(end - start), second);
  change({range, end: end >= now() ? null : roundUp(end), step: null});
}

/**
 * @param {Answer} answer
 * @param {import('./answers.js').Fix} fix
 */
function applyFix({place}, {query, start, end}) {
  if (query !== undefined) {
    change({exprs: editors.texts.with(place, query)});
    return;
  }
  const range = start === undefined ? view.end - view.start : (end - start) * second;
  change({end: roundUp(end * second), range: state.tab === 'graph' ? roundUp(range) : state.range, step: null});
}

function run() {
  editors.texts = state.exprs;
  document.title = `${state.exprs.join(', ').trim().slice(0, 80) || 'Query'} · dexor-adapter`;
  showToolbar(state, view);
  byId('result').setAttribute('aria-busy', true);
  load(false);
}

/** @param {boolean} isRefresh leaves alone all that the user may be busy with */
async function load(isRefresh) {
  clearTimeout(refreshTimer);
  running.abort();
  running = new AbortController();
  const {signal} = running;
  try {
    stored = await storedTimes(signal);
    await (state.exprs.join('').trim() === '' ? invite(signal) : evaluate(signal, isRefresh));
  } catch (error) {
    if (signal.aborted) return;
    if (isRefresh) result.showStale(error.message);
    else result.showMessage(element('p', {className: 'notice bad', role: 'alert'}, error.message));
  }
  if (signal.aborted) return;
  byId('result').setAttribute('aria-busy', false);
  // The pause begins only now, so that slow queries do not pile up.
  if (state.refresh !== null) refreshTimer = setTimeout(refresh, state.refresh);
}

function refresh() {
  if (document.hidden || result.inUse) refreshTimer = setTimeout(refresh, second);
  else load(true);
}

function moveView() {
  view = viewOf(state, stored);
  showEnd(state, view);
}

async function invite(signal) {
  moveView();
  const metrics = (await someMetrics()).slice(0, examples);
  if (signal.aborted) return;
  const choices = metrics.map(name => button(name, () => change({exprs: [metricText(name)]}), 'code'));
  result.showMessage(
    element('p', {}, `Type a query and press Enter${choices.length > 0 ? ', or start from a metric' : ''}.`),
    element('div', {className: 'examples'}, ...choices));
}

/**
 * @param {AbortSignal} signal
 * @param {boolean} isRefresh
 */
async function evaluate(signal, isRefresh) {
  moveView();
  const grid = state.tab === 'graph' ? gridOf(view, state.step) : null;
  const started = performance.now();
  const answers = await askAll(state, view, grid, signal);
  const took = performance.now() - started;
  if (isRefresh && answers.every(({error}) => error)) throw new Error(answers[0].error);
  if (!isRefresh || started - explained.at > explainAgainAfter) explained = {at: started, answers: []};
  for (const answer of answers) {
    if (!isRefresh && !answer.error) remember(answer.expr);
    if (answer.blank) answer.findings = explained.answers.find(({place}) => place === answer.place)?.findings;
    editorOf(answer)?.showError(answer.error);
  }
  const unexplained = answers.filter(answer => answer.blank && !answer.findings);
  result.show(answers, view, grid, took, isRefresh);
  await Promise.all(unexplained.map(answer => explain(answer, signal)));
  explained.answers = answers;
  for (const answer of answers) editorOf(answer)?.markEmpty(answer.findings ?? []);
  if (unexplained.length > 0) result.showNotes();

  const end = state.end === null && state.refresh === null ? endOfSeries(answers) : null;
  if (end === null) return;
  // No time was asked for, so the page goes to where these series are.
  adjust({end});
  showToolbar(state, view);
  await evaluate(signal, false);
}

/** @param {Answer} answer has no editor once the user has typed something else there */
const editorOf = ({place, expr}) => (editors.at(place)?.text === expr ? editors.at(place) : null);

/**
 * Returns when the series have ended, if that is all that is wrong with every query, or else null.
 * @param {Answer[]} answers
 */
function endOfSeries(answers) {
  const ends = answers.flatMap(({findings}) => (findings?.length > 0 ? findings : [{}])).map(({cause, fix}) => (cause === 'other_time' ? fix?.end * second : NaN));
  const end = Math.max(...ends);
  return end < view.end ? roundUp(end) : null;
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
run();
if (state.exprs.join('') === '') editors.at(0).focus();
