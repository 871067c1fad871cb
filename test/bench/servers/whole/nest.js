import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import {
  Controller,
  Get,
  Module,
  Param,
  ParseIntPipe,
  Req,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { from, lastValueFrom, map } from 'rxjs';
import { findBooksOf, inTransaction } from '../database/statements.js';
import { Books, decorate, driver, findUser, Id } from '../work.js';

const transactions = new AsyncLocalStorage();

const signedIn = {
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    return !!(request.user = await findUser(request.headers.authorization));
  },
};

async function onIdleDriver(work) {
  const handle = await driver.start();
  try {
    const result = await work(handle);
    await driver.commit(handle);
    return result;
  } catch (error) {
    await driver.rollback(handle);
    throw error;
  }
}

const filtered = { intercept: (_context, next) => next.handle().pipe(map((rows) => Books.parse(rows))) };

export default async function ({ url }) {
  const pool = url && new pg.Pool({ connectionString: url });
  const transact = pool ? (work) => inTransaction(pool, 'begin read only', work) : onIdleDriver;
  const transactional = {
    intercept: (_context, next) =>
      from(transact((handle) => transactions.run(handle, () => lastValueFrom(next.handle())))),
  };

  class BookList {
    getAll(authorId, { user }) {
      const handle = transactions.getStore();
      return pool ? findBooksOf(handle, authorId) : handle.booksOf(authorId, user);
    }
  }
  Param('authorId', new ParseIntPipe(), { transform: (id) => Id.parse(id) })(BookList.prototype, 'getAll', 0);
  Req()(BookList.prototype, 'getAll', 1);
  decorate(BookList, 'getAll', Get(), UseGuards(signedIn), UseInterceptors(transactional, filtered));
  Controller('api/authors/:authorId/books')(BookList);

  class App {}
  Module({ controllers: [BookList] })(App);
  const app = await NestFactory.create(App, { logger: false });
  app.disable('etag').disable('x-powered-by');
  return (await app.init()).getHttpServer();
}
