// Mongoose's models join the request's transaction without being given it.
import express from 'express';
import { abort, context, hooks, transactionsFor } from 'express-pecan';
import { startPlugins } from 'express-pecan/plugins';
import { MongoClient } from 'mongodb';
import { describe, expect, onTestFinished, test } from 'vitest';
import { checkTypes, EXAMPLES, runExample } from '../support/docs.js';
import { tempFolder } from '../support/files.js';
import { appOf, eventually, listen, signal } from '../support/http.js';
import {
  connectMongoose,
  documents,
  failPoint,
  MONGOOSES,
  open,
  serve,
  server,
  stored,
  useMongodb,
} from './databases/mongodb.js';
import { checkStore } from './store.js';

useMongodb();

describe.each(Object.keys(MONGOOSES))('%s', (name) => {
  test('an unchanged route is all or nothing, from the first request after start-up', async () => {
    await server.ask((db) => Promise.all(['users', 'posts', 'logs'].map((one) => db.dropCollection(one))));
    const { mongoose, connection } = connectMongoose(name);
    const { Schema } = mongoose;
    const user = { type: Schema.Types.ObjectId, ref: 'User' };
    const Log = connection.model('Log', new Schema({ title: String }));
    const User = connection.model(
      'User',
      new Schema({ name: { type: String, unique: true }, posts: Number }),
    );
    const schema = new Schema({ title: { type: String, index: true }, author: user, editor: user });
    const Post = connection.model(
      'Post',
      schema.post('save', ({ title }) => Log.create({ title })),
    );

    const host = appOf(express.json(), hooks([transactionsFor.mongoose(connection)]));
    host.post('/posts', async ({ body: { title, status } }, res) => {
      const [author, editor] = await User.create([{ name: `${title} 1` }, { name: `${title} 2` }]);
      await Promise.all([Post.create({ title, author, editor }), Log.insertMany([{ title }])]);
      const post = await Post.findOne({ title }).populate(['author', 'editor']);
      post.author.posts = (await Post.aggregate([{ $match: { title } }])).length;
      await post.author.save();
      await Log.bulkWrite([{ insertOne: { document: { title } } }]);
      res.status(status).json([post.author.posts, post.editor.name]);
    });
    const app = await listen(host);
    const post = (title, status) =>
      app
        .post('/posts')
        .send({ title, status })
        .expect(status, [1, `${title} 2`]);
    await Promise.all([post('kept', 201), post('lost', 422)]);

    const users = (await documents('users')).map((one) => [one.name, one.posts]);
    expect(users.sort()).toEqual([
      ['kept 1', 1],
      ['kept 2', undefined],
    ]);
    const titles = [...(await documents('posts')), ...(await documents('logs'))].map(({ title }) => title);
    expect(titles).toEqual(['kept', 'kept', 'kept', 'kept']);
  });

  test("models and loaded documents work in an action, at the response's end and in a worker", async () => {
    const { db, entries, insert } = open(name);
    const worker = { name: 'worker', handle: () => insert(4).then(() => db.run(() => insert(5))) };
    const plugins = await startPlugins({ plugins: [worker], stateDir: tempFolder() });
    onTestFinished(() => plugins.stop());
    async function save() {
      await insert(1);
      const loaded = await entries.findById(1);
      db.afterCommit(() => Promise.all([loaded.set({ count: 7 }).save(), insert(2)]));
      context().res.on('finish', () => insert(3));
      return 'ok';
    }
    await (await serve(db, { save }, { more: [plugins.hook] })).post('/save').expect(200);
    await eventually(async () => expect(await stored()).toEqual([1, 2, 3, 4, 5]));
    expect((await documents())[0].count).toBe(7);
  });

  test.each([
    [200, {}, [1, 2]],
    [500, { errorCode: 8 }, []],
  ])('work that begins during the commit shares its fate (%i)', async (status, failure, ids) => {
    const { db, insert } = open(name);
    await failPoint('commitTransaction', 1, { blockConnection: true, blockTimeMS: 100, ...failure });
    const tried = signal();
    async function eager() {
      await insert(1);
      context().res.send('ok');
      await insert(2).catch(() => {});
      tried.fire();
    }
    await (await serve(db, { eager })).post('/plain/eager').expect(status);
    await tried;
    expect(await stored()).toEqual(ids);
  });

  test('a write that is not awaited is stored, though the transaction has had no command', async () => {
    const { db, insert } = open(name);
    const tried = signal();
    function track() {
      insert(1).then(tried.fire, tried.fire);
      return 'ok';
    }
    await (await serve(db, { track })).post('/track').expect(200);
    expect(await tried).toBeUndefined();
    expect(await stored()).toEqual([1]);
  });

  test('work that may be repeated cannot save a document that it did not load', async () => {
    const { db, entries, insert } = open(name, { retry: true });
    await insert(1);
    async function loadUser(req, _res, next) {
      req.user = await entries.findById(1);
      next();
    }
    const pay = () => context().req.user.set({ count: 7 }).save().then(String);
    const app = await serve(db, { pay }, { first: [loadUser] });
    await app.post('/pay').expect(500);
    const user = (await entries.findById(1)).set({ count: 8 });
    await expect(db.run(() => user.save())).rejects.toThrow('Load it there');
    await expect(db.run(() => entries.bulkSave([user]))).rejects.toThrow('Load it there');
    expect(await documents()).toEqual([{ _id: 1, __v: 0 }]);
    const made = [
      new entries({ _id: 2 }),
      await entries.create({ _id: 3 }),
      ...(await entries.insertMany([{ _id: 4 }])),
    ];
    for (const one of made) await expect(db.run(() => one.save())).rejects.toThrow('Load it there');
    await expect(db.run(() => entries.create(user))).rejects.toThrow('Load it there');
    await expect(db.run(() => entries.insertOne(made[0]))).rejects.toThrow('Load it there');
    await db.run(() => made[0].save({ session: null }));

    await db.run(() => user.save(), { retry: false });
    expect((await documents())[0].count).toBe(8);
    await app.post('/plain/pay').expect(200);
    expect((await documents())[0].count).toBe(7);
  });

  test('a document with a field called db is saved, and guarded, like any other', async () => {
    const { db, entries } = open(name, { retry: true });
    const Tenant = entries.db.model('Tenant', new entries.base.Schema({ db: String }));
    const [named, unnamed] = await Tenant.create([{ db: 'one' }, {}]);
    await named.set({ db: 'two' }).save();
    await expect(db.run(() => unnamed.save())).rejects.toThrow('Load it there');
    expect((await Tenant.findById(named.id)).db).toBe('two');
  });

  test('work that may be repeated saves each document that it loaded or made', async () => {
    const { db, entries, insert } = open(name, { retry: true });
    await Promise.all([1, 2, 3, 4].map((id) => insert(id)));
    const Link = entries.db.model('Link', new entries.base.Schema({ to: { type: Number, ref: 'Entry' } }));
    async function saveAll() {
      await Link.create({ to: 4 });
      const own = [
        await entries.findById(1),
        await entries.findByIdAndUpdate(2, { count: 0 }),
        ...(await Array.fromAsync(entries.find({ _id: 3 }).cursor())),
        (await Link.findOne().populate('to')).to,
        await entries.create({ _id: 5 }),
        await new entries({ _id: 6 }).save(),
        ...(await entries.insertMany([{ _id: 7 }])),
        entries.hydrate(await entries.findById(7).lean()),
      ];
      for (const one of own) await one.set({ count: 9 }).save();
      return 'ok';
    }
    await (await serve(db, { saveAll })).post('/saveAll').expect(200);
    expect((await documents()).map(({ count }) => count)).toEqual(Array(7).fill(9));
  });

  test('a cursor that is opened after a rollback fails with an error', async () => {
    const { db, entries } = open(name);
    const [answered, tried] = [signal(), signal()];
    function late() {
      void answered.then(() => entries.find().cursor().next()).then(tried.fire, tried.fire);
      abort(409);
    }
    await (await serve(db, { late })).post('/late').expect(409);
    answered.fire();
    expect(await tried).toMatchObject({ code: 'PECAN_NO_TRANSACTION' });
  });

  test("the application's own connection.transaction stays a transaction of its own", async () => {
    const { db, entries, insert } = open(name);
    async function mixed() {
      await insert(1);
      await entries.db.transaction(() => insert(2));
      await insert(3);
      abort(409);
    }
    await (await serve(db, { mixed })).post('/mixed').expect(409);
    expect(await stored()).toEqual([2]);
  });

  test('mistakes are named at start-up, with the fix', () => {
    const mongoose = new MONGOOSES[name].Mongoose();
    expect(() => transactionsFor.mongoose(mongoose.connection)).toThrow("set('transactionAsyncLocalStorage'");
    expect(() => transactionsFor.mongoose(mongoose)).toThrow('mongoose.connection');
    expect(() => transactionsFor.mongodb(mongoose.connection)).toThrow('transactionsFor.mongoose');
    expect(() => transactionsFor.mongoose(new MongoClient(server.url))).toThrow('a connection');
  });
});

test("the guide's app runs", async () => {
  const example = EXAMPLES.find(({ title }) => title === 'docs/guides/mongodb.md 1');
  await checkTypes(example);
  await runExample(example, { DATABASE_URL: server.url });
});

test("the guide's collection of keys answers 20 identical requests with one call", () =>
  checkStore('mongoose', server.url, 'mongodb.md 2'));
