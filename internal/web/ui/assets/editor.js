// The PromQL box: colours, the error's place, the list of suggestions, and help.
import {helpOf, suggest} from './complete.js';
import {byId, element} from './dom.js';
import {recall} from './history.js';
import {describe, errorPosition, tokenize} from './promql.js';

const typingPause = 60;

export class Editor {
  #box;
  #list;
  #painted;
  #error;
  #emptyParts = [];
  #offer = {items: []};
  #chosen = -1;
  #errorAt = -1;
  #lastPress = {};
  // Answers may come out of order, and only that to the latest question counts.
  #question = 0;
  #helpQuestion = 0;

  /**
   * @param {HTMLElement} row has its elements
   * @param {() => void} run is called for Enter
   * @param {() => {start: number, end: number}} view returns the time on show, for look-ups
   */
  constructor(row, run, view) {
    [this.#box, this.#list, this.#painted, this.#error] = ['.expr', '.suggestions', '.painted', '.error'].map(part => row.querySelector(part));
    this.run = run;
    this.view = view;
    this.#box.addEventListener('input', () => this.#changed());
    this.#box.addEventListener('keydown', event => this.#pressed(event));
    this.#box.addEventListener('beforeinput', event => event.inputType === 'insertLineBreak' && this.#breakLine(event));
    this.#box.addEventListener('keyup', () => this.#showHelp());
    this.#box.addEventListener('click', () => { this.close(); this.#showHelp(); });
    this.#box.addEventListener('blur', () => this.close());
    this.#list.addEventListener('mousedown', event => event.preventDefault()); // the box keeps the focus
  }

  get text() { return this.#box.value; }

  set text(text) {
    if (text !== this.text) this.#box.value = text;
    this.#emptyParts = [];
    this.showError('');
    if (this.#box.id === 'expr' || this.#box === document.activeElement) this.#showHelp();
  }

  focus() { this.#box.focus(); }

  showError(message) {
    this.#errorAt = errorPosition(message, this.text);
    this.#error.textContent = message.replace(/^invalid parameter "query": /, '');
    this.#error.hidden = message === '';
    this.#box.setAttribute('aria-invalid', this.#errorAt >= 0);
    this.#paint();
  }

  /** @param {{part: string, offset: number}[]} findings whose offsets count bytes */
  markEmpty(findings) {
    const bytes = new TextEncoder().encode(this.text);
    this.#emptyParts = findings.map(({part, offset}) => {
      const from = new TextDecoder().decode(bytes.slice(0, offset)).length;
      return {from, to: this.text.startsWith(part, from) ? from + part.length : from};
    });
    this.#paint();
  }

  #paint() {
    // The added space gives an error at the very end something to mark, and an empty last line its height.
    const parts = tokenize(this.text).concat({kind: 'space', text: ' ', from: this.text.length, to: Infinity}).map(token => {
      const wrong = token.from <= this.#errorAt && this.#errorAt < token.to;
      const text = wrong && token.kind === 'space' ? token.text.replaceAll(' ', '\u00a0') : token.text;
      const empty = this.#emptyParts.some(({from, to}) => from <= token.from && token.from < to);
      return element(wrong ? 'mark' : 'span', {className: wrong ? '' : token.kind + (empty ? ' empty-part' : '')}, text);
    });
    this.#painted.replaceChildren(...parts);
  }

  #changed() {
    this.#errorAt = -1;
    this.#emptyParts = [];
    this.#paint();
    this.#offer.stale = true;
    const question = ++this.#question;
    setTimeout(() => question === this.#question && this.#complete(false), typingPause);
  }

  async #complete(asked) {
    const question = ++this.#question;
    const offer = await suggest(this.text, this.#box.selectionEnd, this.view(), asked);
    if (question === this.#question) this.#show(offer);
  }

  offerHistory() {
    this.focus();
    this.#question++;
    const items = recall().map(expr => ({label: expr, insert: expr, run: true}));
    this.#show({from: 0, to: this.text.length, items: items.length > 0 ? items : [{label: '', note: 'No queries yet', insert: this.text}]});
  }

  #show(offer) {
    const typed = this.text.slice(offer.from, offer.to);
    const finished = offer.items.length === 1 && offer.items[0].metric && offer.items[0].insert === typed;
    this.#offer = finished ? {items: []} : offer;
    this.#list.replaceChildren(...this.#offer.items.map((item, i) => element(
      'li', {id: `${this.#list.id}-item-${i}`, role: 'option', onclick: () => this.#accept(item)},
      element('code', {}, item.label), element('span', {className: 'soft'}, item.note ?? ''))));
    this.#list.hidden = this.#offer.items.length === 0;
    this.#list.scrollTop = 0;
    this.#box.setAttribute('aria-expanded', !this.#list.hidden);
    this.#choose(-1);
    this.#offer.items.slice(0, 10).forEach((item, i) => this.#addHelp(item, this.#list.children[i]));
  }

  async #addHelp(item, row) {
    const help = item.metric && await helpOf(item.metric);
    if (help) row.lastChild.textContent = help;
  }

  close() {
    this.#question++;
    this.#show({items: []});
  }

  #choose(index) {
    this.#chosen = index;
    [...this.#list.children].forEach((row, i) => row.setAttribute('aria-selected', i === index));
    const row = this.#list.children[index];
    this.#box.setAttribute('aria-activedescendant', row?.id ?? '');
    if (!row) return;
    row.scrollIntoView({block: 'nearest'});
    this.#addHelp(this.#offer.items[index], row);
  }

  async #acceptChosen() {
    const index = Math.max(this.#chosen, 0);
    // Tab may come before the list has caught up with the typing.
    if (this.#offer.stale) await this.#complete(false);
    if (this.#offer.items[index] && !this.#offer.stale) this.#accept(this.#offer.items[index]);
  }

  #accept(item) {
    if (this.#offer.stale) return;
    const {from, to} = this.#offer;
    this.#box.setSelectionRange(from, to);
    // Only execCommand keeps the browser's undo working.
    if (!document.execCommand('insertText', false, item.insert)) this.#box.setRangeText(item.insert, from, to, 'end');
    this.close();
    this.#paint();
    this.#showHelp();
    if (item.more) this.#complete(false);
    if (item.run) this.run();
  }

  // A phone's keyboard may send a line break without saying which key it was.
  #breakLine(event) {
    if (this.#lastPress.shiftKey) return;
    event.preventDefault();
    if (this.#lastPress.key !== 'Enter') this.run();
  }

  #pressed(event) {
    this.#lastPress = event;
    if (event.isComposing) return;
    const count = this.#offer.items.length;
    const {key} = event;
    if (key === 'Enter' && !event.shiftKey && this.#chosen >= 0 && !this.#offer.stale) this.#acceptChosen();
    else if (key === 'Enter' && !event.shiftKey) this.run();
    else if (key === 'Tab' && !event.shiftKey && count > 0) this.#acceptChosen();
    else if (key === 'ArrowDown' && count > 0) this.#choose((this.#chosen + 1) % count);
    else if (key === 'ArrowUp' && count > 0) this.#choose((Math.max(this.#chosen, 0) + count - 1) % count);
    else if (key === 'ArrowUp' && this.#box.selectionEnd === 0) this.offerHistory();
    else if (key === ' ' && event.ctrlKey) this.#complete(true);
    else {
      if (['Escape', 'ArrowLeft', 'ArrowRight', 'Home', 'End'].includes(key)) this.close();
      return;
    }
    event.preventDefault();
  }

  // The help is on the name at the cursor, or else on the nearest metric.
  async #showHelp() {
    const question = ++this.#helpQuestion;
    const cursor = this.#box.selectionEnd;
    const distance = token => Math.max(token.from - cursor, cursor - token.to, 0);
    const [token] = tokenize(this.text)
      .filter(t => t.kind === 'metric' || (t.kind === 'function' && distance(t) === 0))
      .sort((a, b) => distance(a) - distance(b));
    await new Promise(resolve => setTimeout(resolve, 3 * typingPause));
    if (question !== this.#helpQuestion) return;
    const help = token && (token.kind === 'metric' ? await helpOf(token.text) : describe(token.text));
    if (question === this.#helpQuestion) byId('help').replaceChildren(...(help ? [element('code', {}, token.text), ` ${help}`] : []));
  }
}
