import 'reflect-metadata';
import { Body, Controller, Get, Module, Param, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { decorate, findBook, NewBook } from './work.js';

export default async function ({ isAsync }) {
  class Books {
    getOne(id) {
      return findBook(id);
    }
    async post(book) {
      return book;
    }
  }
  if (isAsync) Books.prototype.getOne = async (id) => findBook(id);
  Param('id')(Books.prototype, 'getOne', 0);
  decorate(Books, 'getOne', Get(':id'));
  Body({ transform: (value) => NewBook.parse(value) })(Books.prototype, 'post', 0);
  decorate(Books, 'post', Post());
  Controller('books0')(Books);

  class App {}
  Module({ controllers: [Books] })(App);
  const app = await NestFactory.create(App, { logger: false });
  return (await app.init()).getHttpServer();
}
