export { createServer } from './app/create-server.js';
export * from './content-type/index.js';
export * from './error-documents/index.js';
export * from './hooks/index.js';
export * from './json/index.js';
export * from './request-viewer/index.js';
export * from './router/index.js';
export { signature, type Signature, type SignatureInput } from './signature/signature.js';
export * from './uploads/index.js';
