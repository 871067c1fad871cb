// Schemas for what PostgreSQL's columns can hold. Other input gets a 400 here, and not a 500 from the database.
import { z } from 'zod';

/** For an `integer` id. */
export const Id = z.int32().positive();

/** For a `text` column, which cannot hold the character NUL. A browser counts a line break as one character, and sends two. */
export const Text = z
  .string()
  .overwrite((text) => text.replaceAll('\r\n', '\n'))
  .trim()
  .refine((text) => !text.includes('\0'), 'Remove the NUL character.');

/** For a `date` column, which has no year 0. */
export const Day = z.iso.date('Give a date.').refine((day) => !day.startsWith('0000'), 'Give a later date.');
