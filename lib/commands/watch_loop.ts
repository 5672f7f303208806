import { dirname, resolve, toFileUrl } from "@std/path";
import { describeCode } from "../decide/code.ts";
import { Disk } from "../disk/disk.ts";
import { changedSince } from "../disk/stat.ts";
import { runSelected } from "../run/run.ts";
import { Services } from "../runners/services.ts";
import type { Task } from "../graph/task.ts";
import type { Project } from "../project/project.ts";
import { readSettings, SETTINGS_FILE } from "../project/settings.ts";
import { describeError, errorLine, warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { paint, printable } from "../report/style.ts";
import { canonical } from "../util/paths.ts";
import { nextTurn } from "../util/timers.ts";
import { Changes } from "../watch/changes.ts";
import { BuiltGlobs } from "../watch/globs.ts";
import { Interests } from "../watch/interests.ts";
import { Narrower } from "../watch/selection.ts";
import { Watcher } from "../watch/watcher.ts";
import type { Invocation } from "./invocation.ts";
import { openToWrite } from "./runner.ts";
import { openProject, withPlaces, workFor } from "./work.ts";

/** Stands for any path, where events were lost. */
const ANYTHING = ".";

interface Built {
  readonly interests: Interests;
  readonly narrower: Narrower;
  readonly globs: BuiltGlobs;
}

/** Runs, waits for changes and runs again, for as long as the loaded code is current. */
export class WatchLoop {
  readonly #disk: Disk;
  readonly #changes: Changes;
  readonly #services = new Services((task, cause) => this.#reportCrash(task, cause));
  #modules = new Set<string>();
  #project: Project | undefined;
  /** Undefined while the buildfile has a fault. Any change may then be the cure. */
  #built: Built | undefined;
  /** The steps that failed or were skipped in the last run. */
  #unfinished = new Set<Task>();
  #globsMayDiffer = false;
  /** One that has changed since the last run started. */
  #possibleHeader: string | undefined;

  constructor(readonly invocation: Invocation, readonly buildfile: string, readonly signal: AbortSignal) {
    this.#disk = new Disk(dirname(buildfile));
    this.#changes = new Changes(this.#disk, (message) => print(warningLine(message), "stderr"));
  }

  #say(text: string): void {
    if (!this.invocation.flags.silent) print(paint("dim", text, "stderr"), "stderr");
  }

  #reportCrash(task: Task, cause: unknown): void {
    // The terminal sends Ctrl-C to the service too, and its death may be noticed first.
    const isIdle = () => !this.#changes.isBusy && !this.signal.aborted;
    setTimeout(
      () => isIdle() && print(errorLine(`${printable(task.name)} failed: ${describeError(cause)}`), "stderr"),
      20,
    );
  }

  #isFolderOrGone(path: string): boolean {
    return (this.#disk.statNow(path, true)?.kind ?? "folder") === "folder";
  }

  /** A compiler that fails writes no depfile, so it is not known which header it stumbled on. */
  get #mayLackHeaders(): boolean {
    return this.#unfinished.values().some(({ node }) => node.command?.depfiles.length);
  }

  #onChange(path = ANYTHING): void {
    if (!this.#built || path === ANYTHING || this.#modules.has(path)) return this.#changes.add(path);
    const { interests, globs } = this.#built;
    if (interests.isProduced(path)) return;
    if (interests.mayBeHeader(path)) {
      this.#possibleHeader = path;
      if (!this.#changes.isBusy && this.#mayLackHeaders) this.#changes.add(path);
    }
    const isFolder = this.#isFolderOrGone(path);
    const isNearGlob = globs.mayBeAffectedBy(path, isFolder);
    this.#globsMayDiffer ||= isNearGlob;
    // What comes and goes unseen, such as a step's scratch file, concerns no one.
    const isUnseen = this.#changes.isBusy && !this.#disk.statNow(path) && interests.tasksFor(path, false).length === 0;
    const isOutputFolder = this.#changes.isBusy && interests.work.plan.producers.touching(path).length > 0;
    if (!isOutputFolder && (isNearGlob || (!isUnseen && interests.tasksFor(path, isFolder).length > 0))) {
      this.#changes.add(path);
    }
  }

  /** Watches more paths. One that has changed since `moment` gave no event, so it gets one now. */
  #watch(watcher: Watcher, paths: readonly string[], moment: number): void {
    watcher.add(paths);
    for (const path of paths) {
      const stat = this.#disk.statNow(path, true);
      if (stat && changedSince(stat, moment)) this.#onChange(path);
    }
  }

  async #load(watcher: Watcher): Promise<void> {
    const { root } = this.#disk;
    const start = Date.now();
    try {
      this.#project = await openProject(this.invocation);
    } finally {
      const groups = Object.values((await readSettings(root).catch(() => undefined))?.groups ?? {});
      const entries = [this.buildfile, ...groups.map(({ module }) => resolve(root, module))];
      const { modules } = await describeCode(this.#disk, entries.map((path) => toFileUrl(path).href), start);
      this.#modules = new Set([SETTINGS_FILE, ...[...entries, ...modules].map((path) => canonical(root, path))]);
      this.#watch(watcher, [...this.#modules], start);
    }
  }

  async #build(watcher: Watcher, project: Project): Promise<Built> {
    this.#built = undefined;
    project.forgetGraphs();
    const work = await withPlaces(project, () => workFor(project, this.invocation));
    const built = {
      interests: new Interests(work, this.#disk.root),
      narrower: new Narrower(work),
      globs: new BuiltGlobs(),
    };
    watcher.add([...built.interests.paths, ...built.globs.patterns]);
    await this.#services.stopAll((name) => work.selected.some((task) => task.name === name));
    return this.#built = built;
  }

  /** Without `focus`, every step is run or checked. */
  async #run(watcher: Watcher, project: Project, { interests, narrower }: Built, focus?: Set<Task>): Promise<void> {
    const work = focus ? narrower.narrow(focus.union(this.#unfinished)) : interests.work;
    const unfinished = this.#unfinished = new Set();
    const start = Date.now();
    this.#changes.isBusy = true;
    this.#possibleHeader = undefined;
    try {
      using reported = await openToWrite(this.invocation, project, work, {
        session: { signal: this.signal, services: this.#services, focus },
        listeners: [
          (event) =>
            event.type === "finish" && ["failed", "skipped"].includes(event.status) && unfinished.add(event.task),
        ],
      });
      await runSelected(reported.session);
      const { session } = reported;
      this.#watch(watcher, interests.learn(session), start);
      watcher.add(interests.matchedFiles(session));
      for (const [path, loadedAt] of session.captured.findLateModules()) {
        this.#modules.add(path);
        // A generated one is imported at once, and only a later change is news.
        this.#watch(watcher, [path], interests.isProduced(path) ? Infinity : loadedAt);
      }
      if (this.#mayLackHeaders) watcher.add(["**"]);
      if (this.#mayLackHeaders && this.#possibleHeader) this.#changes.add(this.#possibleHeader);
      await nextTurn();
    } finally {
      this.#changes.isBusy = false;
    }
  }

  /** Returns false if only loading the buildfile again will do. */
  async #react(watcher: Watcher, paths: ReadonlySet<string>): Promise<boolean> {
    const project = this.#project;
    if (!project || [...paths].some((path) => this.#modules.has(path))) return false;
    const outdated = this.#globsMayDiffer || paths.has(ANYTHING) ? this.#built?.globs.findOutdated() : undefined;
    this.#globsMayDiffer = false;
    if (outdated === "module") return false;
    let focus: Set<Task> | undefined;
    if (this.#built && !outdated && !paths.has(ANYTHING)) {
      focus = new Set([...paths].flatMap((path) => this.#built!.interests.tasksFor(path, this.#isFolderOrGone(path))));
      if (focus.size === 0 && !this.#mayLackHeaders) return true;
    }
    const [first, ...others] = [...paths].sort((a, b) =>
      Number(this.#isFolderOrGone(a)) - Number(this.#isFolderOrGone(b))
    );
    if (first !== undefined) {
      this.#say(`\n${printable(first)}${others.length > 0 ? ` and ${others.length} more` : ""} changed`);
    }
    await this.#attempt(async () =>
      this.#run(watcher, project, focus ? this.#built! : await this.#build(watcher, project), focus)
    );
    this.#say("watching for changes");
    return true;
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!this.signal.aborted) print(errorLine(describeError(error)), "stderr");
    }
  }

  async runUntilOutdated(): Promise<void> {
    using watcher = new Watcher(this.#disk, (path) => this.#onChange(path));
    await this.#attempt(() => this.#load(watcher));
    if (this.#project) await this.#react(watcher, new Set());
    else this.#say("watching for changes");
    for (;;) {
      // The file that the buildfile lacks may turn up anywhere.
      if (!this.#built) watcher.add(["**"]);
      const paths = await this.#changes.take(this.signal);
      if (this.signal.aborted || !await this.#react(watcher, paths)) break;
    }
    await this.#services.stopAll();
    if (!this.signal.aborted) this.#say("\nloading the buildfile again");
  }
}
