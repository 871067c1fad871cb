export { context, type Context, type OriginalRequest } from '../request/context.js';
export { errorDocuments, type ErrorDocumentOptions } from './error-documents.js';
