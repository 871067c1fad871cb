// The stored form of a request and its answer. Every later release must read version 1, and make the same digests.
import { createHash } from 'node:crypto';
import type { Request } from 'express';
import { PecanError } from '../../core/errors.js';
import { isObject, isPlainObject } from '../../core/options.js';
import type { Headers } from '../../response/draft.js';

const VERSION = 1;

/** What a record holds: which request it was, and the answer that it got. */
export interface Recorded {
  /** The request's fingerprint. */
  request: string;
  status: number;
  headers: Headers;
  body: Buffer;
}

export function encodeRecord({ body, ...rest }: Recorded): string {
  return JSON.stringify({ version: VERSION, ...rest, body: body.toString('base64') });
}

export function decodeRecord(text: unknown, key: string): Recorded {
  let cause;
  try {
    const { version, request, status, headers, body } = JSON.parse(text as string) as Record<string, unknown>;
    const isWhole = typeof request === 'string' && typeof status === 'number' && isObject(headers);
    if (version === VERSION && isWhole)
      return { request, status, headers: headers as Headers, body: Buffer.from(body as string, 'base64') };
  } catch (error) {
    cause = error;
  }
  throw new PecanError(
    'PECAN_UNREADABLE_STATE',
    `The idempotency record of the key ${key} is cut short, or from a newer release. 'claim' must return the very text that 'save' was given, or nothing for a new key.`,
    { cause },
  );
}

/** Returns 64 hex digits. */
export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}

/** Goes by the parsed body, since a client that repeats a request may pick another boundary or order of fields. */
export async function fingerprintOf({ method, originalUrl, body }: Request): Promise<string> {
  // Express 4's parsers leave an empty object where there is no body.
  return digestOf([method, originalUrl, await canonical(body ?? {})]);
}

async function canonical(value: unknown): Promise<unknown> {
  if (value instanceof Blob) return ['file', (value as File).name, value.type, await hashOf(value.stream())];
  if (value instanceof Uint8Array) return ['bytes', await hashOf([value])];
  if (!Array.isArray(value) && !isPlainObject(value)) return typeof value === 'bigint' ? `${value}` : value;
  const parts: unknown[] = [Array.isArray(value) ? 'list' : 'object'];
  for (const name of Object.keys(value).sort()) parts.push(name, await canonical(Reflect.get(value, name)));
  return parts;
}

async function hashOf(chunks: AsyncIterable<Uint8Array> | Uint8Array[]): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
