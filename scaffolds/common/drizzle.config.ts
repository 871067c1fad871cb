// `npm run migration` compares model/tables.ts with the migrations so far, and writes the next one.
import { defineConfig } from 'drizzle-kit';

export default defineConfig({ dialect: 'postgresql', schema: './model/tables.ts', out: './migrations' });
