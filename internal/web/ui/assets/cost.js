// The cost page. It works without this, too.
import {addCopyButtons} from './copy.js';

addCopyButtons();

// Empty fields stay out of the address.
document.querySelector('form').addEventListener('formdata', ({formData}) => {
  for (const [name, value] of [...formData]) {
    if (value === '') formData.delete(name);
  }
});
