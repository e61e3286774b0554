// Reading a chart's values and zooming it, by pointer and by keyboard.
import {blank, themeColour} from './chart.js';
import {byId, element, swatch} from './dom.js';
import {colourOf} from './lines.js';
import {formatValue, plural} from './numbers.js';
import {formatTime} from './time.js';

const tooltipRows = 8;
// A shorter drag is a click.
const minDrag = 6;

const clamp = (n, low, high) => Math.min(Math.max(n, low), high);

export class Cursor {
  #plot = byId('plot');
  #canvas = byId('cursor');
  #tooltip = byId('tooltip');
  #dragFrom = null;
  // The step and the line being read.
  #index = null;
  #line = null;

  // zoom is told a new start and end.
  constructor(chart, zoom) {
    this.chart = chart;
    this.zoom = zoom;
    const on = (type, handle) => this.#plot.addEventListener(type, event => this.chart.box && handle(event));
    on('pointerdown', event => this.#press(event));
    on('pointermove', event => this.#move(event));
    on('pointerup', event => this.#release(event));
    on('pointerleave', event => event.pointerType === 'touch' || this.clear());
    on('pointercancel', () => this.clear());
    on('blur', () => this.clear());
    on('dblclick', () => this.scale(2));
    on('keydown', event => this.#pressKey(event));
  }

  clear() {
    this.#dragFrom = this.#index = this.#line = null;
    this.#tooltip.hidden = true;
    blank(this.#canvas);
  }

  get dragging() { return this.#dragFrom !== null; }

  /** @param {() => void} redraw changes the chart, after which the same place is read again */
  keptThrough(redraw) {
    const [index, key] = [this.#index, this.#line?.key];
    redraw();
    const {grid, lines} = this.chart.scene;
    if (index !== null) this.#read(Math.min(index, grid.count - 1), lines.find(line => line.key === key));
  }

  // emphasize draws one line over all others, faded.
  emphasize(line) {
    const {left, top, width, height} = this.chart.box;
    const pen = blank(this.#canvas);
    pen.globalAlpha = 0.7;
    pen.fillStyle = themeColour('--card');
    pen.fillRect(left, top - 2, width + 2, height + 4);
    pen.globalAlpha = 1;
    this.chart.drawLine(pen, line, 2);
  }

  scale(factor) {
    const {start, end} = this.chart.scene;
    const middle = this.#index === null ? (start + end) / 2 : this.chart.timeOf(this.#index);
    this.zoom(middle - (middle - start) * factor, middle + (end - middle) * factor);
  }

  #placeOf(event) {
    const {left, top} = this.#plot.getBoundingClientRect();
    const {box} = this.chart;
    return {x: clamp(event.clientX - left, box.left, box.left + box.width), y: event.clientY - top};
  }

  #press(event) {
    if (event.button !== 0) return;
    this.#plot.setPointerCapture(event.pointerId);
    this.#dragFrom = this.#placeOf(event).x;
    this.#move(event);
  }

  #move(event) {
    const {x, y} = this.#placeOf(event);
    const {grid, lines} = this.chart.scene;
    if (this.#dragFrom !== null && Math.abs(x - this.#dragFrom) >= minDrag) {
      this.#drawDrag(x);
      return;
    }
    const index = clamp(Math.round((this.chart.timeAt(x) - grid.start) / grid.step), 0, grid.count - 1);
    const distance = line => Math.abs(this.chart.y(line.values[index]) - y);
    const drawn = lines.filter(line => Number.isFinite(line.values[index]));
    this.#read(index, drawn.reduce((nearest, line) => (distance(line) < distance(nearest) ? line : nearest), drawn[0]));
  }

  #drawDrag(x) {
    const pen = blank(this.#canvas);
    pen.globalAlpha = 0.18;
    pen.fillStyle = themeColour('--accent');
    pen.fillRect(this.#dragFrom, this.chart.box.top, x - this.#dragFrom, this.chart.box.height);
    this.#tooltip.hidden = true;
  }

  #release(event) {
    const from = this.#dragFrom;
    const {x} = this.#placeOf(event);
    this.#dragFrom = null;
    if (from === null || Math.abs(x - from) < minDrag) return;
    this.clear();
    this.zoom(this.chart.timeAt(Math.min(from, x)), this.chart.timeAt(Math.max(from, x)));
  }

  #pressKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const last = this.chart.scene.grid.count - 1;
    const index = this.#index ?? last;
    const stride = this.#index === null ? 0 : event.shiftKey ? 20 : 1;
    const neighbour = offset => {
      const lines = this.#linesAt(index);
      return lines[clamp(lines.indexOf(this.#line) + offset, 0, lines.length - 1)];
    };
    const action = {
      ArrowLeft: () => this.#read(Math.max(index - stride, 0), this.#line),
      ArrowRight: () => this.#read(Math.min(index + stride, last), this.#line),
      Home: () => this.#read(0, this.#line),
      End: () => this.#read(last, this.#line),
      ArrowUp: () => this.#read(index, neighbour(-1)),
      ArrowDown: () => this.#read(index, neighbour(1)),
      '+': () => this.scale(0.5),
      '=': () => this.scale(0.5),
      '-': () => this.scale(2),
      Escape: () => this.clear(),
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  // The lines that have a value at a step, the highest first.
  #linesAt(index) {
    const height = line => (Number.isNaN(line.values[index]) ? -Infinity : line.values[index]);
    return this.chart.scene.lines.filter(line => line.present[index]).sort((a, b) => height(b) - height(a) || 0);
  }

  #read(index, wanted) {
    const {chart} = this;
    const lines = this.#linesAt(index);
    const line = lines.includes(wanted) ? wanted : lines[0];
    this.#index = index;
    this.#line = line;
    const x = chart.x(chart.timeOf(index));
    const pen = blank(this.#canvas);
    pen.fillStyle = themeColour('--soft');
    pen.fillRect(Math.round(x), chart.box.top, 1, chart.box.height);
    if (line) {
      chart.drawLine(pen, line, 2.5);
      pen.beginPath();
      pen.arc(x, chart.y(line.values[index]), 4, 0, 2 * Math.PI);
      pen.fill();
    }
    this.#fillTooltip(index, lines, line);
    this.#placeTooltip(x, line ? chart.y(line.values[index]) || 0 : 0);
  }

  #fillTooltip(index, lines, nearest) {
    const {zone} = this.chart.scene;
    const first = clamp(lines.indexOf(nearest) - tooltipRows / 2, 0, Math.max(lines.length - tooltipRows, 0));
    const rows = lines.slice(first, first + tooltipRows).map(line => element(
      'div', {className: line === nearest ? 'row nearest' : 'row'},
      swatch(colourOf(line)), element('span', {className: 'series'}, `${line.query.letter} ${line.short}`.trim()), element('b', {}, formatValue(line.values[index]))));
    const note = lines.length === 0 ? 'No value here' : lines.length > tooltipRows ? `and ${plural(lines.length - tooltipRows, 'other')}` : '';
    const time = formatTime(this.chart.timeOf(index), zone) + (zone === 'utc' ? ' UTC' : '');
    this.#tooltip.replaceChildren(element('b', {}, time), ...rows, element('div', {className: 'row'}, note));
    this.#tooltip.hidden = false;
  }

  #placeTooltip(x, y) {
    const {style, offsetWidth, offsetHeight} = this.#tooltip;
    const {clientWidth, clientHeight} = this.#plot;
    const beside = x > clientWidth / 2 ? x - offsetWidth - 14 : x + 14;
    style.left = `${clamp(beside, 0, clientWidth - offsetWidth)}px`;
    style.top = `${Math.max(y > clientHeight / 2 ? y - offsetHeight - 14 : y + 14, 0)}px`;
  }
}
