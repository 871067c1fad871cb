import { expose, redirect, when } from 'express-pecan';
import { addNote, allNotes, Note } from '../model/notes.js';

export class Root {
  @expose('index.html')
  index() {
    return { notes: allNotes() };
  }

  @when('index', 'POST', { body: Note, errorHandler: '/' })
  add(note: Note) {
    addNote(note);
    redirect('/', { status: 303 });
  }

  @expose('error.html', { args: ['status'] })
  error(status: string) {
    return status === '404'
      ? { status: 404, message: 'There is no such page.' }
      : { status: 500, message: 'Something went wrong on our side.' };
  }
}
