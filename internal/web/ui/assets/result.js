// Shows the answers to a page's queries as one graph or one table, with what is said about them.
import {mostFetched} from './answers.js';
import {Chart} from './chart.js';
import {download, graphCSV, tableCSV} from './csv.js';
import {Cursor} from './cursor.js';
import {byId, element} from './dom.js';
import {describeBlank} from './findings.js';
import {markLegend, showLegend, toggled} from './legend.js';
import {colourLines, darkScheme, highest, toLines} from './lines.js';
import {formatCount, formatSeconds, plural} from './numbers.js';
import {isHidden} from './state.js';
import {ordered, showTable, toRows} from './table.js';
import {formatDuration, formatTime} from './time.js';

// More lines than this are a blur.
const mostDrawn = 100;

export class Result {
  #chart = new Chart();
  #cursor;
  /** @type {import('./answers.js').Answer[]} */
  #answers = [];
  // At most one of these is set: {view, grid, lines, listed}, or the rows.
  #graph = null;
  #rows = null;
  #colours = new Map();

  // state returns the current state. Of the actions, adjust changes a part of it that needs no new query.
  constructor(state, {adjust, change, zoom, applyFix}) {
    this.state = state;
    this.adjust = adjust;
    this.applyFix = applyFix;
    this.#cursor = new Cursor(this.#chart, zoom);
    byId('zoom-out').onclick = () => this.#cursor.scale(2);
    byId('csv').onclick = () => this.#download();
    const listWith = changes => {
      adjust(changes);
      this.#list();
      byId('plot').focus();
    };
    byId('unhide').onclick = () => listWith({hide: [], only: [], filter: ''});
    byId('draw-all').onclick = () => (this.#answers.some(answer => answer.truncated) ? change : listWith)({all: true});
    byId('filter').oninput = () => {
      adjust({filter: byId('filter').value});
      this.#list();
    };
    darkScheme.addEventListener('change', () => this.#list());
  }

  // inUse says that a refresh would take something from under the user's hands.
  get inUse() {
    const selection = getSelection();
    return this.#cursor.dragging || (!selection.isCollapsed && ['table', 'legend', 'empty', 'notes'].some(id => byId(id).contains(selection.anchorNode)));
  }

  // showMessage puts some elements in place of a result.
  showMessage(...parts) {
    this.#graph = this.#rows = null;
    byId('graph').hidden = byId('summary').hidden = byId('capped').hidden = true;
    for (const id of ['notes', 'legend', 'table']) byId(id).replaceChildren();
    byId('empty').replaceChildren(...parts);
  }

  /** @param {string} problem is why a refresh has failed */
  showStale(problem) {
    byId('stale')?.remove();
    byId('notes').prepend(element('p', {id: 'stale', className: 'notice bad'}, `This is not up to date, as the last refresh failed: ${problem}`));
  }

  // showNotes shows the warnings, and why queries give nothing: in place of the result if there is none.
  showNotes() {
    const notes = (kind, className) => this.#answers.flatMap(answer => answer[kind].map(
      text => element('p', {className}, answer.letter ? `${answer.letter}: ${text}` : text)));
    const all = [...notes('warnings', 'notice warn'), ...notes('infos', 'notice')];
    if (this.#graph && this.#answers.some(({data}) => data.result.some(one => one.histograms))) {
      all.push(element('p', {className: 'notice'}, 'Each native histogram is drawn as its median and its 90th and 99th percentile. The table shows its buckets.'));
    }
    const blanks = this.#answers.filter(answer => answer.blank).flatMap(answer => describeBlank(answer, this.applyFix));
    if (this.#graph || this.#rows) all.unshift(...blanks);
    else this.showMessage(...(blanks.length > 0 ? [element('p', {}, 'There is nothing to show.'), ...blanks] : []));
    byId('notes').replaceChildren(...all);
  }

  /**
   * @param {import('./answers.js').Answer[]} answers
   * @param {{start: number, end: number}} view
   * @param {?{start: number, step: number, count: number}} grid is null for instant queries
   * @param {number} milliseconds is the time that they took
   * @param {boolean} isRefresh keeps the colours, and the place in the legend and the table
   */
  show(answers, view, grid, milliseconds, isRefresh) {
    const filled = answers.filter(({blank, error}) => !blank && !error);
    this.#answers = answers;
    this.#graph = grid && filled.length > 0 ? {view, grid, lines: filled.flatMap(answer => toLines(answer, grid))} : null;
    this.#rows = !grid && filled.length > 0 ? filled.flatMap(toRows) : null;
    this.showNotes();
    if (filled.length === 0) return;
    const at = time => formatTime(time, this.state().zone).slice(0, 19);
    const count = grid ? filled.reduce((sum, {data}) => sum + data.result.length, 0) : this.#rows.length;
    const series = `${formatCount(count)} series in ${formatSeconds(milliseconds / 1000)}`;
    byId('took').textContent = grid
      ? `${series} · ${plural(grid.count, 'step')} of ${formatDuration(grid.step)} from ${at(view.start)}`
      : `${series} · at ${at(view.end)}`;
    byId('took').ariaLive = isRefresh ? 'off' : 'polite';
    if (!isRefresh) this.#colours.clear();
    for (const id of isRefresh ? ['empty'] : ['empty', 'legend', 'table']) byId(id).replaceChildren();
    byId('graph').hidden = !grid;
    byId('summary').hidden = false;
    if (isRefresh && grid) this.#cursor.keptThrough(() => this.#list());
    else this.#list();
  }

  #filtered(series) {
    const words = this.state().filter.toLowerCase().split(/\s+/);
    return series.filter(({name}) => words.every(word => name.toLowerCase().includes(word)));
  }

