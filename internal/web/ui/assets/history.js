// The queries that were run in this browser, the latest first.
import {root} from './dom.js';

const key = `dexor-adapter history ${root}`;
const kept = 100;

export function recall() {
  try {
    return JSON.parse(localStorage.getItem(key)).filter(expr => typeof expr === 'string');
  } catch {
    return [];
  }
}

export function remember(expr) {
  try {
    localStorage.setItem(key, JSON.stringify([expr, ...recall().filter(other => other !== expr)].slice(0, kept)));
  } catch {
    // The browser's storage is off or full.
  }
}
