// Transfers between accounts, in both forms and both begin modes, under the faults that each request asks for.
import { context, expose, hooks, pecanRouter, TransactionHook } from 'express-pecan';
import createError from 'http-errors';
import onFinished from 'on-finished';
import { pooledDatabase, turns } from '../support/pooled-database.js';

export function openBank(express, fault) {
  const balances = Array(10).fill(1000);
  let transfers = 0;
  const planOf = (req = context().req) => JSON.parse(req.headers['x-plan']);
  const store = ([account, amount]) => {
    balances[account] += amount;
    if (amount > 0) transfers++;
  };
  const database = pooledDatabase({ size: 3, planOf, store, fault });

  const routes = express.Router().use((req, res, next) => {
    const { timeoutAt } = planOf(req);
    if (timeoutAt !== undefined)
      turns(timeoutAt).then(() => onFinished.isFinished(res) || next(createError(503)));
    next();
  });
  for (const form of ['functions', 'callback']) {
    for (const begin of ['request', 'method']) {
      const db = new TransactionHook({ ...database[form], begin });
      const move = async ({ from, to, amount, pause }) => {
        await db.current().write([from, -amount]);
        await turns(pause);
        await db.current().write([to, amount]);
      };
      const transfer = async () => {
        const plan = planOf();
        await Promise.all([
          move(plan),
          plan.throwAt !== undefined && turns(plan.throwAt).then(() => Promise.reject(createError(402))),
        ]);
        return { id: plan.id };
      };
      const branch = express.Router().use(hooks([db]), pecanRouter({ method: expose('json', transfer) }));
      routes.use(
        `/${form}/${begin}`,
        branch.post('/plain', async (_req, res) => res.json(await transfer())),
      );
    }
  }
  return {
    routes,
    inUse: database.inUse,
    total: () => balances.reduce((sum, balance) => sum + balance),
    transfers: () => transfers,
  };
}
