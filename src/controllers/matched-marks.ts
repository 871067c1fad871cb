import { slot } from '../request/slot.js';
import type { Marks } from './marks.js';

/** The marks of the method that the router matched, over its controller's. */
export const matchedMarks = slot<Marks>('matched marks');
