export type { OpenApiDocument, OpenApiOperation, Undescribed } from './document.js';
export { openApi, type OpenApiOptions } from './open-api.js';
