export { context, type Context, type OriginalRequest } from '../core/context.js';
export { errorDocuments, type ErrorDocumentOptions } from './error-documents.js';
