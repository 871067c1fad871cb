import { slot } from '../request/slot.js';
import type { Metadata } from './metadata.js';

/** Holds the metadata of the request's matched method, with its controller's `transactional` as a default. */
export const matchedMetadata = slot<Metadata>('matched marks');
