// This stands apart from the responder, so that transactions can read it without loading the templates.
import { slot } from '../request/slot.js';

/** Whether a returned stream is being read, whose `run`s get transactions of their own. It is unset if there was none. */
export const isStreamingResult = slot<boolean>('streaming a result');
