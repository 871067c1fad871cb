import type { Command, Option } from 'commander';

export function findCommand(program: Command, name: string | undefined): Command | undefined {
  return program.commands.find((command) => command.name() === name);
}

/** Finds an option of the subcommand `name` by its short or long flag. */
export function findOption(program: Command, name: string | undefined, flag: string): Option | undefined {
  return findCommand(program, name)?.options.find(({ short, long }) => flag === short || flag === long);
}
