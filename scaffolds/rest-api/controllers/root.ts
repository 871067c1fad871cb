import { abort, expose, secure, type ProblemOptions } from 'express-pecan';
import { openApi } from 'express-pecan/openapi';
import { Accounts, Sessions, user } from './accounts.js';
import { Tasks } from './tasks.js';

/** Every error is JSON in one format, a bug's 500 too. */
export const problems: ProblemOptions = { unexpected: true };

export class Root {
  accounts = new Accounts();
  sessions = new Sessions();
  tasks = secure(new Tasks(), user);

  constructor(readonly title: string) {}

  @expose('json', { openapi: false })
  index() {
    return { name: this.title, docs: '/docs', openapi: '/openapi.json' };
  }

  @expose('docs.html', { openapi: false })
  docs() {
    return { title: this.title };
  }

  @expose('json', { route: 'openapi.json', openapi: false })
  openapi() {
    const description = 'Make an account, sign in, and give the token to **Authorize**.';
    return openApi(this, {
      info: { title: this.title, version: '0.1.0', description },
      servers: [{ url: '/' }],
      strict: true,
      problems,
      operationIds: 'path',
    });
  }

  /** Unknown URLs get JSON too. */
  @expose('json', { openapi: false })
  _default() {
    abort(404);
  }
}
