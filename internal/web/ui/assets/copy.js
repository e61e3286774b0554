// A button on each snippet that copies it.
import {button} from './dom.js';

async function copy(snippet, trigger) {
  const range = document.createRange();
  range.selectNodeContents(snippet);
  range.setEndBefore(trigger);
  try {
    await navigator.clipboard.writeText(range.toString());
    trigger.textContent = 'Copied';
  } catch {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    getSelection().removeAllRanges();
    getSelection().addRange(range);
    trigger.textContent = document.execCommand('copy') ? 'Copied' : 'Selected';
  }
  setTimeout(() => { trigger.textContent = 'Copy'; }, 1500);
}

export function addCopyButtons() {
  for (const snippet of document.querySelectorAll('.copyable')) {
    snippet.append(button('Copy', event => copy(snippet, event.currentTarget), 'copy'));
  }
}
