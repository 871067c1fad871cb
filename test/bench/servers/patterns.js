// The table of 1,000 patterns, as declared paths on one controller or as plain routes.
import http from 'node:http';
import express from 'express';
import { context, expose, pecanRouter } from '../../../dist/index.js';
import { patternTable } from '../../support/pattern-table.js';

export default function ({ isPlain }) {
  const app = express().disable('etag').disable('x-powered-by');
  const root = {};
  for (const [at, { pattern, verb }] of patternTable(1000).entries()) {
    if (isPlain) app[verb.toLowerCase()](`/${pattern}`, (req, res) => res.json(req.params));
    else root[`m${at}`] = expose('json', { path: pattern, methods: [verb] }, () => context().req.params);
  }
  return http.createServer(isPlain ? app : app.use(pecanRouter(root, { strict: true })));
}
