import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import express from 'express';
import { defineConfig } from 'express-pecan/app';
import { defineCron } from 'express-pecan/plugins';
import helmet from 'helmet';
import { problems, Root } from './controllers/root.js';
import { logRequests } from './logs.js';
import { closeDatabase, db, openDatabase } from './model/database.js';
import { forgetOldKeys } from './model/request-keys.js';
import { ready } from './ready.js';
import { isDev, isProduction, proxies, server, stateDir } from './settings.js';

const swaggerUi = dirname(createRequire(import.meta.url).resolve('swagger-ui-dist/package.json'));

export default defineConfig({
  server,
  stateDir,
  setup: openDatabase,
  teardown: closeDatabase,
  shell: { db },
  plugins: [defineCron({ name: 'forget-old-keys', interval: '0 * * * *', run: forgetOldKeys })],
  cron: { enable: true },

  app: {
    root: new Root('__NAME__'),
    strict: true,
    debug: isDev,
    hooks: [db],
    staticRoot: 'public',
    problems,
    operationIds: 'path',
  },

  // This is the Express app.
  setupApp(app) {
    app.set('trust proxy', proxies);
    app.get('/ready', ready);
    app.use(logRequests);
    app.use(
      helmet({
        contentSecurityPolicy: { directives: { upgradeInsecureRequests: isProduction ? [] : null } },
      }),
    );
    // A client that takes anything gets errors as JSON, even from a route that sends a PDF.
    app.use(({ headers }, _res, next) => {
      if ((headers.accept ?? '*/*') === '*/*') headers.accept = 'application/problem+json, */*';
      next();
    });
    app.use('/docs/assets', express.static(swaggerUi, { index: false }));
  },
});
