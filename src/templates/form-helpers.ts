import type { RequestState } from '../request/context.js';
import type { InputProblem } from '../core/schema.js';
import {
  asSent,
  failedForm,
  isNamedLikePassword,
  isText,
  keysOf,
  sentValues,
  stepsTo,
} from './failed-form.js';

interface FormHelpers {
  errorFor(field: string): string;
  valueFor(field: string, fallback?: unknown): unknown;
}

export function formHelpers(state: RequestState): FormHelpers {
  let sentFor: ((field: string) => unknown) | undefined;
  let paths: InputProblem['path'][] | undefined;
  function pathsAsSent(): InputProblem['path'][] {
    const sentKeys = Object.keys(failedForm.get(state)?.fields ?? {}).map(keysOf);
    return state.errors.map(({ path }) => asSent(path, sentKeys));
  }
  return {
    errorFor(field) {
      const problems = state.errors.filter(({ path }, at) =>
        field ? stepsTo(field, (paths ??= pathsAsSent())[at] ?? path) > 0 : path.length === 0,
      );
      const [first] = problems;
      // Only the first invalid field of a group is reported, so only its problems count as shown.
      for (const problem of problems)
        if (problem.path.join() === first?.path.join()) failedForm.get(state)?.shown.add(problem);
      return first?.message ?? '';
    },
    valueFor(field, fallback = '') {
      const form = failedForm.get(state);
      if (!form) return fallback;
      if (isNamedLikePassword(field)) return '';
      const value = (sentFor ??= sentValues(form))(field);
      return Array.isArray(value) ? value.filter(isText) : isText(value) ? value : '';
    },
  };
}
