import { CronPlugin, EventWorker, type PecanEvent } from 'express-pecan/plugins';
import { transactions } from './model/database.js';
import type { Book } from './model/schemas.js';

export class SalesReport extends CronPlugin {
  name = 'sales-report';

  interval() {
    return '0 * * * *';
  }

  async run(start: Date, end: Date) {
    const { rows } = await transactions.run(
      (transaction) => transaction.sql<{ sold: number }>`
        select count(*)::int as sold from orders where placed >= ${start} and placed < ${end}`,
    );
    console.log(`Sold ${rows[0]?.sold} book(s) from ${start.toISOString()} to ${end.toISOString()}.`);
  }
}

export class LowStockNotice extends EventWorker {
  name = 'low-stock-notice';

  handle({ subResource, resourceAfter }: PecanEvent) {
    const book = subResource === 'books' ? (resourceAfter as Book | null) : null;
    if (book && book.stock < 2)
      console.log(`Low stock: ${book.stock} left of ${JSON.stringify(book.title)}.`);
  }
}
