// Every kind of thing that a result can depend on. A new kind is one more row here, and its name in store/result.ts.
import type { Task } from "../graph/task.ts";
import { MISSING, sight } from "../store/digests.ts";
import type { DiscoveredKind, Fact, FactKind } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import { canonical } from "../util/paths.ts";
import { isByproduct } from "../workspace/byproducts.ts";
import { type Change, commandChange, fileChange, verbFor } from "./changes.ts";
import { timeOf } from "./edge_facts.ts";
import { countsByContent } from "./installed.ts";
import { locateProgram } from "./programs.ts";
import { identityOf, isIdleCompanion } from "./reads/databases.ts";
import { describeVariable, EVERY_VARIABLE } from "./reads/environment_reads.ts";
import { explainMatches, matchesOf } from "./reads/include_path.ts";
import { folderOf, View } from "./reads/listing.ts";
import type { World } from "./world.ts";

/** Takes in what a fact rests on, cheaply: see seal.ts. */
export interface Sealer {
  addFile(path: string): void;
  addText(text: string): void;
  /** For a fact that nothing cheap can vouch for. The step then gets the full check each time. */
  refuse(): void;
}

interface Rule {
  explain(change: Change): string;
  /** Its value may be secret or very long, so it is stored as a digest. */
  readonly isDigested?: true;
}

/** A fact that is known only once the step has run, and is stored with its result. */
interface DiscoveredRule extends Rule {
  /** Stands for the kind in a step's summary. */
  readonly letter: string;
  current(world: World, task: Task, name: string): Promise<string>;
  seal(world: World, task: Task, name: string, sealer: Sealer): void;
  /** The path to watch, and to look for among other steps' outputs. */
  pathOf(root: string, name: string): string | undefined;
}

function fileRule(letter: string, subject: (name: string) => string): DiscoveredRule {
  return {
    letter,
    explain: (change) => fileChange(subject(change.name), change),
    current: ({ cache, disk }, _task, name) => cache.digests.contentOf(sight(disk, name)),
    seal: (_world, _task, name, sealer) => sealer.addFile(name),
    pathOf: (_root, name) => name,
  };
}

export const UNSET = "unset";

const SETTINGS: Record<string, string> = {
  "run:fullLoad": "--full-load",
  "run:startDate": "--start-date",
  "run:endDate": "--end-date",
  "connection:": "the default connection",
  "parameters": "the set of parameters",
};

