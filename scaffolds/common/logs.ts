// Each line of the log is JSON. A request's lines, and those of the workers that it sets off, have its id.
import { randomUUID } from 'node:crypto';
import { DrizzleQueryError } from 'drizzle-orm';
import { onReport } from 'express-pecan';
import { pino } from 'pino';
import { pinoHttp } from 'pino-http';
import { logLevel } from './settings.js';

/** Drizzle's error lists the query's values, and PostgreSQL's may quote them. They can be secrets. */
function withoutValues(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  if (!(error instanceof DrizzleQueryError))
    return {
      type: error.name,
      message: error.message,
      stack: error.stack,
      cause: withoutValues(error.cause),
    };
  const { code, constraint, message } = Object(error.cause) as Record<string, string | undefined>;
  return {
    type: 'DrizzleQueryError',
    // The codes that begin with 22 are about a value.
    message: code?.startsWith('22') ? 'A value does not fit its column.' : message,
    code,
    constraint,
    query: error.query,
    stack: error.stack?.replace(error.message, 'Failed query'),
  };
}

export const log = pino({ level: logLevel, serializers: { err: withoutValues } });

/** It leaves out the headers and the query, which may hold tokens. */
export const logRequests = pinoHttp({
  logger: log,
  genReqId: (_req, res) => String(res.setHeader('X-Request-Id', randomUUID()).getHeader('X-Request-Id')),
  customProps: (req) => ({ requestId: req.id }),
  wrapSerializers: false,
  serializers: {
    req: ({ method, originalUrl }) => ({ method, path: originalUrl.split('?')[0] }),
    res: ({ statusCode }) => ({ statusCode }),
    err: withoutValues,
  },
});

onReport((err, { what, context }) => log.error({ err, requestId: context?.req.id }, what));
