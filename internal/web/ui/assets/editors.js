// The boxes of a page's queries, one below the other.
import {byId} from './dom.js';
import {Editor} from './editor.js';

/** @param {number} place gives A to Z, and then A2 and so on */
export const letterOf = place => String.fromCharCode(65 + place % 26) + (place < 26 ? '' : Math.floor(place / 26) + 1);

export class Editors {
  /** @type {Editor[]} */
  #all = [];
  #lastFocused = 0;

  /**
   * @param {() => void} run runs what is in the boxes
   * @param {() => {start: number, end: number}} view returns the time on show, for look-ups
   */
  constructor(run, view) {
    this.run = run;
    this.view = view;
    this.#append();
    byId('add').onclick = () => this.#append().focus();
    byId('history').onclick = () => (this.at(this.#lastFocused) ?? this.at(0)).offerHistory();
  }

  /** @param {number} place */
  at(place) { return this.#all[place]; }

  get texts() { return this.#all.map(editor => editor.text); }

  /** @param {string[]} texts has at least one */
  set texts(texts) {
    while (this.#all.length < texts.length) this.#append();
    while (this.#all.length > texts.length) {
      this.#all.pop();
      byId('queries').lastElementChild.remove();
    }
    texts.forEach((text, i) => { this.at(i).text = text; });
  }

  close() {
    for (const editor of this.#all) editor.close();
  }

  #append() {
    const place = this.#all.length;
    const letter = letterOf(place);
    const row = byId('query-row').content.firstElementChild.cloneNode(true);
    const part = name => row.querySelector(`.${name}`);
    for (const name of ['expr', 'painted', 'suggestions', 'error']) part(name).id = place === 0 ? name : `${name}-${letter}`;
    part('letter').textContent = letter;
    part('expr').ariaLabel = `PromQL expression ${letter}`;
    part('expr').setAttribute('aria-controls', part('suggestions').id);
    part('expr').onfocus = () => { this.#lastFocused = place; };
    part('remove').ariaLabel = part('remove').title = `Remove query ${letter}`;
    part('remove').onclick = () => {
      this.texts = this.texts.toSpliced(place, 1);
      this.at(Math.max(place - 1, 0)).focus();
      this.run();
    };
    byId('queries').append(row);
    this.#all.push(new Editor(row, this.run, this.view));
    return this.#all.at(-1);
  }
}
