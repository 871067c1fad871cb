// The least that any router could cost: one middleware with an async context, which routes nothing.
import { AsyncLocalStorage } from 'node:async_hooks';
import http from 'node:http';
import express from 'express';
import { createServer } from '../../../../dist/index.js';
import { addBook, findAuthorsBook, NewBook } from '../work.js';

function send(res, status, value) {
  const text = JSON.stringify(value);
  res.statusCode = status;
  res.setHeader('Content-Type', 'application/json; charset=utf-8');
  res.setHeader('Content-Length', Buffer.byteLength(text));
  res.end(text);
}

async function answer(req, res) {
  if (req.method === 'GET') return send(res, 200, await findAuthorsBook('1', '2'));
  const chunks = [];
  await new Promise((resolve) => req.on('data', (chunk) => chunks.push(chunk)).on('end', resolve));
  send(res, 201, await addBook('1', NewBook.parse(JSON.parse(Buffer.concat(chunks)))));
}

export default function ({ ownServer }) {
  const storage = new AsyncLocalStorage();
  const app = express().disable('etag').disable('x-powered-by');
  app.use((req, res) => void storage.run({}, answer, req, res));
  return ownServer ? createServer(app) : http.createServer(app);
}
