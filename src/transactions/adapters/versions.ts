import { versionBelow } from '../../core/manifests.js';
import { warn } from '../../core/warnings.js';

/** The contract's tests run on each of these. */
const LOWEST = {
  '@electric-sql/pglite': '0.3.0',
  '@prisma/client': '7.0.0',
  'better-sqlite3': '13.0.0',
  'drizzle-orm': '0.30.6',
  knex: '2.4.0',
  kysely: '0.27.0',
  mysql2: '3.6.0',
  pg: '8.11.0',
  sequelize: '6.32.0',
  typeorm: '0.3.17',
};

/** A package that an adapter works with. */
export type LibraryName = keyof typeof LOWEST;

/** An older version may well work, and applications already run on some, so it is not refused. */
export function warnIfOld(name: LibraryName): void {
  const version = versionBelow(name, LOWEST[name]);
  if (version)
    warn({
      code: 'PECAN_OLD_VERSION',
      message: `${name} ${version} is installed, and transactionsFor is tested only from ${LOWEST[name]} on. A failed request may be stored in part. Upgrade ${name}.`,
    });
}
