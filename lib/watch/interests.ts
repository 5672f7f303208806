import { extname } from "@std/path";
import { findInputs } from "../decide/inputs.ts";
import { discoveredPathsOf } from "../decide/seal.ts";
import type { Session } from "../run/session.ts";
import type { PathSpec } from "../graph/node.ts";
import { isExcluded } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { remember } from "../util/collections.ts";
import { covers, mayEnter } from "../util/glob.ts";
import { ancestorsOf, canonical } from "../util/paths.ts";
import type { Work } from "../project/targets.ts";

/** Which steps a changed path may affect. */
export class Interests {
  /** By a plain input, which may be a folder. */
  readonly #paths = new Map<string, Set<Task>>();
  /** By each folder around a plain input, since moving a folder gives one event for all in it. */
  readonly #around = new Map<string, Set<Task>>();
  readonly #globs = new Map<string, Set<Task>>();
  /** Those of C and its kin, and those of the sources of steps with a depfile. */
  readonly #headerEndings = new Set(".h .hh .hpp .hxx .inc .inl .ipp .tcc .def .cuh".split(" "));
  /** Files that an output matches, but that are not the step's own. */
  readonly #existing = new Set<string>();

  constructor(readonly work: Work, root: string) {
    for (const task of work.selected) {
      const { inputs, command } = task.node;
      for (const { path, isGlob } of inputs) {
        if (isGlob) remember(this.#globs, path, () => new Set()).add(task);
        else this.#add(path, task);
        if (command?.depfiles.length && extname(path)) this.#headerEndings.add(extname(path));
      }
      // A script that is run by its path is in the key too.
      const word = command?.template.programs[0]?.[0];
      const program = typeof word === "number" ? command!.values[word] : word;
      if (typeof program === "string" && /^[^/].*\//.test(program)) {
        this.#add(canonical(root, `${command!.cwd}/${program}`), task);
      }
    }
  }

  #add(path: string, task: Task): boolean {
    const tasks = remember(this.#paths, path, () => new Set());
    if (tasks.has(task)) return false;
    tasks.add(task);
    for (const folder of ancestorsOf(path)) remember(this.#around, folder, () => new Set()).add(task);
    return true;
  }

  /** Adds what the steps were found to depend on, without the system's files. Returns the paths that are new. */
  learn(session: Session): string[] {
    return this.work.selected.flatMap((task) => {
      for (const path of discoveredPathsOf(session, task, (kind) => kind === "existing")) this.#existing.add(path);
      return discoveredPathsOf(session, task)
        .filter((path) => path[0] !== "/" && this.#add(path, task));
    });
  }

  /** The files that globs and folders match now. Any of them may be a link, or lie behind one. */
  matchedFiles(session: Session): string[] {
    const isOpen = ({ path, isGlob }: PathSpec) => isGlob || session.disk.follow(path)?.kind === "folder";
    return this.work.selected.filter(({ node }) => node.inputs.some(isOpen))
      .flatMap((task) => findInputs(session, task, "declared").paths).filter((path) => !this.isProduced(path));
  }

  /** The paths and globs that must be watched. */
  get paths(): string[] {
    const plain = [...this.#paths.keys()].filter((path) => !this.isProduced(path));
    return [...plain, ...this.#globs.keys()];
  }

  isProduced(path: string): boolean {
    return this.work.plan.producers.holding(path).length > 0 && !this.#existing.has(path);
  }

  mayBeHeader(path: string): boolean {
    return this.#headerEndings.has(extname(path));
  }

  /** `isFolder` is true for a folder, and for a path that is gone and may have been one. */
  tasksFor(path: string, isFolder: boolean): Task[] {
    const isInPackages = /(^|\/)node_modules(\/|$)/.test(path);
    const globs = [...this.#globs].filter(([pattern]) =>
      (!isInPackages || pattern.includes("node_modules")) &&
      (covers(pattern, path) || (isFolder && mayEnter(pattern, path)))
    );
    const within = [
      ...globs.map(([, tasks]) => tasks),
      ...[...ancestorsOf(path), "."].map((folder) => this.#paths.get(folder) ?? []),
    ];
    return [
      ...this.#paths.get(path) ?? [],
      ...this.#around.get(path) ?? [],
      ...within.flatMap((tasks) => [...tasks]).filter(({ node }) => !isExcluded(path, node.inputExcludes)),
    ];
  }
}
