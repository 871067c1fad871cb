export { openApi, type OpenApiDocument, type OpenApiOptions, type Undescribed } from './open-api.js';
