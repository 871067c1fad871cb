import { requestViewer } from 'express-pecan';
import { expect, test } from 'vitest';
import { appOf, listen } from '../support/http.js';

test("Pecan's names for a request's parts have their values, with secrets hidden", async () => {
  const expected = {
    remote_addr: '127.0.0.1',
    client_addr: '127.0.0.1',
    query_string: 'a=1&token=[redacted]',
    path_qs: '/books?a=1&token=[redacted]',
    path_info: '/books',
    path_url: 'http://shop.test:81/books',
    host_url: 'http://shop.test:81',
    host_port: '81',
    domain: 'shop.test',
    scheme: 'http',
    http_version: 'HTTP/1.1',
    referrer: '/from',
    is_xhr: 'false',
    GET: '{"a":"1","token":"[redacted]"}',
  };
  const app = await listen(
    appOf(requestViewer({ items: Object.keys(expected), terminal: false }), (_req, res) => res.end()),
  );
  const { headers } = await app.get('/books?a=1&token=x').set({ Host: 'shop.test:81', Referer: '/from' });
  expect(
    Object.fromEntries(Object.keys(expected).map((name) => [name, headers[`x-pecan-${name.toLowerCase()}`]])),
  ).toEqual(expected);
});
