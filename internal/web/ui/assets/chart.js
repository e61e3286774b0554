// Draws lines on a canvas.
import {timeTicks, valueAxis} from './axes.js';
import {byId} from './dom.js';
import {colourOf, darkScheme} from './lines.js';

const font = '12px system-ui, sans-serif';
// Drawing goes on over several frames, so that the page keeps answering.
const frameTime = 20;
// Beyond this many lines they are one pixel thin, which is many times faster.
const fewLines = 30;

export const themeColour = name => getComputedStyle(document.documentElement).getPropertyValue(name);

// blank clears a canvas and fits it to the screen's pixels.
export function blank(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext('2d', {willReadFrequently: true}); // in software, where the time it takes can be measured
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = 'round';
  return pen;
}

export class Chart {
  #canvas = byId('lines');
  #frame = 0;
  // What is on show: {start, end, zone, grid, lines}, and the box and the values that it spans.
  scene = null;
  box = null;
  axis = null;

  constructor() {
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
    darkScheme.addEventListener('change', () => this.#draw());
  }

  show(scene) {
    this.scene = scene;
    this.#draw();
  }

  x(time) { return this.box.left + (time - this.scene.start) / (this.scene.end - this.scene.start) * this.box.width; }
  y(value) { return this.box.top + (this.axis.high - value) / (this.axis.high - this.axis.low) * this.box.height; }
  timeAt(x) { return this.scene.start + (x - this.box.left) / this.box.width * (this.scene.end - this.scene.start); }
  timeOf(index) { return this.scene.grid.start + index * this.scene.grid.step; }

  #draw() {
    cancelAnimationFrame(this.#frame);
    if (!this.scene || this.#canvas.clientWidth === 0) return;
    const pen = blank(this.#canvas);
    this.#drawAxes(pen);
    const {lines} = this.scene;
    const width = lines.length > fewLines ? 1 / devicePixelRatio : 1.5;
    let next = 0;
    const drawSome = () => {
      const until = performance.now() + frameTime;
      while (next < lines.length && performance.now() < until) {
        this.drawLine(pen, lines[next++], width);
        if (next % 16 === 0) pen.getImageData(0, 0, 1, 1); // or the browser would put the work off
      }
      this.#canvas.setAttribute('aria-busy', next < lines.length);
      if (next < lines.length) this.#frame = requestAnimationFrame(drawSome);
    };
    drawSome();
  }

  #drawAxes(pen) {
    const {clientWidth, clientHeight} = this.#canvas;
    const {start, end, zone, lines} = this.scene;
    pen.font = font;
    this.axis = valueAxis(lines, Math.max(clientHeight / 60, 2));
    const left = Math.ceil(Math.max(...this.axis.ticks.map(tick => pen.measureText(tick.text).width))) + 10;
    const box = {left, top: 10, width: clientWidth - left - 6, height: clientHeight - 34};
    this.box = box;
    const rule = themeColour('--faint');
    const ink = themeColour('--soft');
    pen.textAlign = 'right';
    pen.textBaseline = 'middle';
    for (const {at, text} of this.axis.ticks) {
      pen.fillStyle = rule;
      pen.fillRect(left, Math.round(this.y(at)), box.width, 1);
      pen.fillStyle = ink;
      pen.fillText(text, left - 8, this.y(at));
    }
    pen.textAlign = 'center';
    for (const {at, text} of timeTicks(start, end, Math.max(box.width / 70, 2), zone)) {
      pen.fillStyle = rule;
      pen.fillRect(Math.round(this.x(at)), box.top, 1, box.height);
      pen.fillStyle = ink;
      if (this.x(at) + pen.measureText(text).width / 2 <= clientWidth) pen.fillText(text, this.x(at), clientHeight - 9);
    }
  }

  // A gap breaks the line, and a value between two gaps is a dot.
  drawLine(pen, line, width) {
    const {values} = line;
    const left = this.x(this.timeOf(0));
    const spacing = this.x(this.timeOf(1)) - left;
    pen.strokeStyle = pen.fillStyle = colourOf(line);
    pen.lineWidth = width;
    pen.beginPath();
    for (let i = 0; i < values.length; i++) {
      if (!Number.isFinite(values[i])) continue;
      const x = left + i * spacing;
      const y = this.y(values[i]);
      if (Number.isFinite(values[i - 1])) pen.lineTo(x, y);
      else if (Number.isFinite(values[i + 1])) pen.moveTo(x, y);
      else pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
    pen.stroke();
  }
}
