export interface Flag {
  readonly short?: string;
  /** What its value is called. A flag without one is a switch. */
  readonly value?: string;
  /** It may be given many times. */
  readonly repeats?: true;
  /** The value may be left out. */
  readonly optional?: true;
  readonly choices?: readonly string[];
  readonly help: string;
}

export const FLAGS = {
  help: { short: "h", help: "show help" },
  version: { short: "v", help: "print flow's version" },
  directory: { short: "C", value: "DIR", repeats: true, help: "change to DIR first" },
  file: { short: "f", value: "FILE", help: "use FILE, a buildfile or a .ninja file" },
  color: { help: "always use colour" },
  "no-color": { help: "never use colour" },
  debug: { short: "d", help: "show debug lines, commands and every phase" },

  profile: { short: "p", value: "NAME", help: "use a profile of flow.yaml" },
  db: { value: "URL", help: "use this database as the default connection" },
  "full-load": { help: "set ctx.runArguments.fullLoad" },
  "start-date": { value: "DATE", help: "set ctx.runArguments.startDate (default: yesterday)" },
  "end-date": { value: "DATE", help: "set ctx.runArguments.endDate (default: yesterday)" },

  one: { value: "NAME", repeats: true, help: "select this step alone" },
  from: { value: "NAME", repeats: true, help: "select this step and all that depends on it" },
  tag: { value: "TAG", repeats: true, help: "select the tagged steps and what they need" },
  exclude: { value: "NAME", repeats: true, help: "leave this step out" },

  jobs: { short: "j", value: "N", optional: true, help: "run N steps at once (default: one per core)" },
  "keep-going": { short: "k", help: "after a failure, go on with all that is independent of it" },
  silent: { short: "s", help: "print only what steps print, warnings and failures" },
  "always-make": { short: "B", help: "run every step, taking nothing from the cache" },
  "dry-run": { short: "n", help: "print what would be done, and do nothing" },
  question: { short: "q", help: "do nothing; exit with 1 if there is work to do" },
  explain: { help: "say why each step runs" },
  shuffle: { value: "SEED", optional: true, help: "start ready steps in a random order" },
  trace: { value: "FILE", help: "write a trace for Perfetto, and print the critical path" },
  executor: { value: "NAME", choices: ["local", "slurm"], help: "where commands run: local or slurm" },
  "remote-cache": { value: "URL", help: "share results through an HTTP cache, or a file: folder" },
  "remote-read-only": { help: "take from the remote cache, but send nothing to it" },

  json: { help: "print JSON" },
  stale: { help: "delete the outputs that no target declares any more" },
  all: { help: "delete the outputs of every target and variant" },
  yes: { short: "y", help: "do not ask before destroying what the cache cannot restore" },
  out: { short: "o", value: "PATH", help: "write the result to PATH" },
  format: { value: "NAME", choices: ["dot", "mermaid", "svg"], help: "dot, mermaid or svg" },
  "no-fold": { help: "draw every step, however many there are" },
} as const satisfies Record<string, Flag>;

export type FlagName = keyof typeof FLAGS;

/** What was given: a list for a flag that repeats, text for one with a value ("" if left out), true for a switch. */
export type Flags = {
  readonly [K in FlagName]?: typeof FLAGS[K] extends { repeats: true } ? string[]
    : typeof FLAGS[K] extends { value: string } ? string
    : boolean;
};

/** make's other names for the same flags. */
export const SYNONYMS: Record<string, FlagName> = {
  force: "always-make",
  quiet: "silent",
  "just-print": "dry-run",
  output: "out",
  "no-colour": "no-color",
};
