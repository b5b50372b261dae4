// Starts the page, and asks for the token whenever the server wants one.
import { Board } from './board.js';
import { byId, show } from './dom.js';
import { follow, token } from './server-link.js';

/** Resolves once a token has been entered. The form is never submitted, so the token reaches no URL. */
function logIn(refused: boolean): Promise<void> {
  const form = byId<HTMLFormElement>('login');
  const field = byId<HTMLInputElement>('token');
  show(byId('login-error'), refused ? 'The server refused that token.' : '');
  document.body.classList.add('locked');
  form.hidden = false;
  field.focus();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      token.set(field.value.trim(), byId<HTMLInputElement>('remember').checked);
      field.value = '';
      form.hidden = true;
      document.body.classList.remove('locked');
      resolve();
    };
  });
}

byId('logout').addEventListener('click', () => {
  token.forget();
  location.reload();
});

const board = new Board();
for (;;) {
  byId('logout').hidden = token.get() === null;
  await follow((event) => board.hear(event));
  const refused = token.get() !== null;
  token.forget();
  byId('logout').hidden = true;
  await logIn(refused);
}
