import express from 'express';
import { uploads } from 'express-pecan';
import { defineConfig } from 'express-pecan/app';
import helmet from 'helmet';
import { Root } from './controllers/root.js';
import { logRequests } from './logs.js';
import { closeDatabase, db, openDatabase } from './model/database.js';
import { ready } from './ready.js';
import { checkCsrf, sessionHelpers, sessions } from './session.js';
import { isDev, isProduction, proxies, server, stateDir } from './settings.js';

export default defineConfig({
  server,
  stateDir,
  setup: openDatabase,
  teardown: closeDatabase,
  shell: { db },

  app: {
    root: new Root(),
    strict: true,
    debug: isDev,
    hooks: [db],
    // Any error that is not an HTTP error is logged, and is a 500, whatever status another service gave it.
    problems: { unexpected: true },
    // The CSRF check needs the form's fields, so both kinds of form are parsed ahead of it.
    use: [
      express.urlencoded(),
      uploads({ limits: { fileSize: '5mb', files: 1, textSize: '100kb' } }),
      checkCsrf,
    ],
    staticRoot: 'public',
    templateVars: { siteName: '__NAME__', ...sessionHelpers },
    errors: { 401: '/errors/401', 403: '/errors/403', 404: '/errors/404', 500: '/errors/500' },
  },

  // This is the Express app. A plain route that you add here needs `checkCsrf` and `db.run` of its own.
  setupApp(app) {
    app.set('trust proxy', proxies);
    app.get('/ready', ready);
    app.use(logRequests);
    app.use(
      helmet({
        contentSecurityPolicy: { directives: { upgradeInsecureRequests: isProduction ? [] : null } },
      }),
    );
    app.use(sessions());
  },
});
