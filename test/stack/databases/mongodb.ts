// What the MongoDB tests share: a replica set, and a hook for each library on it.
import { expose, hooks, transactionsFor } from 'express-pecan';
import { MongoClient } from 'mongodb';
import mongoose9 from 'mongoose';
import mongoose8 from 'mongoose8';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished } from 'vitest';
import { appOf, captureReports, eventually, listen, routerOf } from '../../support/http.js';
import { launchMongodb } from '../../support/mongodb.js';

export const MONGOOSES = { 'Mongoose 8': mongoose8, 'Mongoose 9': mongoose9 };
export const NAMES = ['the driver', ...Object.keys(MONGOOSES)];

export let server;
export let reports;

/** Call it once at the top of a file. */
export function useMongodb() {
  beforeAll(async () => {
    server = await launchMongodb();
    await server.ask((db) => db.createCollection('entries'));
  });
  afterAll(() => server.remove());
  beforeEach(async () => {
    reports = captureReports();
    await server.ask((db) => db.collection('entries').deleteMany());
  });
}

export const documents = (name = 'entries') =>
  server.ask((db) => db.collection(name).find().sort({ _id: 1 }).toArray());

export const stored = async () => (await documents()).map(({ _id }) => _id);

export const noneIsOpen = () =>
  eventually(async () => expect((await server.admin({ serverStatus: 1 })).transactions.currentOpen).toBe(0));

/** Has the server fail the next `times` of the application's commands with this name. */
export async function failPoint(command, times, data) {
  onTestFinished(() => server.admin({ configureFailPoint: 'failCommand', mode: 'off' }));
  await server.admin({
    configureFailPoint: 'failCommand',
    mode: { times },
    data: { failCommands: [command], appName: 'app', ...data },
  });
}

export function connectMongoose(name, url = server.url, options = {}) {
  const mongoose = new MONGOOSES[name].Mongoose().set('transactionAsyncLocalStorage', true);
  const connection = mongoose.createConnection(url, { appName: 'app', ...options });
  onTestFinished(() => connection.close());
  return { mongoose, connection };
}

/** `entries` has the calls that models and collections share. `using` gives their options, which a model does without. */
export function open(name, settings = {}, { url = server.url, ...options } = {}) {
  let db, entries, using, insert;
  if (name in MONGOOSES) {
    const { mongoose, connection } = connectMongoose(name, url, options);
    entries = connection.model('Entry', new mongoose.Schema({ _id: Number, count: Number }));
    db = transactionsFor.mongoose(connection, settings);
    using = () => ({});
    insert = async (_id, session = undefined) =>
      void (await entries.create([{ _id }], session && { session }));
  } else {
    const client = new MongoClient(url, { appName: 'app', ...options });
    onTestFinished(() => client.close());
    entries = client.db().collection('entries');
    db = transactionsFor.mongodb(client, settings);
    using = () => ({ session: db.current() });
    insert = async (_id, session = db.current()) => void (await entries.insertOne({ _id }, { session }));
  }
  const increment = async (_id) => void (await entries.updateOne({ _id }, { $inc: { count: 1 } }, using()));
  const count = async () => await entries.countDocuments({}, using());
  return { db, entries, using, insert, increment, count };
}

/** Serves each of `works` as a method, and as a plain route under /plain. */
export function serve(db, works, { first = [], more = [] } = {}) {
  const methods = Object.entries(works).map(([path, work]) => [
    path,
    expose({ methods: ['GET', 'POST'] }, () => work()),
  ]);
  const host = appOf(...first, hooks([db, ...more]), routerOf(Object.fromEntries(methods)));
  return listen(
    host.all('/plain/:path', async ({ params }, res) => {
      const result = await works[params.path]();
      if (!res.headersSent) res.send(result);
    }),
  );
}
