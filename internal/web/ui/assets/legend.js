// The list of a graph's lines. A click hides one, and with a modifier key all others.
import {button, byId, element, swatch} from './dom.js';
import {colourOf} from './lines.js';
import {plural} from './numbers.js';
import {isHidden} from './state.js';

const listedAtFirst = 200;

// toggled returns the hide and only that follow a click on a line.
export function toggled(state, key, alone) {
  const flip = keys => (keys.includes(key) ? keys.filter(other => other !== key) : [...keys, key]);
  if (alone) return {hide: [], only: String(state.only) === key ? [] : [key]};
  return state.only.length > 0 ? {only: flip(state.only)} : {hide: flip(state.hide)};
}

// showLegend lists lines. state returns the current state.
// actions has toggle(line, alone), and point(line), whose line is null once it is left.
export function showLegend(lines, shared, state, actions, listed = listedAtFirst) {
  const entries = lines.slice(0, listed).map(line => element('button', {
    type: 'button', className: 'entry', value: line.key, title: 'Click to hide. Shift-click to show only this.',
    onclick: event => actions.toggle(line, event.shiftKey || event.ctrlKey || event.metaKey || event.altKey),
    onpointerenter: event => event.pointerType === 'mouse' && actions.point(line),
    onpointerleave: () => actions.point(null),
    onfocus: event => event.target.matches(':focus-visible') && actions.point(line),
    onblur: () => actions.point(null),
  }, swatch(colourOf(line)), line.short));
  if (lines.length > listed) {
    entries.push(button(`List ${plural(lines.length - listed, 'other')}`, () => {
      showLegend(lines, shared, state, actions, Infinity);
      byId('legend').querySelectorAll('.entry')[listed].focus();
    }));
  }
  byId('legend').replaceChildren(...(shared ? [element('p', {className: 'soft'}, 'In common: ', element('code', {}, shared))] : []));
  for (const entry of entries) byId('legend').append(entry);
  markLegend(state());
}

// markLegend changes the entries in place, so that the one with the focus keeps it.
export function markLegend(state) {
  for (const entry of byId('legend').querySelectorAll('.entry')) entry.setAttribute('aria-pressed', !isHidden(state, entry.value));
}
