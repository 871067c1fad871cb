import { abort, expose } from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import { Tasks } from './tasks.js';

export class Root {
  tasks = new Tasks();

  constructor(readonly title: string) {}

  @expose('json')
  index() {
    return { name: this.title, tasks: '/tasks', openapi: '/openapi.json' };
  }

  @expose('json', { route: 'openapi.json' })
  openapi() {
    return openApi(this, { title: this.title, version: '0.1.0' });
  }

  /** Unknown URLs get JSON too. */
  @expose('json')
  _default() {
    abort(404);
  }
}
