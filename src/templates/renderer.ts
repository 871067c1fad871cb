import type { Awaitable } from '../core/steps.js';

/** The variables that a template can use, by name. */
export type Namespace = Record<string, unknown>;

/** Turns a template and its variables into text. */
export interface Renderer {
  /** Renders `template`, whose name has no `renderer:` prefix, and returns the response body. */
  render(
    template: string,
    namespace: Namespace,
    /** `templatePath` is the absolute path of the templates folder. The router always passes it. */
    options: { contentType: string; templatePath?: string },
  ): Awaitable<string | Uint8Array>;
}
