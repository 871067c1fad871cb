export { loadTestApp, rendered, type Rendered } from './test-app.js';
export { withContext, type ContextOptions } from './with-context.js';
export { recordEvents, testEvent } from './events.js';
