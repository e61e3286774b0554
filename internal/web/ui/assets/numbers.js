// Values as text, and back.

export const parseValue = text => (text === '+Inf' ? Infinity : text === '-Inf' ? -Infinity : Number(text));

export const formatCount = n => n.toLocaleString('en-US');

export const plural = (n, one, many = `${one}s`) => `${formatCount(n)} ${n === 1 ? one : many}`;

// formatValue is for reading, and rounds. The table and the CSV have every digit.
export function formatValue(value) {
  const size = Math.abs(value);
  if (!isFinite(value)) return String(value).replace('Infinity', 'Inf');
  if (size !== 0 && (size < 1e-6 || size >= 1e18)) return value.toExponential(4);
  return value.toLocaleString('en-US', size >= 1e5 ? {maximumFractionDigits: 1} : {maximumSignificantDigits: 6});
}

const prefixes = ['p', 'n', 'µ', 'm', '', 'k', 'M', 'G', 'T', 'P', 'E'];

// tickFormat returns a function that writes ticks a step apart, all with one prefix and just enough digits.
export function tickFormat(largest, step) {
  const thousands = largest >= 0.01 && largest < 1e4 ? 0 : Math.floor(Math.log10(largest) / 3);
  const prefix = prefixes[thousands + 4];
  const digits = unit => Math.min(Math.max(-Math.floor(Math.log10(step / unit) + 1e-9), 0), 16);
  if (prefix === undefined) return value => (value === 0 ? '0' : value.toExponential(digits(10 ** Math.floor(Math.log10(largest)))));
  const unit = 1000 ** thousands;
  return value => (value === 0 ? '0' : (value / unit).toFixed(digits(unit)) + prefix);
}

const rough = new Intl.NumberFormat('en-US', {notation: 'compact', maximumSignificantDigits: 3});

/** @param {number} n is written as 1.23M */
export const formatRoughly = n => rough.format(n).replace('K', 'k').replace('B', 'G');

/** @param {number} bytes */
export function formatBytes(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toPrecision(3))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** @param {number} seconds */
export function formatSeconds(seconds) {
  if (seconds < 1) return `${(seconds * 1000).toFixed(seconds < 0.001 ? 1 : 0)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${formatCount(Math.round(seconds / 60))} min`;
}
