// The command that a warning tells the user to type.
import type { Context } from "../../mod.ts";

/** The command that rebuilds a step, with all of this run's command line that chooses its database and its SQL. */
export function redoCommandFor({ name, profile }: Context): string {
  const takesValue = (word = "") => /^(--db|--start-date|--end-date|-[Cf]|--file|--directory)$/.test(word);
  const isKept = (word: string) => takesValue(word.split("=")[0]) || /^\w[\w.-]*=|^--full-load$/.test(word);
  const kept = Deno.args.filter((word, at) => isKept(word) || takesValue(Deno.args[at - 1]));
  const words = [name, ...profile.name ? ["-p", String(profile.name)] : [], ...kept];
  const quoted = words.map((word) => /^[\w-][\w:#=./-]*$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`);
  return `flow redo --from ${quoted.join(" ")}`;
}
