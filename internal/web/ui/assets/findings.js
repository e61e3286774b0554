// Shows why queries give nothing.
import {button, element} from './dom.js';

/**
 * @param {import('./answers.js').Answer} answer is blank
 * @param {(answer: import('./answers.js').Answer, fix: import('./answers.js').Fix) => void} applyFix
 * @returns {HTMLElement[]}
 */
export function describeBlank(answer, applyFix) {
  const card = (part, ...rest) => element('div', {className: 'finding notice warn'},
    element('p', {}, element('b', {}, answer.letter ? `${answer.letter} gives nothing: ` : ''), element('code', {}, part)), ...rest);
  if (!answer.findings) return [card(answer.expr, element('p', {}, 'Looking for the cause…'))];
  if (answer.findings.length === 0) return [card(answer.expr, element('p', {}, 'It has something to show by now. Run it again.'))];
  return answer.findings.map(({part, message, fix}) => card(part, element('p', {}, message), ...(fix ? [button(fix.label, () => applyFix(answer, fix))] : [])));
}
