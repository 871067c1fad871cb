import { STATUS_CODES } from 'node:http';
import { abort, context, expose, isHttpError } from 'express-pecan';

const MESSAGES: Record<number, string> = {
  401: 'Sign in to see this page.',
  403: 'You may not do that.',
  404: 'There is no such page.',
  500: 'Something went wrong on our side.',
};

/** The pages that `errors` names in pecan.config.ts. */
export class Errors {
  @expose('error.html', { path: ':status', openapi: false })
  show(status: string) {
    const usual = MESSAGES[Number(status)] ?? abort(404);
    // A refusal may give a reason, as abort(403, 'Not your list') does. A 500's reason is never shown.
    const error = context().original?.error;
    const hasReason =
      isHttpError(error) &&
      error.expose &&
      error.status < 500 &&
      error.message !== STATUS_CODES[error.status];
    return { status, message: hasReason ? error.message : usual };
  }
}
