// A stand-in that keeps its data in memory. Put your database here.
import { z } from 'zod';

export const Note = z.object({
  text: z.string().trim().min(1, 'Write something first.').max(200, 'Keep it to 200 characters.'),
});
export type Note = z.infer<typeof Note>;

const notes: Note[] = [];

export function allNotes(): readonly Note[] {
  return notes;
}

export function addNote(note: Note): void {
  notes.unshift(note);
}
