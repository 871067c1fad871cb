import { slot } from '../request/slot.js';
import type { Metadata } from './metadata.js';

/** The marks of the method that the router matched, over its controller's. */
export const matchedMetadata = slot<Metadata>('matched marks');
