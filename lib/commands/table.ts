import type { FlagName } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
// The others are loaded when called. This one mostly is, and a second round of loading would only slow it.
import run from "./run.ts";

export interface CommandInfo {
  readonly summary: string;
  /** What follows the command's name. */
  readonly operands: string;
  readonly flags: readonly FlagName[];
  readonly example: string;
  /** The words that its one operand may be. */
  readonly choices?: readonly string[];
  /** The command gives the exit status, or nothing for 0. */
  load(): Promise<{ default(invocation: Invocation): Promise<number | void> | number | void }>;
}

export const GLOBAL_FLAGS: readonly FlagName[] = ["directory", "file", "color", "no-color", "debug", "help", "version"];

export const SETTINGS = ["profile", "db", "full-load", "start-date", "end-date"] as const;
const SELECTING = ["one", "from", "tag", "exclude", ...SETTINGS] as const;
export const RUNNING = [
  "jobs",
  "keep-going",
  "silent",
  "explain",
  "shuffle",
  "executor",
  "remote-cache",
  "remote-read-only",
] as const;
const TARGETS = "[target…] [name=value…]";

export const COMMANDS: Record<string, CommandInfo> = {
  run: {
    summary: "Bring targets up to date",
    operands: TARGETS,
    flags: [...RUNNING, "always-make", "dry-run", "question", "trace", "json", ...SELECTING],
    example: "flow run test release=true -j4",
    load: () => Promise.resolve({ default: run }),
  },
  watch: {
    summary: "Run, and run again whatever an edit affects",
    operands: TARGETS,
    flags: [...RUNNING, "json", ...SELECTING],
    example: "flow watch test",
    load: () => import("./watch.ts"),
  },
  why: {
    summary: "Say what would run, and what has changed",
    operands: TARGETS,
    flags: ["json", ...SELECTING],
    example: "flow why out/app",
    load: () => import("./why.ts"),
  },
  list: {
    summary: "List the targets and their parameters",
    operands: "",
    flags: ["json", "profile"],
    example: "flow list",
    load: () => import("./list.ts"),
  },
  order: {
    summary: "Print the steps in the order of a run with one job",
    operands: TARGETS,
    flags: ["json", "jobs", ...SELECTING],
    example: "flow order --from compile --json",
    load: () => import("./order.ts"),
  },
  describe: {
    summary: "Print each step's command or scripts, files and edges",
    operands: TARGETS,
    flags: ["out", "json", ...SELECTING],
    example: "flow describe data --out scripts",
    load: () => import("./describe.ts"),
  },
  graph: {
    summary: "Draw the steps as DOT, Mermaid or SVG",
    operands: TARGETS,
    flags: ["format", "out", "no-fold", ...SELECTING],
    example: "flow graph -o graph.svg",
    load: () => import("./graph.ts"),
  },
  delete: {
    summary: "Undo steps, in reverse order",
    operands: TARGETS,
    flags: ["stale", "all", "yes", "dry-run", "silent", "json", ...SELECTING],
    example: "flow delete build",
    load: () => import("./delete.ts"),
  },
  redo: {
    summary: "Undo steps, then run them without the cache",
    operands: TARGETS,
    flags: ["yes", "dry-run", ...RUNNING, "trace", "json", ...SELECTING],
    example: "flow redo data --from pages --yes",
    load: () => import("./redo.ts"),
  },
  check: {
    summary: "Build every graph, run each setup, and check the buildfile's types",
    operands: TARGETS,
    flags: SETTINGS,
    example: "flow check -p prod",
    load: () => import("./check.ts"),
  },
  audit: {
    summary: "Run the commands observed, and list the files that they do not declare",
    operands: TARGETS,
    flags: ["jobs", "keep-going", "silent", "shuffle", ...SELECTING],
    example: "flow audit --shuffle",
    load: () => import("./audit.ts"),
  },
  log: {
    summary: "Show the log of the last run that did work",
    operands: "[step]",
    flags: [],
    example: "flow log build:out/app",
    load: () => import("./log.ts"),
  },
  cache: {
    summary: "Measure, shrink, verify or empty .flowcache",
    operands: "stats|gc|verify|clear",
    choices: ["stats", "gc", "verify", "clear"],
    flags: ["json"],
    example: "flow cache stats",
    load: () => import("./cache.ts"),
  },
  init: {
    summary: "Write a starter buildfile, and types for your editor",
    operands: "",
    flags: [],
    example: "flow init && flow run",
    load: () => import("./init.ts"),
  },
  compdb: {
    summary: "Write compile_commands.json for the C and C++ steps",
    operands: TARGETS,
    flags: ["out", ...SELECTING],
    example: "flow compdb",
    load: () => import("./compdb.ts"),
  },
  completions: {
    summary: "Print a completion script for a shell",
    operands: "bash|zsh|fish",
    choices: ["bash", "zsh", "fish"],
    flags: [],
    example: "source <(flow completions bash)",
    load: () => import("./completions.ts"),
  },
  help: {
    summary: "Show help for flow or for a command",
    operands: "[command]",
    flags: [],
    example: "flow help run",
    load: () => import("./help.ts"),
  },
};

export function commandNamed(name: string | undefined): CommandInfo | undefined {
  return name !== undefined && Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
}
