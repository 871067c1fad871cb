export { encodeJson, type JsonOptions, type JsonRule } from './encode.js';
export { jsonify } from './jsonify.js';
