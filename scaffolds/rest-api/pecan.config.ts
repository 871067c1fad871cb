import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import express from 'express';
import { defineConfig } from 'express-pecan/app';
import helmet from 'helmet';
import { problems, Root } from './controllers/root.js';
import { closeDatabase, db, migrateDatabase } from './model/database.js';
import { forgetOldKeys } from './model/request-keys.js';
import { isDev, isProduction, proxies, server, stateDir } from './settings.js';

const swaggerUi = dirname(createRequire(import.meta.url).resolve('swagger-ui-dist/package.json'));

export default defineConfig({
  server,
  stateDir,
  setup: migrateDatabase,
  teardown: closeDatabase,
  shell: { db },
  plugins: [forgetOldKeys],
  cron: { enable: true },

  app: {
    root: new Root('__NAME__'),
    strict: true,
    debug: isDev,
    hooks: [db],
    staticRoot: 'public',
    problems,
  },

  // This is the Express app.
  setupApp(app) {
    app.set('trust proxy', proxies);
    app.use(
      helmet({
        contentSecurityPolicy: { directives: { upgradeInsecureRequests: isProduction ? [] : null } },
      }),
    );
    app.use('/docs/assets', express.static(swaggerUi, { index: false }));
  },
});
