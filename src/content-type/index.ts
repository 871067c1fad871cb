export { requireContentType, type ContentTypes } from './require-content-type.js';
