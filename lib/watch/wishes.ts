// What the steps of a round want watched, and what they have written themselves.
import { extname } from "@std/path";
import { DISCOVERED } from "../decide/facts.ts";
import { discoveredNamesOf } from "../decide/seal.ts";
import type { Task } from "../graph/task.ts";
import type { Observation } from "../process/observe/observation.ts";
import type { Session } from "../run/session.ts";
import { remember } from "../util/collections.ts";
import { ancestorsOf, canonical, isSystemPath, isWithin } from "../util/paths.ts";
import { type Interest, keyOf } from "./interest.ts";
import type { Wish } from "./sources.ts";

const HEADER_ENDINGS = "h hh hpp hxx inc inl ipp tcc def cuh".split(" ");

class Wishes {
  readonly #all = new Map<string, Interest & { steps: string[] }>();

  add(interest: Interest, task: Task): void {
    remember(this.#all, keyOf(interest), () => ({ ...interest, steps: [] as string[] })).steps.push(task.name);
  }

  get all(): Wish[] {
    return [...this.#all.values()];
  }
}

/** What some code has read or looked for, without what it has written itself. */
export function usesOf({ accesses }: Observation, root: string): Interest[] {
  return [...accesses].flatMap(([full, { isRead, isLookedUp, isListed, write }]): Interest[] => {
    const path = canonical(root, full);
    if (write || isSystemPath(path)) return [];
    return [
      ...isListed ? [{ kind: "listing", path } as const] : [],
      ...isRead || isLookedUp ? [{ kind: "file", path } as const] : [],
    ];
  });
}

export function declaredBy(tasks: readonly Task[], root: string): Wish[] {
  const wishes = new Wishes();
  for (const task of tasks) {
    const { inputs, inputExcludes, command } = task.node;
    const excludes = inputExcludes.length > 0 ? inputExcludes : undefined;
    for (const { path, isGlob } of inputs) {
      wishes.add({ kind: "input", path, isGlob: isGlob || undefined, excludes }, task);
    }
    // A script that is run by its path is in the key too.
    const word = command?.template.programs[0]?.[0];
    const program = typeof word === "number" ? command!.values[word] : word;
    if (typeof program === "string" && /^[^/].*\//.test(program)) {
      wishes.add({ kind: "file", path: canonical(root, `${command!.cwd}/${program}`) }, task);
    }
  }
  return wishes.all;
}

/** A compiler that fails writes no depfile, so it is not known which header it has stumbled on. */
function anyHeaderOf({ node }: Task, folder = ""): Interest {
  const endings = new Set([...HEADER_ENDINGS, ...node.inputs.map(({ path }) => extname(path).slice(1))]);
  return {
    kind: "input",
    path: `${folder && `${folder}/`}**/*.{${[...endings].filter((ending) => /^\w+$/.test(ending)).sort()}}`,
    isGlob: true,
  };
}

/** `seen` holds what commands were observed to use, which counts for those that have left no record. */
export function foundBy(
  session: Session,
  tasks: readonly Task[],
  unfinished: ReadonlySet<Task>,
  seen: ReadonlyMap<Task, Observation>,
): Wish[] {
  const { root } = session.disk;
  const wishes = new Wishes();
  const lateModules = session.captured.findLateModules();
  for (const task of tasks) {
    const discovered = [...discoveredNamesOf(session, task)];
    for (const [kind, name] of discovered) {
      const path = kind === "state" ? undefined : DISCOVERED[kind].pathOf(root, name);
      if (path && !isSystemPath(path)) wishes.add({ kind: kind === "listing" ? "listing" : "file", path }, task);
    }
    for (const [path] of task.node.command ? [] : lateModules) wishes.add({ kind: "file", path }, task);
    if (!unfinished.has(task) && (discovered.length > 0 || !seen.has(task))) continue;
    if (task.node.command?.depfiles.length) wishes.add(anyHeaderOf(task), task);
    const folders = task.node.edge?.sourceFolders() ?? [];
    for (const folder of task.node.edge?.depfile ? folders : []) wishes.add(anyHeaderOf(task, folder), task);
    const isInProject = (path: string) => path[0] !== "/" || folders.some((folder) => isWithin(path, folder));
    const observation = seen.get(task);
    for (const use of observation ? usesOf(observation, root) : []) if (isInProject(use.path)) wishes.add(use, task);
  }
  return wishes.all;
}

/** The paths that the ledger counts as these steps', and the folders that flow makes for them. */
export function writtenBy({ cache, ids }: Session, tasks: readonly Task[]): string[] {
  const own = new Set(tasks.map((task) => ids.of(task)));
  const files = [...cache.ledger.all()].filter(([, { step }]) => own.has(step)).map(([path]) => path);
  return [
    ...new Set([...files, ...tasks.flatMap(({ node }) => node.outputs.flatMap(({ path }) => ancestorsOf(path)))]),
  ];
}
