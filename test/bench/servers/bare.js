// The least that any router under createServer could cost: one middleware that routes nothing.
import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { createServer } from '../../../dist/index.js';
import { findBook } from './work.js';

function answer(req, res) {
  const text = JSON.stringify(findBook(req.url.slice('/books0/'.length)));
  res.setHeader('Content-Type', 'application/json; charset=utf-8');
  res.setHeader('Content-Length', Buffer.byteLength(text));
  res.end(text);
}

export default function ({ withContext }) {
  const storage = new AsyncLocalStorage();
  const app = express().disable('etag').disable('x-powered-by');
  return createServer(app.use(withContext ? (req, res) => storage.run({}, answer, req, res) : answer));
}