  #unhidden(lines) { return lines.filter(line => !isHidden(this.state(), line.key)); }
  #visibleRows() { return ordered(this.#filtered(this.#rows), this.state().order); }

  #list() {
    byId('filter').value = this.state().filter;
    if (this.#rows) {
      showTable(this.#visibleRows(), this.state(), order => {
        this.adjust({order});
        this.#list();
      });
    }
    if (!this.#graph) return;
    const {all, only} = this.state();
    const matching = this.#filtered(this.#graph.lines);
    const within = new Set(highest(matching, all ? Infinity : mostDrawn));
    const listed = matching.filter(line => within.has(line) || only.includes(line.key));
    this.#graph.listed = listed;
    this.#colours = colourLines(listed, this.#colours);
    this.#showCaps(listed.length, matching.length);
    showLegend(listed, this.state, {
      toggle: (line, alone) => {
        this.adjust(toggled(this.state(), line.key, alone));
        markLegend(this.state());
        this.#draw();
      },
      point: line => (line && !isHidden(this.state(), line.key) ? this.#cursor.emphasize(line) : this.#cursor.clear()),
    });
    this.#draw();
  }

  /** @type {(drawn: number, of: number) => void} */
  #showCaps(drawn, of) {
    const sentences = this.#answers.filter(answer => answer.truncated).map(
      ({letter}) => `${letter || 'The query'} has more than ${formatCount(mostFetched)} series, and only the first ${formatCount(mostFetched)} were fetched.`);
    if (drawn < of) sentences.push(`The ${formatCount(drawn)} highest of ${formatCount(of)} series are drawn.`);
    byId('capped').hidden = sentences.length === 0;
    byId('capped').firstChild.textContent = sentences.join(' ');
  }

  #draw() {
    const {view, grid, listed} = this.#graph;
    const visible = this.#unhidden(listed);
    byId('unhide').hidden = visible.length === listed.length && this.state().filter === '';
    this.#cursor.clear();
    this.#chart.show({start: view.start, end: view.end, zone: this.state().zone, grid, lines: visible});
  }

  #download() {
    download(this.#graph ? graphCSV(this.#unhidden(this.#filtered(this.#graph.lines)), this.#graph.grid) : tableCSV(this.#visibleRows()));
  }
}
