import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { openApi } from 'express-pecan/openapi';
import { expect } from 'vitest';

const validator = new Validator();

/** The tree's document, which must be valid OpenAPI. */
export async function describeTree(root, options = {}) {
  const document = openApi(root, { title: 'Test', version: '1', strict: true, ...options });
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  return document;
}

/** Gives what is wrong with an answer, by the document's account of one operation. */
export function answerChecker({ paths, components }, path, verb) {
  const ajv = addFormats(new Ajv2020({ strict: false, validateSchema: false }));
  const validators = new Map();
  return ({ status, type, body }) => {
    const { responses } = paths[path][verb];
    const listed = responses[status] ?? (status >= 400 ? responses.default : undefined);
    if (!listed) return [`${status} is not listed`];
    const { content } = listed.$ref ? components.responses[listed.$ref.split('/').at(-1)] : listed;
    if (status === 204) return [];
    const { schema } = content[type] ?? content['*/*'] ?? {};
    if (!schema) return [`${type} is not listed for ${status}`];
    if (!validators.has(schema)) validators.set(schema, ajv.compile({ allOf: [schema], components }));
    const validate = validators.get(schema);
    return validate(body) ? [] : validate.errors;
  };
}
