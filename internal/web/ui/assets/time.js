// Times and durations, in milliseconds, as text and back.

export const second = 1000;
export const minute = 60 * second;
export const hour = 60 * minute;
export const day = 24 * hour;
const units = {y: 365 * day, w: 7 * day, d: day, h: hour, m: minute, s: second, ms: 1};

// parseDuration reads Prometheus's form, or plain seconds. It gives NaN for anything else, and for zero.
export function parseDuration(text) {
  if (/^\d+(\.\d+)?$/.test(text)) return Math.round(text * second) || NaN;
  if (!/^(\d+(ms|[ywdhms]))+$/.test(text)) return NaN;
  return [...text.matchAll(/(\d+)(ms|[ywdhms])/g)].reduce((sum, [, n, unit]) => sum + n * units[unit], 0) || NaN;
}

export function formatDuration(duration) {
  let text = '';
  for (const [unit, size] of Object.entries(units)) {
    if (unit !== 'w' && duration >= size) {
      text += Math.floor(duration / size) + unit;
      duration %= size;
    }
  }
  return text || '0s';
}

// offsetAt returns how far a zone, 'utc' or 'local', is ahead of UTC.
export const offsetAt = (time, zone) => (zone === 'local' ? -new Date(time).getTimezoneOffset() * minute : 0);

// formatTime gives 2026-01-31 12:00:00, with milliseconds if there are any.
export function formatTime(time, zone) {
  const shifted = new Date(time + offsetAt(time, zone));
  return isNaN(shifted) ? String(time) : shifted.toISOString().replace('T', ' ').replace(/(\.000)?Z$/, '');
}

// parseTime reads what formatTime gives, a date, RFC 3339 or seconds since 1970. Anything else is NaN.
export function parseTime(text, zone) {
  if (/^-?\d{1,11}(\.\d+)?$/.test(text)) return Math.round(text * second);
  const parts = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))?(Z|[+-]\d\d:\d\d)?$/.exec(text);
  return parts ? Date.parse(`${parts[1]}T${parts[2] ?? '00:00'}${parts[3] ?? (zone === 'local' ? '' : 'Z')}`) : NaN;
}

const roundSteps = '1ms 10ms 100ms 250ms 1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d 2d 7d 14d'.split(' ').map(parseDuration);

// roundStep returns the first round duration that is at least as long.
export const roundStep = duration => roundSteps.find(step => step >= duration) ?? Math.ceil(duration / day) * day;
