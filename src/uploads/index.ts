export type { UploadLimits } from './limits.js';
export { UploadedFile } from './uploaded-file.js';
export { uploads, type UploadOptions } from './uploads.js';
export type { TextOptions } from './file-text.js';
