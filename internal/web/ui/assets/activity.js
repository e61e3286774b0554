// The activity page: the running, the costliest and the most frequent queries, and their clients.
import {request} from './api.js';
import {clientsTable, queriesTable, runningTable} from './activity_tables.js';
import {byId} from './dom.js';
import {formatTime, second} from './time.js';

const pause = 2 * second;

let span = new URLSearchParams(location.search).get('range') === '1d' ? '1d' : '1h';
let timer = 0;
let loading = new AbortController();
// A row must not move away between the press on its button and the release.
let pressed = false;

/** @param {import('./activity_tables.js').Running} query */
async function cancel(query) {
  const token = byId('token')?.value.trim();
  const say = (text, mood) => Object.assign(byId('outcome'), {textContent: text, className: `notice ${mood}`, hidden: false});
  if (token === '') {
    say('Canceling needs a token from auth.admin. Enter it above.', 'warn');
    byId('token').focus();
    return;
  }
  try {
    await request(`admin/queries/${query.id}/cancel`, {method: 'POST', headers: token ? {Authorization: `Bearer ${token}`} : {}});
    say('The query was canceled. Its client may ask again.', '');
  } catch (error) {
    say(error.message, 'bad');
  }
  load();
}

/**
 * Replaces a table, unless text is selected in it. A control that has the focus keeps it.
 * @param {string} id
 * @param {HTMLElement} table
 */
function replace(id, table) {
  const place = byId(id);
  const selection = getSelection();
  if (pressed || (!selection.isCollapsed && place.contains(selection.anchorNode)) || place.firstChild?.isEqualNode(table)) return;
  const focused = place.contains(document.activeElement) && document.activeElement.dataset.key;
  place.replaceChildren(table);
  [...place.querySelectorAll('[data-key]')].find(control => control.dataset.key === focused)?.focus({preventScroll: true});
}

/** @param {import('./activity_tables.js').Report} report */
function show(report) {
  const {running, inProgress} = report;
  byId('in-progress').textContent = inProgress > running.length ? `the ${running.length} longest of ${inProgress}` : '';
  byId('since').textContent = `Since ${formatTime(report.since * second, 'utc').slice(0, 16)} UTC.`
    + (report.incomplete ? ' There were too many different queries to keep all, so some sums may be too low.' : '');
  replace('running', runningTable(running, 'mayCancel' in byId('now').dataset ? cancel : null));
  replace('clients', clientsTable(report.clients));
  replace('costliest', queriesTable(report.costliest, 'seconds'));
  replace('mostFrequent', queriesTable(report.mostFrequent, 'count'));
}

async function load() {
  clearTimeout(timer);
  loading.abort();
  loading = new AbortController();
  const {signal} = loading;
  for (const choice of byId('spans').children) choice.setAttribute('aria-pressed', choice.value === span);
  try {
    show((await request(`status/top_queries?range=${span}`, {signal})).data);
    byId('problem').hidden = true;
  } catch (error) {
    if (signal.aborted) return;
    Object.assign(byId('problem'), {textContent: error.message, hidden: false});
  }
  byId('now').setAttribute('aria-busy', false);
  if (!document.hidden) timer = setTimeout(load, pause);
}

for (const choice of byId('spans').children) {
  choice.onclick = () => {
    span = choice.value;
    const address = new URL(document.URL);
    address.search = `range=${span}`;
    history.replaceState(null, '', address);
    load();
  };
}
for (const type of ['pointerdown', 'pointerup', 'pointercancel']) addEventListener(type, () => { pressed = type === 'pointerdown'; });
document.addEventListener('visibilitychange', () => document.hidden || load());
load();
