// The answer to an instant query, as a table.
import {button, byId, element} from './dom.js';
import {bucketText, quantile} from './histogram.js';
import {formatCount, formatValue, parseValue} from './numbers.js';
import {seriesName} from './promql.js';
import {formatTime} from './time.js';

const rowsAtOnce = 500;
// Of a range vector's samples, a row shows this many. The CSV has all.
const samplesShown = 100;

// toRows gives each series of an answer as {letter, type, metric, name, samples: [[seconds, text or histogram], …]}.
export function toRows({letter, data: {resultType: type, result}}) {
  const named = name => ({letter, type, name: `${letter} ${name}`.trim()});
  if (type === 'scalar' || type === 'string') return [{...named(type), metric: {}, samples: [result]}];
  return result.map(({metric, value, histogram, values = [], histograms = []}) => ({
    ...named(seriesName(metric)), metric,
    samples: type === 'vector' ? [value ?? histogram] : values.concat(histograms).sort((a, b) => a[0] - b[0]),
  }));
}

export function ordered(rows, order) {
  const size = ({samples}) => {
    const [, value] = samples.at(-1);
    const number = parseValue(value.count ?? value);
    return Number.isNaN(number) ? -Infinity : number;
  };
  return order === '' ? rows : rows.toSorted((a, b) => (size(a) - size(b) || 0) * (order === 'up' ? 1 : -1));
}

const summary = histogram => `count ${histogram.count}, sum ${formatValue(parseValue(histogram.sum))}`;

function histogramCell(histogram) {
  const buckets = histogram.buckets ?? [];
  const most = Math.max(...buckets.map(bucket => parseValue(bucket[3])));
  const bars = buckets.map(bucket => {
    const bar = element('i', {title: bucketText(bucket)});
    bar.style.height = `${100 * parseValue(bucket[3]) / most}%`;
    return bar;
  });
  if (buckets.length === 0) return [summary(histogram)];
  return [
    `${summary(histogram)}\np50 ${formatValue(quantile(histogram, 0.5))}, p99 ${formatValue(quantile(histogram, 0.99))}`,
    element('div', {className: 'buckets'}, ...bars),
    element('details', {}, element('summary', {}, `${buckets.length} buckets`), buckets.map(bucketText).join('\n')),
  ];
}

function valueCell(samples, timed, zone) {
  if (!timed) return typeof samples[0][1] === 'string' ? [samples[0][1]] : histogramCell(samples[0][1]);
  const lines = samples.slice(-samplesShown).map(([time, value]) =>
    `${typeof value === 'string' ? value : summary(value)} @ ${formatTime(Math.round(time * 1000), zone)}`);
  if (samples.length > samplesShown) lines.unshift(`${formatCount(samples.length - samplesShown)} earlier ones are in the CSV`);
  return [lines.join('\n')];
}

// showTable shows as many rows as it did before, and at least rowsAtOnce. reorder is told the order that a click asks for.
export function showTable(rows, {zone, order}, reorder) {
  const body = element('tbody');
  const more = button('', () => addRows());
  const addRows = () => {
    for (const row of rows.slice(body.rows.length, body.rows.length + rowsAtOnce)) {
      body.append(element('tr', {},
        element('td', {className: 'name'}, row.name), element('td', {className: 'value'}, ...valueCell(row.samples, row.type === 'matrix', zone))));
    }
    more.textContent = `Show more of ${formatCount(rows.length)}`;
    more.hidden = body.rows.length === rows.length;
  };
  const before = Math.min(byId('table').querySelector('tbody')?.rows.length ?? 0, rows.length);
  do addRows(); while (body.rows.length < before);
  const sort = button(`Value${{up: ' ↑', down: ' ↓', '': ''}[order]}`, () => {
    reorder({'': 'down', down: 'up', up: ''}[order]);
    byId('sort').focus();
  });
  sort.id = 'sort';
  const head = element('thead', {}, element('tr', {}, element('th', {className: 'name'}, 'Series'), element('th', {}, sort)));
  byId('table').replaceChildren(element('table', {}, head, body), more);
}
