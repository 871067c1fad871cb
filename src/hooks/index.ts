export {
  afterCommit,
  afterRollback,
  transactional,
  type TransactionalOptions,
} from '../controllers/transactional.js';
export { context, type Context } from '../core/context.js';
export { abort, redirect } from '../core/http-errors.js';
export { PecanHook, type Hook } from './hook.js';
export { hooks } from './hooks.js';
export type {
  TransactionCallbacks,
  TransactionFunctions,
  TransactionOptions,
} from './transaction-drivers.js';
export { TransactionHook } from './transaction-hook.js';
