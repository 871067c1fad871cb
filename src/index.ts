export * from './content-type/index.js';
export * from './hooks/index.js';
export * from './json/index.js';
export * from './router/index.js';
