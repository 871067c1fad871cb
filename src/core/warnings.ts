/** Every code the package can warn with. A test keeps this equal to the table in docs/reference/errors.md. */
export const WARNING_CODES = {
  PECAN_HIDDEN_MOUNT: "A function hides the router from Express's layers, so it serves only canonical URLs.",
  PECAN_LOST_CHECK:
    'A `secure` seems to guard nothing, or a method lacks a check, a middleware or an option that the code around it has.',
  PECAN_PILED_CHECKS: '`secure` was called during a request on something that other requests share.',
  PECAN_WEAKER_PATH: 'A controller, or another of its class, can also be reached with fewer guards.',
  PECAN_NO_EFFECT: 'A decorator, an option or a field is ignored where it stands.',
  PECAN_NOT_REST:
    'A method with a REST name does not have that HTTP method, as in a class that does not extend `RestController`.',
  PECAN_LITERAL_PATTERN: 'A name looks like a pattern, which only `path` and `mountAt` take.',
  PECAN_MISPLACED_IDS: "A method's parameters do not line up with the ids in its URL.",
  PECAN_EXPRESS_HANDLER: 'A `(req, res)` handler is exposed without `fromExpress`.',
  PECAN_NO_ROUTE:
    'A method or a controller has no URL: it lacks `expose` or `new`, or a `RestController` does not know its name.',
  PECAN_UNEXPECTED_URL:
    'A URL is not what seems to be meant, as when a method lacks `args`, or its parent lacks `getOne`.',
  PECAN_UNFILTERED_RESULT:
    'A `returns` schema cannot drop undeclared fields: it gives no JSON Schema, or the method sent its answer itself.',
  PECAN_OPAQUE_SCHEMA:
    'Schemas of Zod, Valibot or ArkType give no JSON Schema, so text reaches them unconverted.',
  PECAN_EVENTS_LEFT: 'Files or Redis still hold events, which `pgBoss` does not take over.',
  PECAN_OLD_VERSION: 'A database library is older than any that its adapter is tested with.',
} as const;

/** A likely mistake in an application that is allowed to run all the same. */
export interface Warning {
  code: keyof typeof WARNING_CODES;
  message: string;
  /** A mistake that is certain stops a strict router. A guess from a name or from source text never may. */
  stopsStrict?: boolean;
}

/** Makes a warning of each message. */
export function hints(code: Warning['code'], messages: Iterable<string>): Warning[] {
  return [...messages].map((message) => ({ code, message }));
}

/** The same, for what stops a strict router. What has started in a release must still start, so no new check is one. */
export function mistakes(code: Warning['code'], messages: Iterable<string>): Warning[] {
  return [...messages].map((message) => ({ code, message, stopsStrict: true }));
}

export function warn({ code, message }: Warning): void {
  process.emitWarning(message, { type: 'PecanWarning', code });
}
