import type { Awaitable } from '../core/steps.js';

export type Namespace = Record<string, unknown>;

/** Turns a template and its variables into text. */
export interface Renderer {
  render(
    template: string,
    namespace: Namespace,
    /** `templatePath` is absolute, and always given. */
    options: { contentType: string; templatePath?: string },
  ): Awaitable<string | Uint8Array>;
}
