// Faster versions of `res.json` and `res.send`, which neither parse the type twice nor copy the text. Unusual
// responses, and apps that wrap those methods, go through Express. Tests check that both ways give the same headers.
import { Buffer } from 'node:buffer';
import { hash } from 'node:crypto';
import type { Response } from 'express';
import { etagKindOf, isUnwrapped, sendThroughExpress } from '../express/sending.js';
import { isConditional, sendConditionally } from './conditions.js';

type Settings = Record<string, unknown>;

const WITH_CHARSET = new Map(
  ['application/json', 'text/html', 'text/plain'].map((type) => [type, `${type}; charset=utf-8`]),
);

export function sendJson(res: Response, value: unknown, contentType: string): void {
  const settings = res.app.settings as Settings;
  const isPlain =
    !settings['json replacer'] &&
    !settings['json spaces'] &&
    !settings['json escape'] &&
    isUnwrapped(res, 'json');
  const text = isPlain ? (JSON.stringify(value) as string | undefined) : undefined;
  if (text === undefined) sendBy(res, 'json', value, contentType);
  else sendText(res, text, contentType);
}

export function sendText(res: Response, text: string, contentType: string): void {
  const { req, statusCode } = res;
  const type = WITH_CHARSET.get(contentType);
  const etag = etagKindOf(res);
  const isUsual =
    type !== undefined &&
    (statusCode === 200 || statusCode === 201) &&
    req.method !== 'HEAD' &&
    !isConditional(req) &&
    (etag === 'none' || (etag === 'default' && !res.hasHeader('etag'))) &&
    !res.hasHeader('transfer-encoding') &&
    isUnwrapped(res, 'send');
  if (!isUsual) return sendBy(res, 'send', text, contentType);

  const length = Buffer.byteLength(text);
  res.setHeader('Content-Type', type);
  res.setHeader('Content-Length', `${length}`);
  if (etag === 'default')
    res.setHeader('ETag', `W/"${length.toString(16)}-${hash('sha1', text, 'base64').slice(0, 27)}"`);
  res.end(text);
}

export function sendBy(res: Response, method: 'json' | 'send', body: unknown, contentType: string): void {
  sendConditionally(res, () => sendThroughExpress(res.set('Content-Type', contentType), method, body));
}
