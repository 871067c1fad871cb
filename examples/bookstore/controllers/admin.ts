import { abort, expose, redirect, SecureController, when } from 'express-pecan';
import { BookForm } from '../model/schemas.js';
import { authors, books, covers } from '../model/shelf.js';
import { isStaff } from './staff.js';

export class Admin extends SecureController {
  override checkPermissions() {
    return isStaff();
  }

  @expose('admin.html')
  async index() {
    return { authors: await authors.all() };
  }

  @when('index', 'POST', {
    body: BookForm,
    errorHandler: '/admin/',
    fillForm: true,
    status: 303,
    summary: 'Add a book with its cover',
  })
  async add(form: BookForm) {
    if (!(await authors.find(form.authorId))) abort(400, 'No such author');
    const id = await books.add(form.authorId, form);
    if (form.cover) await covers.save(id, form.cover);
    redirect(`/books/${id}/`, { status: 303 });
  }
}
