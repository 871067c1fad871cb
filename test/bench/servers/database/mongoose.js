// One write on Mongoose, through the adapter or in `connection.transaction`.
import http from 'node:http';
import express from 'express';
import mongoose from 'mongoose';
import { hooks, transactionsFor } from '../../../../dist/index.js';
import { NewBook } from '../work.js';

export default async function ({ url, isByHand }) {
  const { connection } = await mongoose.set('transactionAsyncLocalStorage', true).connect(url);
  const Order = mongoose.model('Order', new mongoose.Schema({ title: String, year: Number }));
  await Order.init();
  const app = express().disable('etag').disable('x-powered-by').use(express.json());
  if (!isByHand) app.use(hooks([transactionsFor.mongoose(connection)]));
  app.post('/books', async (req, res) => {
    const addOrder = () => Order.create(NewBook.parse(req.body));
    const { title, year } = await (isByHand ? connection.transaction(addOrder) : addOrder());
    res.json({ title, year });
  });
  return http.createServer(app);
}
