// What is on show, as a CSV file.
import {element} from './dom.js';

// text keeps a spreadsheet from taking a label for a formula.
function text(value) {
  const safe = /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${safe.replaceAll('"', '""')}"`;
}

const number = value => String(value).replace(/^\+/, '').replace('Infinity', 'Inf');
const time = milliseconds => new Date(Math.round(milliseconds)).toISOString();

// graphCSV has a row for each step and a column for each line. A gap is an empty cell.
export function graphCSV(lines, grid) {
  const rows = [['time', ...lines.map(line => text(line.name))]];
  for (let i = 0; i < grid.count; i++) {
    rows.push([time(grid.start + i * grid.step), ...lines.map(line => (line.present[i] ? number(line.values[i]) : ''))]);
  }
  return rows;
}

// tableCSV has a row for each sample and a column for each label. Several queries get one for their letters.
export function tableCSV(series) {
  const names = [...new Set(series.flatMap(({metric}) => Object.keys(metric)))].sort();
  const cell = (value, isText) => (typeof value !== 'string' ? text(JSON.stringify(value)) : isText ? text(value) : number(value));
  const rows = [[...(series[0]?.letter ? ['query'] : []), ...names.map(text), 'time', 'value']];
  for (const {letter, type, metric, samples} of series) {
    const labels = names.map(name => (Object.hasOwn(metric, name) ? text(metric[name]) : ''));
    for (const [seconds, value] of samples) rows.push([...(letter ? [letter] : []), ...labels, time(seconds * 1000), cell(value, type === 'string')]);
  }
  return rows;
}

export function download(rows) {
  const href = URL.createObjectURL(new Blob(rows.map(row => `${row.join(',')}\r\n`), {type: 'text/csv;charset=utf-8'}));
  element('a', {href, download: 'query.csv'}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
