// The controls above the result: the view, the time and the step.
import {button, byId, element} from './dom.js';
import {formatDuration, formatTime, parseDuration, parseTime} from './time.js';
import {now} from './view.js';

const ranges = ['5m', '1h', '6h', '1d', '7d', '30d', '1y'];
const refreshes = ['5s', '15s', '1m', '5m'].map(parseDuration);

// connectToolbar calls change with what the user asks for. view returns the time on show.
export function connectToolbar(change, view) {
  for (const tab of byId('tabs').children) tab.onclick = () => change({tab: tab.value});
  for (const range of ranges) {
    byId('ranges').append(Object.assign(button(range, () => change({range: parseDuration(range), step: null})), {value: parseDuration(range)}));
  }
  byId('ranges').append(Object.assign(button('All', () => change({range: 'all', end: null, step: null})), {value: 'all'}));

  const shift = direction => {
    const {start, end} = view();
    const moved = end + direction * Math.round((end - start) / 2);
    change({range: end - start, end: moved >= now() ? null : moved});
  };
  byId('earlier').onclick = () => shift(-1);
  byId('later').onclick = () => shift(1);
  byId('zone').onchange = () => change({zone: byId('zone').value});
  byId('refresh').onchange = () => change({refresh: Number(byId('refresh').value) || null});

  const field = (name, parse, advice) => {
    const input = byId(name);
    input.title = advice;
    input.oninput = () => input.setCustomValidity('');
    input.onchange = () => {
      const value = parse(input.value.trim());
      const wrong = Number.isNaN(value);
      input.setAttribute('aria-invalid', wrong);
      input.setCustomValidity(wrong ? advice : '');
      if (wrong) input.reportValidity();
      else change({[name]: value});
    };
  };
  field('end', text => (text === '' || text === 'now' ? null : parseTime(text, byId('zone').value)), 'Give a time such as 2026-01-31 12:00, or nothing for the latest.');
  field('range', text => (text === 'all' ? text : parseDuration(text)), 'Give a duration such as 90m or 14d, or all.');
  field('step', text => (text === '' ? null : parseDuration(text)), 'Give a duration such as 15s, or nothing.');
}

// showEnd is all that a refresh may change, as the user may be typing in the other fields.
export function showEnd(state, view) {
  byId('end').placeholder = view.live ? 'now' : formatTime(view.end, state.zone);
}

export function showToolbar(state, view) {
  const press = (group, value) => {
    for (const choice of byId(group).children) choice.setAttribute('aria-pressed', choice.value === String(value));
  };
  const fill = (name, text) => {
    byId(name).value = text;
    byId(name).setCustomValidity('');
    byId(name).setAttribute('aria-invalid', false);
  };
  press('tabs', state.tab);
  press('ranges', state.range);
  byId('zone').value = state.zone;
  fill('end', state.end === null ? '' : formatTime(state.end, state.zone));
  showEnd(state, view);
  const intervals = [...new Set([0, ...refreshes, state.refresh ?? 0])].sort((a, b) => a - b);
  byId('refresh').replaceChildren(...intervals.map(value => element('option', {value}, value === 0 ? 'off' : formatDuration(value))));
  byId('refresh').value = state.refresh ?? 0;
  fill('range', state.range === 'all' ? 'all' : formatDuration(state.range));
  fill('step', state.step === null ? '' : formatDuration(state.step));
  byId('result').classList.toggle('table', state.tab === 'table');
}
