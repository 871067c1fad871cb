import { createHash } from 'node:crypto';

export const MULTIPART = 'multipart/form-data; boundary=BOUNDARY';

/** Each part is its Content-Disposition parameters, its content, and any further header. */
export function multipart(...parts) {
  const encoded = parts.flatMap(([disposition, content, header]) => [
    '--BOUNDARY\r\nContent-Disposition: form-data; ',
    disposition,
    header ? `\r\n${header}\r\n\r\n` : '\r\n\r\n',
    content,
    '\r\n',
  ]);
  return Buffer.concat([...encoded, '--BOUNDARY--\r\n'].map((piece) => Buffer.from(piece)));
}

export function sha(bytes) {
  return createHash('sha1').update(bytes).digest('hex');
}

async function describe(value) {
  if (Array.isArray(value)) return Promise.all(value.map(describe));
  if (!(value instanceof File)) return value;
  return {
    name: value.name,
    type: value.type,
    size: value.size,
    sha: sha(Buffer.from(await value.arrayBuffer())),
  };
}

/** A route that answers with what `uploads` put in the body. */
export async function describeBody(req, res) {
  res.json(
    Object.fromEntries(
      await Promise.all(Object.entries(req.body).map(async ([name, value]) => [name, await describe(value)])),
    ),
  );
}
