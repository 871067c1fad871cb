import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import express from 'express';
import { pecanRouter } from 'express-pecan';
import supertest from 'supertest';
import { onTestFinished, vi } from 'vitest';

/** Serves `app` on loopback until the test ends. The result is a supertest client. */
export async function listen(app, makeServer = createServer) {
  const server = makeServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  const { port } = server.address();
  const url = `http://127.0.0.1:${port}`;
  return Object.assign(supertest(url), { url, port });
}

/** An app of these middlewares alone. */
export function appOf(...middlewares) {
  const app = express().set('env', 'test');
  return middlewares.length > 0 ? app.use(...middlewares) : app;
}

/** Shows what reached Express's error handling. */
export function showError(error, _req, res, _next) {
  res.status(error.status ?? 500).json({ forwarded: error.code ?? error.message });
}

/** The router that the docs recommend. A test of the rules without `strict` passes `strict: false`. */
export function routerOf(root, options?) {
  return pecanRouter(root, { strict: true, ...options });
}

export function serveTree(root, options?) {
  return listen(appOf(routerOf(root, options), showError));
}

/** Sends the path and the body exactly as given, which supertest would tidy. */
export async function raw(
  { port },
  path,
  { method = 'GET', headers = {}, body = undefined, agent = undefined } = {},
) {
  const length = body !== undefined &&
    !headers['Transfer-Encoding'] && { 'Content-Length': Buffer.byteLength(body) };
  const req = request({ host: '127.0.0.1', port, method, path, agent, headers: { ...length, ...headers } });
  const [res] = await once(req.end(body), 'response');
  const bytes = Buffer.concat(await res.toArray());
  // A refusal can overtake a large body. If the test then closed its server, the write would fail with nobody listening.
  if (!req.writableFinished) await once(req, 'finish');
  return { status: res.statusCode, headers: res.headers, bytes, text: bytes.toString() };
}

/** Writes the start of a request and leaves the socket to the test. */
export async function openRequest({ port }, head, body: string | Buffer = '') {
  const socket = connect(port, '127.0.0.1').setNoDelay(true);
  socket.on('error', () => {});
  await once(socket, 'connect');
  const [line, ...headers] = [head].flat();
  socket.write([`${line} HTTP/1.1`, 'Host: localhost', ...headers, '', ''].join('\r\n'));
  socket.write(body);
  return socket;
}

/** A promise that the test resolves itself. */
export function signal() {
  let fire;
  const fired = new Promise((resolve) => {
    fire = resolve;
  });
  return Object.assign(fired, { fire });
}

export function eventually(assertion, timeout = 10_000) {
  return vi.waitFor(assertion, { timeout, interval: 10 });
}

/** Collects what the package reports on standard error. */
export function captureReports() {
  const reports = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((...parts) => reports.push(parts.join(' ')));
  onTestFinished(() => spy.mockRestore());
  return reports;
}

export function thrownBy(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}

/** Collects the package's warnings, each as its code and its message. */
export function captureWarnings() {
  const warnings = [];
  const spy = vi
    .spyOn(process, 'emitWarning')
    .mockImplementation((message, { code }) => warnings.push(`${code} ${message}`));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
