// This stands apart from the responder, so that transactions can read it without loading the templates.
import { slot } from '../request/slot.js';

/** Whether a stream that a handler returned is being read. Its `run`s get transactions of their own. */
export const isStreamingResult = slot<boolean>('streaming a result');
