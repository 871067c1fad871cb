import { shareClass } from '../core/share-class.js';

/**
 * Routes by HTTP method to `getAll`, `getOne`, `get`, `new`, `edit`, `getDelete`, `post`, `put`,
 * `patch`, `delete`, `head` and `options`, and to the actions in `_customActions = { checkout: ['POST'] }`.
 * @example
 * class Books extends RestController {
 *   @expose('json') getOne(id: string) { return shelf.find(id); }
 * }
 */
export class RestController {
  static {
    shareClass(this, 'RestController');
  }
}
