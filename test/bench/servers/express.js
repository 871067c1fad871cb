import { rm } from 'node:fs/promises';
import http from 'node:http';
import { tmpdir } from 'node:os';
import express from 'express';
import multer from 'multer';
import { findBook, NewBook, resourceNames } from './work.js';

export default function ({ resources = 1, isAsync, storage }) {
  const app = express();
  const getOne = isAsync
    ? async (req, res) => res.json(await findBook(req.params.id))
    : (req, res) => res.json(findBook(req.params.id));
  for (const name of resourceNames(resources)) app.get(`/${name}/:id`, getOne);
  app.post('/books0', express.json(), async (req, res) =>
    res.status(201).json(await NewBook.parse(req.body)),
  );
  app.post(
    '/upload',
    multer(storage === 'disk' ? { dest: tmpdir() } : {}).single('file'),
    ({ file }, res) => {
      res.json({ size: file.size });
      if (file.path) void rm(file.path);
    },
  );
  return http.createServer(app);
}
