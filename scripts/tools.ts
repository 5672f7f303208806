import { fromFileUrl } from "@std/path";

export const ROOT = fromFileUrl(new URL("..", import.meta.url)).replace(/\/$/, "");

/** Runs a program on this terminal, and throws if it fails. */
export async function run(program: string, args: readonly string[], options: Deno.CommandOptions = {}): Promise<void> {
  const { success, code } = await new Deno.Command(program, { ...options, args: [...args] }).spawn().status;
  if (!success) throw new Error(`${program} ${args[0]} exited with status ${code}`);
}

export function deno(...args: string[]): Promise<void> {
  return run(Deno.execPath(), args);
}
