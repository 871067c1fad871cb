import { resolve } from 'node:path';
import { defineConfig } from 'express-pecan/app';
import { Root } from './controllers/root.js';

export default defineConfig({
  server: { host: process.env.HOST ?? '127.0.0.1', port: Number(process.env.PORT ?? 8080) },
  // Queued events are kept here. It is outside dist/, which each deployment replaces.
  stateDir: resolve(process.env.STATE_DIR ?? '.pecan'),
  app: {
    root: new Root(),
    strict: true,
    staticRoot: 'public',
    templatePath: 'templates',
    templateVars: { siteName: '__NAME__' },
    errors: { 404: '/error/404', 500: '/error/500' },
  },
});
