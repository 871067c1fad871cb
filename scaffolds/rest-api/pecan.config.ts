import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import express from 'express';
import { defineConfig } from 'express-pecan/app';
import { problems, Root } from './controllers/root.js';

const swaggerUi = dirname(createRequire(import.meta.url).resolve('swagger-ui-dist/package.json'));

export default defineConfig({
  server: { host: process.env.HOST ?? '127.0.0.1', port: Number(process.env.PORT ?? 8080) },
  // Queued events are kept here. It is outside dist/, which each deployment replaces.
  stateDir: resolve(process.env.STATE_DIR ?? '.pecan'),
  app: { root: new Root('__NAME__'), strict: true, problems },
  setupApp(app) {
    app.use('/docs/assets', express.static(swaggerUi, { index: false }));
  },
});
