import type { Driver } from '../drivers.js';
import { outsideRequests } from '../own-scope.js';
import { suspend } from '../suspend.js';
import { refusal, repeatUntilAnswered } from './pool.js';

interface Selecting {
  selectNoFrom(select: (builder: { val(value: number): { as(name: string): unknown } }) => unknown): {
    compile(): { sql: string };
    execute(): Promise<unknown>;
  };
}

interface Builder {
  setAccessMode(mode: 'read only'): Builder;
  execute(work: (handle: Selecting) => Promise<void>): Promise<unknown>;
}

type Kysely = Selecting & { transaction(): Builder };

function selectOne(db: Selecting): ReturnType<Selecting['selectNoFrom']> {
  return db.selectNoFrom((builder) => builder.val(1).as('one'));
}

export function kyselyDriver(given: unknown): Driver<unknown> {
  const db = Object(given) as Kysely;
  // Kysely's dialect is private, but PostgreSQL can be recognised by its `$1` parameters.
  if (!('selectNoFrom' in db) || !selectOne(db).compile().sql.includes('$1'))
    throw refusal('kysely', 'a Kysely for PostgreSQL');
  return async (write) => {
    const builder = write ? db.transaction() : db.transaction().setAccessMode('read only');
    const begun = await suspend<Selecting>((work) => outsideRequests(() => builder.execute(work)));
    const probe = (): Promise<unknown> => selectOne(begun.handle).execute();
    return {
      handle: begun.handle,
      // The probe fails if an earlier statement has failed. Not every version of Kysely notices that in the commit.
      commit: () => probe().then(begun.commit),
      rollback: () => repeatUntilAnswered(probe).then(begun.rollback),
    };
  };
}
