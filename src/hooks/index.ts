export {
  afterCommit,
  afterRollback,
  transactional,
  type TransactionalOptions,
} from '../controllers/transactional.js';
export { context, type Context } from '../request/context.js';
export { onReport, type Report } from '../request/on-report.js';
export { abort, isHttpError, redirect, type HttpError } from '../core/http-errors.js';
export { PecanHook, type Hook } from './hook.js';
export { hooks } from './hooks.js';
export type { Isolation, Retry } from '../controllers/metadata.js';
export type {
  AdapterOptions,
  RunOptions,
  TransactionCallbacks,
  TransactionFunctions,
  TransactionOptions,
  TransactionSettings,
  TransactionTiming,
} from '../transactions/options.js';
export type { TransactionStats } from '../transactions/database.js';
export { idempotency, type Idempotency, type IdempotencyOptions } from '../controllers/idempotency.js';
export { TransactionHook } from '../transactions/transaction-hook.js';
export { transactionsFor, type TransactionAdapters } from '../transactions/transactions-for.js';