export const DISCOVERED: Record<DiscoveredKind, DiscoveredRule> = {
  depfile: fileRule("d", (name) => `${name} (from the depfile)`),
  /** A file of the user's that the step's outputs match. */
  existing: fileRule("e", (name) => `${name} (among its outputs, but not written by it)`),
  /** A path that a step without outputs has written. See installed.ts. */
  installed: {
    letter: "i",
    explain: ({ name, after }) => `${name} (which it wrote) ${after === MISSING ? "is gone" : "has changed"}`,
    current: async ({ cache, disk }, _task, name) =>
      countsByContent(disk, name) ? await cache.digests.contentOf(sight(disk, name)) : disk.stat(name) ? "" : MISSING,
    seal: ({ disk }, _task, name, sealer) =>
      countsByContent(disk, name) ? sealer.addFile(name) : sealer.addText(disk.stat(name) ? "" : MISSING),
    pathOf: () => undefined,
  },
  /** A module that it imported by a computed name. */
  module: fileRule("m", (name) => `the module ${name}`),
  /** A path that it read or looked for without declaring it. */
  read: {
    ...fileRule("r", String),
    // It may have tried in vain, or only asked about the file.
    current: ({ cache, disk }, _task, name) =>
      cache.digests.contentOf(sight(disk, name)).catch((error) => {
        if (error instanceof Deno.errors.PermissionDenied) return "unreadable";
        throw error;
      }),
    explain: (change) =>
      fileChange(`${change.name} (which it ${change.before === MISSING ? "looked for" : "read"})`, change),
  },
  /** A folder that it listed. */
  listing: {
    letter: "l",
    explain: ({ name }) => `the folder ${folderOf(name)} (which it listed) holds other files`,
    current: (world, task, name) => sha256(new View(world, task).namesIn(name).join("\0")),
    seal: (world, task, name, sealer) => sealer.addText(new View(world, task).sketchOf(name)),
    pathOf: (_root, name) => folderOf(name),
  },
  /** The files on a compiler's include path that have the names of its headers. See include_path.ts. */
  headers: {
    letter: "h",
    explain: ({ before, after }) => explainMatches(before, after),
    current: ({ disk }, _task, name) => Promise.resolve(matchesOf(disk, name)),
    seal: ({ disk }, _task, name, sealer) => sealer.addText(matchesOf(disk, name)),
    pathOf: () => undefined,
  },
  /** An undeclared file that it looks at and writes itself. That is no input, until someone else writes it. */
  state: {
    ...fileRule("a", String),
    explain: ({ name }) => `${name} (which it writes itself) was changed`,
    current: async (world, _task, name) =>
      !world.disk.stat(name) || isByproduct(world.cache, name) || isIdleCompanion(world.disk, name)
        ? "own"
        : await world.cache.digests.contentOf(sight(world.disk, name)),
  },
  /** A variable that its code read, or that its depfile names. */
  env: {
    letter: "v",
    explain: ({ name }) =>
      name === EVERY_VARIABLE
        ? "a variable changed, and it went through all of them"
        : `the variable ${name} (which it read) changed`,
    current: (_world, { node }, name) => sha256(JSON.stringify([describeVariable(node, name)])),
    seal: (_world, { node }, name, sealer) => sealer.addText(JSON.stringify([describeVariable(node, name)])),
    pathOf: () => undefined,
  },
  /** Marks a result whose run was observed. A name says why that was tried in vain. */
  observed: {
    letter: "o",
    explain: () => "",
    current: () => Promise.resolve(""),
    seal() {},
    pathOf: () => undefined,
  },
  /** A program that only its shell could find. */
  program: {
    letter: "p",
    explain: (change) => fileChange(`the tool ${change.name}`, change),
    async current({ cache, disk }, { node }, name) {
      const path = locateProgram(disk, node, name);
      return path === undefined ? MISSING : await cache.digests.contentOf(sight(disk, path), true);
    },
    seal: ({ disk }, { node }, name, sealer) => sealer.addFile(locateProgram(disk, node, name) ?? "\0"),
    pathOf: (root, name) => name.includes("/") ? canonical(root, name) : undefined,
  },
  /** The time of a file that stands for more than it holds: see edge_facts.ts. */
  time: {
    letter: "w",
    explain: ({ name }) => `${name} was written anew`,
    current: ({ disk }, _task, name) => Promise.resolve(timeOf(disk, name)),
    seal: (_world, _task, name, sealer) => sealer.addFile(name),
    pathOf: (_root, name) => name,
  },
  /** Whether ninja has run an edge since flow did, by the log of this name. */
  turn: {
    letter: "n",
    explain: () => "ninja has run it since, and it may write more than it declares",
    current: (_world, { node }) => Promise.resolve(node.edge?.wasRunByNinja() ? "ninja" : ""),
    seal({ disk }, { node }, name, sealer) {
      disk.stat(name); // So that the shortcut follows the log.
      if (node.edge?.wasRunByNinja()) sealer.refuse();
    },
    pathOf: () => undefined,
  },
  /** An SQLite file that a step with `writes` has written to. */
  database: {
    letter: "b",
    explain: ({ name, after }) => `the database ${name} ${after ? "was replaced" : "is gone"}`,
    current: ({ disk }, _task, name) => Promise.resolve(identityOf(disk, name)),
    seal: (_world, _task, _name, sealer) => sealer.refuse(),
    pathOf: () => undefined,
  },
  /** A table that a step wrote, or that it read through flow/sql. Its name is JSON that starts with the table's. */
  table: {
    letter: "t",
    explain: ({ name, after }) => `the table ${JSON.parse(name)[0]} ${after ? "changed" : "is gone"}`,
    current: async (world, task, name) => await world.versionOfTable?.(task, name) ?? "",
    seal: (_world, _task, _name, sealer) => sealer.refuse(),
    pathOf: () => undefined,
  },
  /** Something that it read from its context. */
  setting: {
    letter: "s",
    explain: ({ name }) => `${SETTINGS[name] ?? `the ${name.replace(":", " ")}`}, which it read, changed`,
    current: ({ settings }, task, name) => sha256(settings.describe(task, name)),
    seal: ({ settings }, task, name, sealer) => sealer.addText(settings.describe(task, name)),
    pathOf: () => undefined,
  },
};

export const FACTS: Record<FactKind, Rule> = {
  ...DISCOVERED,
  platform: { explain: ({ before, after }) => `the platform changed: ${before} → ${after}` },
  processor: { isDigested: true, explain: () => "it compiles for the processor at hand, which has changed" },
  command: { explain: commandChange },
  response: { isDigested: true, explain: ({ name }) => `the response file ${name} changed` },
  names: { isDigested: true, explain: ({ name }) => `the folder ${name} holds other files` },
  cwd: { explain: ({ before = ".", after = "." }) => `the cwd changed: ${before} → ${after}` },
  expect: { explain: () => "the expected exit status changed" },
  variable: {
    isDigested: true,
    explain(change) {
      const verb = change.after === UNSET ? "is now unset" : change.before === UNSET ? "is now set" : verbFor(change);
      return `the variable ${change.name} ${verb}`;
    },
  },
  tool: DISCOVERED.program,
  input: { explain: (change) => fileChange(`the input ${change.name}`, change) },
  output: { explain: (change) => `the declared output ${change.name} ${verbFor(change)}` },
  value: { isDigested: true, explain: ({ source }) => `the value of ${source} changed` },
  stamp: {
    explain: ({ name, source }) =>
      name.startsWith("of ") ? `${name.slice(3)} was written` : `${source} has written its data anew`,
  },
  code: { explain: (change) => `the code in ${change.name} ${verbFor(change)}` },
  package: { explain: (change) => `the package ${change.name} ${verbFor(change)}` },
  identity: { isDigested: true, explain: () => "its function, or its place in the buildfile, changed" },
  arguments: { isDigested: true, explain: () => "its arguments changed" },
  parameter: {
    isDigested: true,
    explain: (change) => change.name === "" ? "its config changed" : `the parameter ${change.name} ${verbFor(change)}`,
  },
  builder: { isDigested: true, explain: () => "what its builder was given changed" },
  glob: { isDigested: true, explain: ({ name }) => `glob(${name.slice(1, -1)}) finds other files` },
};

/** What a discovered fact says now. */
export async function currentFact(world: World, task: Task, kind: FactKind, name: string): Promise<Fact> {
  return [kind, name, await DISCOVERED[kind as DiscoveredKind].current(world, task, name)];
}
