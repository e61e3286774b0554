// Native histograms as the API gives them: {count, sum, buckets: [[rule, lower, upper, count], …]}.
import {parseValue} from './numbers.js';

// quantile interpolates as histogram_quantile does: by ratio in an exponential bucket, and evenly in any other.
// Like it, it counts from the nearer end, which decides a rank that falls between two buckets.
export function quantile(histogram, share) {
  const buckets = histogram.buckets ?? [];
  const fromTop = share >= 0.5;
  const rank = (fromTop ? 1 - share : share) * parseValue(histogram.count);
  let passed = 0;
  for (let n = 0; n < buckets.length; n++) {
    const i = fromTop ? buckets.length - 1 - n : n;
    const count = parseValue(buckets[i][3]);
    passed += count;
    if (passed < rank && n < buckets.length - 1) continue;
    const beyond = Math.max(passed - rank, 0) / count;
    return within(parseValue(buckets[i][1]), parseValue(buckets[i][2]), fromTop ? beyond : 1 - beyond, i === 0);
  }
  return NaN;
}

function within(lower, upper, part, isFirst) {
  if (upper === Infinity) return lower;
  if (isFirst && lower < 0 && upper > 0) return upper * part;
  if (lower === -Infinity) return upper;
  return isExponential(lower, upper) ? lower * (upper / lower) ** part : lower + (upper - lower) * part;
}

// The answer does not give the schema. An exponential bucket's bounds are in the ratio 2^(2^n), and powers of it.
function isExponential(lower, upper) {
  const width = Math.abs(Math.log2(upper / lower));
  const isWhole = n => Math.abs(n - Math.round(n)) < 1e-6;
  return lower * upper > 0 && isWhole(Math.log2(width)) && isWhole(Math.log2(Math.abs(upper)) / width);
}

export function bucketText([rule, lower, upper, count]) {
  const bound = text => String(Number(parseValue(text).toPrecision(4))).replace('Infinity', 'Inf');
  return `${rule === 1 || rule === 3 ? '[' : '('}${bound(lower)}, ${bound(upper)}${rule === 0 || rule === 3 ? ']' : ')'}: ${count}`;
}
