export type { Decorator, MemberDecorator, PathDecorator } from '../controllers/decorate.js';
export type { Argument, ExposeOptions } from '../controllers/expose-options.js';
export { expose, when } from '../controllers/expose.js';
export { fromExpress } from '../controllers/from-express.js';
export {
  identity,
  type Identity,
  type IdentityOptions,
  type SecurityScheme,
} from '../controllers/identity.js';
export type { Middlewares } from '../controllers/middlewares.js';
export { mountAt } from '../controllers/mount-at.js';
export { RestController } from '../controllers/rest-controller.js';
export { secure, SecureController, unlocked } from '../controllers/secure.js';
export { context, type Context, type CurrentRoute, type OriginalRequest } from '../request/context.js';
export {
  abort,
  isHttpError,
  passOn,
  redirect,
  type AbortOptions,
  type HttpError,
  type RedirectOptions,
} from '../core/http-errors.js';
export type { InputProblem, Schema } from '../core/schema.js';
export type { Problem, ProblemOptions } from '../response/answer-style.js';
export type { ServerEvent } from '../response/events.js';
export { invalid } from '../signature/invalid.js';
export type { Namespace, Renderer } from '../templates/renderer.js';
export { overrideTemplate, render } from '../templates/templates.js';
export { pecanRouter } from './pecan-router.js';
export type { RouterOptions } from './options.js';
