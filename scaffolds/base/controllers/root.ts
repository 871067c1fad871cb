import { desc } from 'drizzle-orm';
import { expose, redirect, when } from 'express-pecan';
import { z } from 'zod';
import { db } from '../model/database.js';
import { Text } from '../model/fields.js';
import { notes } from '../model/tables.js';
import { flash } from '../session.js';
import { Errors } from './errors.js';

const Note = z.object({
  text: Text.min(1, 'Write something first.').max(200, 'Keep it to 200 characters.'),
});

export class Root {
  errors = new Errors();

  @expose('index.html')
  async index() {
    return { notes: await db.current().select().from(notes).orderBy(desc(notes.id)).limit(20) };
  }

  @when('index', 'POST', { body: Note, errorHandler: '/', fillForm: true })
  async add(note: z.infer<typeof Note>) {
    await db.current().insert(notes).values(note);
    flash('Your note is saved.');
    redirect('/');
  }
}
