// Which time a state shows.
import {call} from './api.js';
import {byId} from './dom.js';
import {minute, roundStep, second} from './time.js';

const maxPoints = 1000;
// A store whose newest sample is older than this is not being written to.
const idleAfter = 5 * minute;

// The server's clock is the one that counts.
const clockOffset = byId('ask').dataset.now - Date.now();
export const now = () => Date.now() + clockOffset;

// storedTimes returns the first and last time of all series, or null if there are none.
export async function storedTimes(signal) {
  const {data} = await call('lifetime', {}, signal);
  return data.start === null ? null : {start: Math.round(data.start * 1000), end: Math.round(data.end * 1000)};
}

export const roundUp = time => Math.ceil(time / second) * second;

// viewOf returns {start, end, live}. stored is the lifetime of all series.
export function viewOf(state, stored) {
  const idle = stored !== null && stored.end < now() - idleAfter;
  const latest = roundUp(idle ? stored.end : now());
  const end = state.end ?? latest;
  const start = state.range === 'all' ? Math.min(stored?.start ?? end, end - minute) : end - state.range;
  return {start, end, live: state.end === null && !idle};
}

// gridOf puts the steps at round times, so that a line keeps its shape as the view moves.
export function gridOf({start, end}, wanted) {
  const step = wanted ?? roundStep(Math.max((end - start) / maxPoints, end - start < minute ? 100 : second));
  const first = Math.min(Math.ceil(start / step) * step, end);
  return {start: first, step, count: Math.floor((end - first) / step) + 1};
}
