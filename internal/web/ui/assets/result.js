// Shows an answer as a graph or a table, with what is said about it.
import {Chart} from './chart.js';
import {download, graphCSV, tableCSV} from './csv.js';
import {Cursor} from './cursor.js';
import {byId, element} from './dom.js';
import {markLegend, showLegend, toggled} from './legend.js';
import {darkScheme, toLines} from './lines.js';
import {formatCount, plural} from './numbers.js';
import {isHidden} from './state.js';
import {ordered, showTable, toRows} from './table.js';
import {formatDuration, formatTime} from './time.js';

export class Result {
  #chart = new Chart();
  #cursor;
  // One of these is set: {view, grid, lines, shared}, or {rows, type}.
  #graph = null;
  #table = null;

  // state returns the current state. adjust changes a part of it that needs no new query.
  constructor(state, adjust, zoom) {
    this.state = state;
    this.adjust = adjust;
    this.#cursor = new Cursor(this.#chart, zoom);
    byId('zoom-out').onclick = () => this.#cursor.scale(2);
    byId('csv').onclick = () => this.#download();
    byId('show-all').onclick = () => {
      adjust({hide: [], only: [], filter: ''});
      this.#list();
      byId('plot').focus();
    };
    byId('filter').oninput = () => {
      adjust({filter: byId('filter').value});
      this.#list();
    };
    darkScheme.addEventListener('change', () => this.#list());
  }

  // showMessage puts some elements in place of a result.
  showMessage(...parts) {
    this.#graph = this.#table = null;
    byId('graph').hidden = byId('summary').hidden = true;
    for (const id of ['notes', 'legend', 'table']) byId(id).replaceChildren();
    byId('empty').replaceChildren(...parts);
  }

  showNotes({warnings = [], infos = []}) {
    byId('notes').replaceChildren(
      ...warnings.map(text => element('p', {className: 'notice warn'}, text)),
      ...infos.map(text => element('p', {className: 'notice'}, text)));
  }

  // show takes an answer that has series. grid is null for an instant query.
  show(answer, view, grid, milliseconds) {
    const {result} = answer.data;
    const at = time => formatTime(time, this.state().zone).slice(0, 19);
    const took = milliseconds < 1000 ? `${Math.round(milliseconds)} ms` : `${(milliseconds / 1000).toFixed(1)} s`;
    this.#graph = grid && {view, ...toLines(result, grid)};
    this.#table = grid ? null : {rows: toRows(answer.data), type: answer.data.resultType};
    const series = `${formatCount(grid ? result.length : this.#table.rows.length)} series in ${took}`;
    byId('took').textContent = grid
      ? `${series} · ${plural(grid.count, 'step')} of ${formatDuration(grid.step)} from ${at(view.start)}`
      : `${series} · at ${at(view.end)}`;
    const infos = [...answer.infos ?? []];
    if (grid && result.some(one => one.histograms)) {
      infos.push('Each native histogram is drawn as its median and its 90th and 99th percentile. The table shows its buckets.');
    }
    this.showNotes({warnings: answer.warnings, infos});
    for (const id of ['empty', 'legend', 'table']) byId(id).replaceChildren();
    byId('graph').hidden = !grid;
    byId('summary').hidden = false;
    this.#list();
  }

  #filtered(series) {
    const words = this.state().filter.toLowerCase().split(/\s+/);
    return series.filter(({name}) => words.every(word => name.toLowerCase().includes(word)));
  }

  #visibleLines() { return this.#filtered(this.#graph.lines).filter(line => !isHidden(this.state(), line.key)); }
  #visibleRows() { return ordered(this.#filtered(this.#table.rows), this.state().order); }

  #list() {
    byId('filter').value = this.state().filter;
    if (this.#table) {
      showTable(this.#visibleRows(), this.#table.type === 'matrix', this.state(), order => {
        this.adjust({order});
        this.#list();
      });
    }
    if (!this.#graph) return;
    showLegend(this.#filtered(this.#graph.lines), this.#graph.shared, this.state, {
      toggle: (line, alone) => {
        this.adjust(toggled(this.state(), line.key, alone));
        markLegend(this.state());
        this.#draw();
      },
      point: line => (line && !isHidden(this.state(), line.key) ? this.#cursor.emphasize(line) : this.#cursor.clear()),
    });
    this.#draw();
  }

  #draw() {
    const {view, grid, lines} = this.#graph;
    const visible = this.#visibleLines();
    byId('show-all').hidden = visible.length === lines.length;
    this.#cursor.clear();
    this.#chart.show({start: view.start, end: view.end, zone: this.state().zone, grid, lines: visible});
  }

  #download() {
    download(this.#graph ? graphCSV(this.#visibleLines(), this.#graph.grid) : tableCSV(this.#visibleRows(), this.#table.type === 'string'));
  }
}
