export { requestViewer, RequestViewerHook, type RequestViewerOptions } from './request-viewer.js';
