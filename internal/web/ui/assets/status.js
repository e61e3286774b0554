// The status page.
import {addCopyButtons} from './copy.js';
import {byId, root} from './dom.js';

for (const address of document.querySelectorAll('.address')) address.textContent = root;
addCopyButtons();
if (byId('counting')) setTimeout(() => location.reload(), 2000);
