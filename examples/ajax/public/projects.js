const form = document.querySelector('form');
const output = document.querySelector('output');

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  try {
    const response = await fetch(`/projects/?${new URLSearchParams(new FormData(form))}`);
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.detail);
    output.className = '';
    output.textContent = `${answer.name}, written in ${answer.language}`;
  } catch (error) {
    output.className = 'error';
    output.textContent = error.message;
  }
});
