/** Every code the package can warn with. A test keeps this equal to the table in docs/errors.md. */
export const WARNING_CODES = {
  PECAN_HIDDEN_MOUNT: "A function hides the router from Express's layers, so it serves only plain spellings.",
} as const;

/** A likely mistake in an application that is allowed to run all the same. */
export interface Warning {
  code: keyof typeof WARNING_CODES;
  message: string;
}

export function warn({ code, message }: Warning): void {
  process.emitWarning(message, { type: 'PecanWarning', code });
}
