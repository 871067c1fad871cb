import { PecanError } from '../core/errors.js';
import { checkValue } from '../core/options.js';
import { addMetadata } from './metadata.js';
import { aMiddlewareList, flatten, type Middlewares } from './middlewares.js';

/**
 * Makes a function to expose, which runs `(req, res, next)` handlers as an Express route does.
 * @example post = expose({}, fromExpress(upload.single('file'), createIssue));
 */
export function fromExpress(...handlers: Middlewares): (...ids: unknown[]) => never {
  checkValue('fromExpress: the handlers', handlers, aMiddlewareList);
  const expressHandlers = flatten(handlers);
  if (expressHandlers.length === 0)
    throw new PecanError('PECAN_INVALID_OPTION', 'fromExpress needs a handler.');

  // The router runs the handlers, and never calls this.
  function fromExpress(): never {
    throw new PecanError(
      'PECAN_INVALID_CONTROLLER',
      'What fromExpress returns cannot be called. Give it straight to expose, and put any wrapper around the handlers.',
    );
  }
  return addMetadata(fromExpress, { expressHandlers });
}
