export { context, type Context, type OriginalRequest } from '../request/context.js';
export { errorDocuments, isErrorPage, type ErrorDocumentOptions } from './error-documents.js';
