// The page of rules: its filter.

/**
 * Shows the rules that have every word, and the groups that have such a rule.
 * @param {string} text
 */
function filter(text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  for (const group of document.querySelectorAll('.group')) {
    const name = group.querySelector('h2').textContent;
    for (const rule of group.querySelectorAll('.rule')) {
      const all = `${name} ${rule.textContent}`.toLowerCase();
      rule.hidden = !words.every(word => all.includes(word));
    }
    group.hidden = words.length > 0 && !group.querySelector('.rule:not([hidden])');
  }
}

const field = document.getElementById('filter');
field?.addEventListener('input', () => filter(field.value));
