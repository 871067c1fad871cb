import { jsonify, requireContentType } from 'express-pecan';
import { defineConfig } from 'express-pecan/app';
import { openApi } from 'express-pecan/openapi';
import { Root } from './controllers/root.js';
import { transactions } from './model/database.js';
import { LowStockNotice, SalesReport } from './plugins.js';

const root = new Root();
const started = new Date();

export default defineConfig({
  server: { port: Number(process.env.PORT ?? 8080) },
  app: {
    root,
    strict: true,
    staticRoot: 'public',
    errors: { 404: '/notfound', 500: '/error' },
    hooks: [transactions],
    uploads: { limits: { fileSize: '2mb', files: 1 } },
  },
  requestViewer: process.env.NODE_ENV !== 'production' && { blacklist: ['/style.css', '/favicon.ico'] },

  // The Express app's own middlewares and plain routes.
  setupApp(app) {
    app.use(jsonify());
    app.use('/api', requireContentType('application/json'));
    app.get('/health', (_req, res) => res.json({ started, uptimeNs: process.hrtime.bigint() }));
    app.get('/openapi.json', (_req, res) =>
      res.json(openApi(root, { title: 'Bookstore', version: '1.0.0', strict: true })),
    );
  },

  plugins: [new SalesReport(), new LowStockNotice()],
  cron: { enable: true },
  notifications: { enable: true },
  stateDir: process.env.STATE_DIR,
});
