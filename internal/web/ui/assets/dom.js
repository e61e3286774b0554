// Small helpers for the document. Elements are made from text, never from markup.

export const byId = id => document.getElementById(id);

// element('a', {href: '…'}, 'text', child). Properties with a dash, and role, are attributes.
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes('-') || name === 'role') made.setAttribute(name, value);
    else made[name] = value;
  }
  made.append(...children);
  return made;
}

export const button = (text, onclick, className = '') => element('button', {type: 'button', onclick, className}, text);

export function swatch(colour) {
  const made = element('i', {className: 'swatch'});
  made.style.background = colour;
  return made;
}

// The address of the adapter as the browser sees it, with a proxy's prefix and without credentials.
export const root = location.origin + location.pathname.replace(/\/[^/]*$/, '');
