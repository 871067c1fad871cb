import 'reflect-metadata';
import http from 'node:http';
import express from 'express';
import { Get, JsonController, Param, useExpressServer } from 'routing-controllers';
import { decorate, findBook } from './work.js';

export default function () {
  class Books {
    getOne(id) {
      return findBook(id);
    }
  }
  Reflect.defineMetadata('design:paramtypes', [String], Books.prototype, 'getOne');
  Param('id')(Books.prototype, 'getOne', 0);
  decorate(Books, 'getOne', Get('/:id'));
  JsonController('/books0')(Books);
  return http.createServer(useExpressServer(express(), { controllers: [Books] }));
}
