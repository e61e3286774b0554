// Native histograms as the API gives them: {count, sum, buckets: [[rule, lower, upper, count], …]}.
import {parseValue} from './numbers.js';

// quantile interpolates as histogram_quantile does: by ratio in an exponential bucket, and evenly in any other.
export function quantile(histogram, share) {
  const buckets = histogram.buckets ?? [];
  let rank = share * parseValue(histogram.count);
  for (const [i, bucket] of buckets.entries()) {
    let [lower, upper, count] = bucket.slice(1).map(parseValue);
    if (count <= 0) continue;
    if (rank > count && i < buckets.length - 1) {
      rank -= count;
      continue;
    }
    const part = Math.min(rank / count, 1);
    if (upper === Infinity) return lower;
    if (lower === -Infinity) return upper > 0 ? upper * part : upper;
    if (isExponential(lower, upper)) return lower * (upper / lower) ** part;
    if (lower < 0 && upper > 0 && i === 0) lower = 0;
    return lower + (upper - lower) * part;
  }
  return NaN;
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
