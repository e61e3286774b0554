// The list of a graph's lines. A click hides one, and with a modifier key all others.
import {button, byId, element, swatch} from './dom.js';
import {clipped, colourOf} from './lines.js';
import {plural} from './numbers.js';
import {isHidden} from './state.js';

const listedAtFirst = 200;

// toggled returns the hide and only that follow a click on a line.
export function toggled(state, key, alone) {
  const flip = keys => (keys.includes(key) ? keys.filter(other => other !== key) : [...keys, key]);
  if (alone) return {hide: [], only: String(state.only) === key ? [] : [key]};
  return state.only.length > 0 ? {only: flip(state.only)} : {hide: flip(state.hide)};
}

/** @param {import('./lines.js').Line} line is the first of its query */
function heading({short, query: {letter, expr, shared}}) {
  // A line without labels goes by its query, which need not be said twice.
  if (letter && short === clipped(expr) && !shared) return [element('hr'), element('b', {className: 'letter'}, letter)];
  const parts = letter ? [element('b', {className: 'letter'}, letter), ' ', element('code', {}, clipped(expr))] : [];
  if (shared) parts.push(letter ? ' · in common: ' : 'In common: ', element('code', {}, shared));
  return parts.length > 0 ? [element('p', {className: 'soft'}, ...parts)] : [];
}

// showLegend lists lines under their queries, and keeps its place and its focus. state returns the current state.
// actions has toggle(line, alone), and point(line), whose line is null once it is left.
export function showLegend(lines, state, actions, listed = Math.max(listedAtFirst, byId('legend').querySelectorAll('.entry').length)) {
  const legend = byId('legend');
  const entry = line => element('button', {
    type: 'button', className: 'entry', value: line.key, title: `${line.name}\n\nClick to hide. Shift-click to show only this.`,
    onclick: event => actions.toggle(line, event.shiftKey || event.ctrlKey || event.metaKey || event.altKey),
    onpointerenter: event => event.pointerType === 'mouse' && actions.point(line),
    onpointerleave: () => actions.point(null),
    onfocus: event => event.target.matches(':focus-visible') && actions.point(line),
    onblur: () => actions.point(null),
  }, swatch(colourOf(line)), line.short);
  const parts = [...Map.groupBy(lines.slice(0, listed), line => line.query).values()].flatMap(own => [...heading(own[0]), ...own.map(entry)]);
  if (lines.length > listed) {
    parts.push(button(`List ${plural(lines.length - listed, 'other')}`, () => {
      showLegend(lines, state, actions, Infinity);
      legend.querySelectorAll('.entry')[listed].focus();
    }));
  }
  const {scrollTop} = legend;
  const focused = legend.contains(document.activeElement) && document.activeElement.value;
  legend.replaceChildren();
  for (const part of parts) legend.append(part);
  legend.scrollTop = scrollTop;
  if (focused) parts.find(part => part.value === focused)?.focus({preventScroll: true});
  markLegend(state());
}

// markLegend changes the entries in place, so that the one with the focus keeps it.
export function markLegend(state) {
  for (const entry of byId('legend').querySelectorAll('.entry')) entry.setAttribute('aria-pressed', !isHidden(state, entry.value));
}
