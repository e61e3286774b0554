// Asks the adapter for a page's queries, and why those that give nothing do.
import {call} from './api.js';
import {letterOf} from './editors.js';
import {parseValue} from './numbers.js';

// A selector of a whole job can have tens of thousands of series, and hundreds of megabytes.
export const mostFetched = 1000;

/**
 * @typedef {{label: string, query?: string, start?: number, end?: number}} Fix
 * @typedef {{cause: string, part: string, offset: number, message: string, fix?: Fix}} Finding
 *
 * @typedef {object} Answer
 * @property {number} place is that of its box
 * @property {string} letter is '' if it is the only query
 * @property {string} expr
 * @property {Object<string, string | number>} parameters
 * @property {{resultType: string, result: object[]}} data
 * @property {string[]} warnings
 * @property {string[]} infos
 * @property {boolean} truncated says that it has more series than were fetched
 * @property {boolean} blank says that it has nothing to show
 * @property {string} error is '' unless it has failed
 * @property {Finding[]} [findings]
 */

/**
 * @param {{exprs: string[], all: boolean}} state
 * @param {{start: number, end: number}} view
 * @param {?{start: number, step: number}} grid is null for a table
 * @param {AbortSignal} signal
 * @returns {Promise<Answer[]>} one for each box that is not empty
 */
export function askAll({exprs, all}, view, grid, signal) {
  const times = grid ? {start: grid.start / 1000, end: view.end / 1000, step: `${grid.step}ms`} : {time: view.end / 1000};
  const asked = exprs.map((expr, place) => ({place, expr, letter: exprs.length > 1 ? letterOf(place) : '', parameters: {query: expr, ...times}}));
  return Promise.all(asked.filter(({expr}) => expr.trim() !== '').map(async query => {
    const nothing = {...query, data: {resultType: 'matrix', result: []}, warnings: [], infos: [], truncated: false, blank: false, error: ''};
    try {
      const limit = grid && !all ? mostFetched : 0;
      const {data, warnings = [], infos = []} = await call(grid ? 'query_range' : 'query', {...query.parameters, limit}, signal);
      const others = warnings.filter(text => text !== 'results truncated due to limit');
      const truncated = others.length < warnings.length;
      const blank = grid ? !truncated && !data.result.some(canBeDrawn) : data.result.length === 0;
      return {...nothing, data, warnings: others, infos, truncated, blank};
    } catch (error) {
      signal.throwIfAborted();
      return {...nothing, error: error.message};
    }
  }));
}

const canBeDrawn = ({values = [], histograms}) => histograms !== undefined || values.some(([, value]) => Number.isFinite(parseValue(value)));

/**
 * Gives a blank answer its findings.
 * @param {Answer} answer
 * @param {AbortSignal} signal
 */
export async function explain(answer, signal) {
  try {
    answer.findings = (await call('why_empty', answer.parameters, signal)).data;
  } catch (error) {
    signal.throwIfAborted();
    answer.findings = [{cause: 'undetermined', part: answer.expr, offset: 0, message: `The cause could not be found: ${error.message}`}];
  }
}
