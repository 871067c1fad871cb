import type { RequestHandler } from 'express';
import { isShuttingDown } from 'express-pecan/app';
import { db } from './model/database.js';

/** Tells a load balancer whether to send requests here. It waits for a connection, as they would. */
export const ready: RequestHandler = async (_req, res) => {
  const answers = () => db.run((tx) => tx.execute('select 1')).then(Boolean, () => false);
  res.sendStatus(!isShuttingDown() && (await answers()) ? 200 : 503);
};
