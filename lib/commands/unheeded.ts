// Finds the flags that a command takes, but that have no effect in this command line.
import { type Flag, type FlagName, FLAGS } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { RUNNING, SETTINGS } from "./table.ts";

/** What only a run that starts steps has a use for. */
const ACTING: readonly FlagName[] = [...RUNNING, "trace", "yes"];

/** Beside each of these flags, the listed ones have no effect. */
const OVERRULED: Partial<Record<FlagName, readonly FlagName[]>> = {
  "no-color": ["color"],
  question: [...ACTING.filter((name) => name !== "silent"), "dry-run", "json"],
  "dry-run": ACTING,
  all: SETTINGS.filter((name) => name !== "profile"),
};

/** What each of these commands has no use for, but is not refused, since a release has taken it. */
const UNUSED: Record<string, readonly FlagName[]> = {
  order: ["jobs"],
  help: ["file"],
  completions: ["file"],
};

function spell(name: FlagName): string {
  const { short }: Flag = FLAGS[name];
  return short ? `-${short}` : `--${name}`;
}

/** A warning for each such flag. */
export function unheededIn({ command = "run", flags }: Invocation): string[] {
  const given = (Object.keys(FLAGS) as FlagName[]).filter((name) => flags[name] !== undefined);
  return given.flatMap((name) => {
    const winner = given.findLast((other) => OVERRULED[other]?.includes(name));
    const context = winner ? spell(winner) : UNUSED[command]?.includes(name) && `flow ${command}`;
    return context ? [`${spell(name)} has no effect with ${context}`] : [];
  });
}
