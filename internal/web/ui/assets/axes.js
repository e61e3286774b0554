// Where a graph's ticks go, and what they say.
import {tickFormat} from './numbers.js';
import {day, formatTime, minute, offsetAt, roundStep, second} from './time.js';

const months = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];

// valueAxis returns {low, high, ticks} around the finite values of some lines, with about the wanted number of ticks.
export function valueAxis(lines, wanted) {
  let low = Infinity;
  let high = -Infinity;
  for (const {values} of lines) {
    for (let i = 0; i < values.length; i++) {
      const value = values[i];
      if (value < low && value > -Infinity) low = value;
      if (value > high && value < Infinity) high = value;
    }
  }
  if (low > high) [low, high] = [0, 1];
  [low, high] = [low, high].map(value => Math.min(Math.max(value, -1e307), 1e307));
  // A flat line goes in the middle. So does one that only rounding moves.
  if (high - low <= Math.max(Math.abs(high) * 1e-12, 1e-300)) {
    const margin = Math.abs(high) > 1e-290 ? Math.abs(high) / 2 : 1;
    [low, high] = [low === 0 ? 0 : low - margin, high + margin];
  }
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough * 0.999);
  const first = Math.floor(low / step);
  const last = Math.ceil(high / step);
  const format = tickFormat(Math.max(Math.abs(first), Math.abs(last)) * step, step);
  const ticks = Array.from({length: last - first + 1}, (_, i) => ({at: (first + i) * step, text: format((first + i) * step)}));
  return {low: first * step, high: last * step, ticks};
}

// timeTicks returns at most about the wanted number of ticks, at round times of the zone.
export function timeTicks(start, end, wanted, zone) {
  const rough = (end - start) / wanted;
  if (rough > 14 * day) return monthTicks(start, end, rough / (30 * day), zone);
  const step = roundStep(rough);
  const ticks = [];
  for (let shown = Math.ceil((start + offsetAt(start, zone)) / step) * step; ; shown += step) {
    const at = shown - offsetAt(shown - offsetAt(shown, zone), zone);
    if (at > end) return ticks;
    const date = new Date(shown);
    const clock = formatTime(shown, 'utc').slice(11, step < second ? 23 : step < minute ? 19 : 16);
    ticks.push({at, text: shown % day === 0 ? `${months[date.getUTCMonth()]} ${date.getUTCDate()}` : clock});
  }
}

function monthTicks(start, end, rough, zone) {
  const step = [1, 2, 3, 6].find(n => n >= rough) ?? 12 * Math.ceil(rough / 12);
  const ticks = [];
  for (let month = Math.floor(new Date(start).getUTCFullYear() * 12 / step) * step; ; month += step) {
    const year = Math.floor(month / 12);
    const shown = new Date(0).setUTCFullYear(year, month - 12 * year);
    const at = shown - offsetAt(shown, zone);
    if (!(at <= end)) return ticks;
    if (at >= start) ticks.push({at, text: month % 12 === 0 ? String(year) : months[month - 12 * year]});
  }
}
