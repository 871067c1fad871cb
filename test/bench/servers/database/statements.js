// What both servers ask of PostgreSQL, and how a transaction is written by hand.
export const findBook = async (db, id) =>
  (await db.query('select id, title, year from books where id = $1', [id])).rows[0];

export const addOrder = async (db, { title, year }) =>
  (await db.query('insert into orders values ($1, $2) returning *', [title, year])).rows[0];

export const findBooksOf = async (db, author) =>
  (await db.query('select * from books where author = $1 order by id', [author])).rows;

export async function inTransaction(pool, begin, work) {
  const client = await pool.connect();
  try {
    await client.query(begin);
    const result = await work(client);
    await client.query('commit');
    return result;
  } catch (error) {
    await client.query('rollback');
    throw error;
  } finally {
    client.release();
  }
}
