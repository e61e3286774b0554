// Calls to the adapter's API.
import {root} from './dom.js';

// call posts a form, as request does.
export const call = (path, parameters = {}, signal = undefined) => request(path, {method: 'POST', body: new URLSearchParams(parameters), signal});

/**
 * Returns the answer's envelope, or throws an Error with the server's words.
 * @param {string} path
 * @param {RequestInit} options
 */
export async function request(path, options) {
  let response;
  try {
    response = await fetch(`${root}/api/v1/${path}`, options);
  } catch (error) {
    throw options.signal?.aborted ? error : new Error('The adapter cannot be reached.');
  }
  const text = await response.text();
  let answer;
  try {
    answer = JSON.parse(text);
  } catch {
    throw new Error(`${response.status} ${response.statusText}: ${text.slice(0, 300)}`);
  }
  if (answer.status !== 'success') throw new Error(answer.error ?? `${response.status} ${response.statusText}`);
  return answer;
}

const keptLookUps = 100;
const lookUpLife = 60_000;
const lookUps = new Map();

// lookUp is call for completion: answers are kept for a while, and a failure gives null.
export function lookUp(path, parameters = {}) {
  const key = path + JSON.stringify(parameters);
  const known = lookUps.get(key);
  if (known && Date.now() - known.at < lookUpLife) return known.data;
  if (lookUps.size >= keptLookUps) lookUps.delete(lookUps.keys().next().value);
  const data = call(path, parameters).then(answer => answer.data, () => {
    lookUps.delete(key);
    return null;
  });
  lookUps.set(key, {at: Date.now(), data});
  return data;
}

// valuesPath escapes a label's name as Prometheus does for paths.
export function valuesPath(name) {
  if (/^[a-zA-Z_]\w*$/.test(name) && !name.startsWith('U__')) return `label/${name}/values`;
  const escape = c => (c === '_' ? '__' : `_${c.codePointAt(0).toString(16)}_`);
  return `label/U__${name.replace(/[^a-zA-Z0-9]|^\d/gu, escape)}/values`;
}
