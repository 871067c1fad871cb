// What the app reads from its environment. README.md lists the variables.
import { resolve } from 'node:path';

export const isProduction = process.env.NODE_ENV === 'production';

/** Whether `npm run dev` started the app. */
export const isDev = process.env.npm_lifecycle_event === 'dev';

export const isTest =
  !!(process.env.NODE_TEST_CONTEXT || process.env.VITEST) || /\.test\.\w+$/.test(process.argv[1] ?? '');

/** At 'info', each request gets a line. */
export const logLevel = process.env.LOG_LEVEL ?? (isDev || isTest ? 'warn' : 'info');

export const server = { host: process.env.HOST ?? '127.0.0.1', port: Number(process.env.PORT ?? 8080) };

/** How many proxies stand in front of the app. Express needs this to see the client's address, and HTTPS. */
export const proxies = Number(process.env.PROXIES ?? 0);

/** Holds the embedded database and the queued events. It is outside dist/, which each deployment replaces. */
export const stateDir = resolve(process.env.STATE_DIR ?? '.pecan');

export const databaseUrl = process.env.DATABASE_URL;
