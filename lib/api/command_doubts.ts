// Finds values that a command will not take as they were meant, although each is quoted as promised.
import { type Atom, atomsOf, type CommandSpec, Mark } from "../graph/node.ts";
import { surroundingsOf } from "../shell/render.ts";
import type { Template } from "../shell/template.ts";
import { isSeveralFlags } from "../shell/words.ts";
import { warn } from "./warnings.ts";

const MEANS_NOTHING_TO_A_SHELL = /^[\w@%+=:,./-]+$/;

function mayHoldSyntax(atom: Atom): boolean {
  if (typeof atom === "string") return !MEANS_NOTHING_TO_A_SHELL.test(atom);
  if (atom instanceof Mark) return mayHoldSyntax(atom.path);
  return atom.kind !== "node" || !atom.command || atom.outputs.some(({ path }) => mayHoldSyntax(path));
}

function warnOfScript(template: Template, reader: string): void {
  warn({
    topic: template,
    problem: `a value stands inside a script for ${reader}, which will read it as shell syntax`,
    advice: reader === "ssh" || reader === "eval"
      ? "Quote it for that shell, or say that it is syntax with sh.raw()."
      : `Pass it as an argument, as in ${reader} -c 'echo "$1"' - \${value}, or in a variable with .env({ NAME: value }).`,
  });
}

function warnOfTilde(atoms: readonly Atom[]): void {
  const path = atoms.map((atom) => atom instanceof Mark ? atom.path : atom)
    .find((path) => typeof path === "string" && path.startsWith("~/"));
  if (path === undefined) return;
  warn({
    topic: "~",
    problem: `${JSON.stringify(path)} is in a folder named ~, since a value is never expanded`,
    advice: 'For the home folder, write Deno.env.get("HOME") in the buildfile, or $HOME on the command line.',
  });
}

/** `given` holds each slot's value as the buildfile gave it, unless `sh.raw` has moved the slots. */
export function warnOfDoubtfulValues({ template, values }: CommandSpec, given?: readonly unknown[]): void {
  template.slots.forEach(({ context, glued, readBy }, slot) => {
    const atoms = atomsOf(values[slot]!);
    if (readBy && atoms.some(mayHoldSyntax)) warnOfScript(template, readBy);
    // After `host:`, and in a script, something else may expand it.
    if (!readBy && !template.texts[slot]!.endsWith(":")) warnOfTilde(atoms);
    if (glued) return;
    const flags = context === "bare" && atoms.find((atom) => typeof atom === "string" && isSeveralFlags(atom));
    if (flags) {
      warn({
        topic: flags,
        problem: `${JSON.stringify(flags)} reaches the command as one argument`,
        advice: 'For several, give an array, or use words("NAME", "…") in the place of param(). For one, write "${…}".',
      });
    }
    const isQuoted = context === "single" || context === "double";
    if (isQuoted && given && atoms.length === 0 && !Array.isArray(given[slot])) {
      warn({
        topic: template.slots[slot],
        problem: `the value in ${surroundingsOf(template, slot)} is ${given[slot]}, so it goes, and its quotes with it`,
        advice: 'For an empty argument write ${value || ""}. For none, leave the quotes out.',
      });
    }
  });
}
