import { abort, expose } from 'express-pecan';

const MESSAGES: Record<number, string> = {
  403: 'You may not do that. If you sent a form, reload its page and try again.',
  404: 'There is no such page.',
  500: 'Something went wrong on our side.',
};

/** The pages that `errors` names in pecan.config.ts. */
export class Errors {
  @expose('error.html', { path: ':status', openapi: false })
  show(status: string) {
    return { status, message: MESSAGES[Number(status)] ?? abort(404) };
  }
}
