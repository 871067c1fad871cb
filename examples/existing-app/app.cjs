// An Express app adopts a controller tree: CommonJS, no decorators, no build step.
const express = require('express');
const { abort, expose, pecanRouter, RestController } = require('express-pecan');

const app = express();
app.use(express.json());
app.get('/', (req, res) => res.send('The old home page'));

const notes = ['Buy pecans'];

class Notes extends RestController {
  getAll = expose('json', () => notes);
  getOne = expose('json', (id) => (/^\d+$/.test(id) && notes[id]) || abort(404, 'No such note'));
  post = expose('json', { args: ['text'], status: 201 }, (text) => ({ id: notes.push(text) - 1 }));
}

app.use('/api', pecanRouter({ notes: new Notes() }, { strict: true }));

// What the tree does not match still gets here.
app.get('/api/version', (req, res) => res.json({ version: 1 }));

const server = app.listen(process.env.PORT ?? 8080, '127.0.0.1', () => {
  console.log(`Serving on http://127.0.0.1:${server.address().port}`);
});
