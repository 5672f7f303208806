// A build.ninja as a project. Its folder is the root, and its paths are the targets.
import { basename, dirname, resolve } from "@std/path";
import { program } from "../api/program.ts";
import type { Environment } from "../decide/environment.ts";
import { Disk } from "../disk/disk.ts";
import { Scope } from "../graph/scope.ts";
import { select } from "../graph/select.ts";
import { load } from "../process/observe/loading.ts";
import type { Project, Target } from "../project/project.ts";
import { type Choices, hostFor, readSettings } from "../project/settings.ts";
import type { SettingsFile } from "../project/settings_file.ts";
import type { Work, WorkRequest } from "../project/targets.ts";
import type { Follower } from "../run/session.ts";
import { FlowError } from "../util/errors.ts";
import { cite } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";
import { Edges } from "./edges.ts";
import { Generators } from "./generators.ts";
import { Logs } from "./logs.ts";
import { type Edge, type Manifest, PHONY, tidyPath, variableOf } from "./manifest.ts";
import { edgesFor } from "./needed.ts";
import { Declarer } from "./nodes.ts";
import { parseManifest, readPlainFile } from "./parser.ts";
import { Planner } from "./planner.ts";

export class NinjaProject implements Project {
  readonly plainFunctions = new Set<string>();
  readonly #edges: Edges;
  readonly #disk: Disk;
  readonly #logs: Logs;
  readonly #generators: Generators;
  readonly #declarer: Declarer;
  #mayBeOutdated: boolean | undefined;
  #targets: Map<string, Target> | undefined;

  private constructor(
    readonly manifest: Manifest,
    readonly environment: Environment,
    readonly settings: SettingsFile,
    readonly builds: boolean,
  ) {
    this.#edges = new Edges(manifest);
    this.#disk = new Disk(environment.root);
    this.#logs = new Logs(this.#edges);
    this.#generators = new Generators(this.#edges, this.#logs.builds, this.#disk);
    this.#declarer = new Declarer(this.#edges, this.#generators, this.#logs, this.#disk);
  }

  /** Makes the file's folder the working directory. Unless it `builds`, dyndep files are taken as they are. */
  static async load(file: string, choices: Choices, builds: boolean): Promise<NinjaProject> {
    const root = dirname(file);
    const settings = await readSettings(root);
    program.host = hostFor(root, settings, choices);
    Deno.chdir(root);
    // Noted first, since a watch must also follow a file that turns out to be malformed.
    const note = (path: string) => load.ofNinja.add(resolve(root, path));
    const manifest = parseManifest(basename(file), (path, mostBytes) => (note(path), readPlainFile(path, mostBytes)));
    const project = new NinjaProject(manifest, program.host.environment, settings, builds);
    project.#generators.sources.forEach(note);
    return project;
  }

  /** Those worth listing: the defaults, and the outputs that nothing takes. Any other output can be named too. */
  get targets(): ReadonlyMap<string, Target> {
    if (this.#targets) return this.#targets;
    const { defaults, edges } = this.manifest;
    const taken = new Set(edges.flatMap((edge) => this.#edges.awaitedBy(edge)));
    const last = edges.map(({ outputs }) => outputs[0]!).filter((path) => !taken.has(path));
    const nothing = new Scope();
    return this.#targets = new Map([...defaults, ...last].map((name) => {
      const description = defaults.includes(name) ? "(default)" : undefined;
      return [name, { name, description, needsArguments: false, link: () => nothing }];
    }));
  }

  forgetGraphs(): void {}

  declaredPaths(): ReadonlySet<string> {
    const edges = this.#edges;
    for (const file of new Set(this.manifest.edges.map(({ dyndep }) => dyndep))) {
      if (file && this.#disk.statNow(file)) edges.loadDyndep(file);
    }
    const paths = this.manifest.edges.flatMap((edge) => [
      ...edges.outputsOf(edge),
      ...edges.awaitedBy(edge),
      tidyPath(variableOf(edge, "depfile")),
    ]);
    return new Set(paths.map(this.#declarer.spell));
  }

  /** The files of the manifest that an edge makes. */
  get madeFiles(): string[] {
    return this.manifest.files.filter((file) => this.#edges.makerOf(file));
  }

  /** As of the load. False where that is certain without a run. */
  get mayBeOutdated(): boolean {
    const isCurrent = (edge: Edge) =>
      edge.rule === PHONY || (this.#generators.has(edge) && this.#generators.isCurrent(edge));
    return this.#mayBeOutdated ??= !edgesFor(this.#edges, this.madeFiles).values().every(isCurrent);
  }

  /** Whether the times of files show it. A check that runs every time, as that of CMake's globs does, shows nothing. */
  get seemsOutdated(): boolean {
    const generators = this.#generators;
    const own = new Set(this.#edges.behind(this.madeFiles));
    return edgesFor(this.#edges, this.madeFiles).values().some((edge) =>
      edge.rule !== PHONY && !generators.isCurrent(edge) && (own.has(edge) || generators.inputTime(edge) < Infinity)
    );
  }

  /** The output that a name on the command line stands for. `main.c^` is the first that is made from main.c. */
  #outputNamed(name: string, startFolder: string): string {
    const { edges, edgeByOutput } = this.manifest;
    const { spell } = this.#declarer;
    const path = tidyPath(name.replace(/\^$/, "") || ".");
    const fromUser = path[0] === "/" ? path : tidyPath(`${startFolder}/${path}`);
    const isNamed = (other: string) =>
      other === path ||
      spell(other[0] === "/" ? other : tidyPath(`${this.environment.root}/${other}`)) === spell(fromUser);
    const found = name.endsWith("^")
      ? edges.find(({ rule, inputs }) => rule !== PHONY && inputs.some(isNamed))?.outputs[0]
      : edgeByOutput.has(path)
      ? path
      : edgeByOutput.keys().find(isNamed);
    if (found) return found;
    const hint = didYouMean(name, edgeByOutput.keys(), "`flow list` shows the targets.");
    throw new FlowError(`no target is named ${name}${hint}`);
  }

  /** A step checks its own sources, but a phony target has no step. */
  #checkPhonySources(targets: readonly string[]): void {
    const reached = new Set(targets);
    for (const target of reached) {
      const edge = this.#edges.makerOf(target);
      for (const path of edge?.rule === PHONY ? this.#edges.awaitedBy(edge) : []) {
        if (this.#edges.makerOf(path)) reached.add(path);
        else if (!this.#disk.statNow(path)) {
          const place = cite({ site: edge!.place, name: target });
          throw new FlowError(`the input ${path} does not exist, and no step in this run writes it${place}`);
        }
      }
    }
  }

  findWork({ names, selectors, startFolder, stepsAlone }: WorkRequest): Work {
    const named = names.map((name) => this.#outputNamed(name, startFolder));
    const narrowed = [...selectors.one ?? [], ...selectors.from ?? []].filter((name) => this.#edges.makerOf(name));
    const targets = named.length > 0 ? named : [...this.#edges.defaults, ...narrowed];
    if (!stepsAlone) this.#checkPhonySources(targets);
    const planner = new Planner(this.#edges, this.#declarer, targets);
    const isNarrowed = [selectors.one, selectors.from, selectors.exclude].some((names) => names?.length);
    planner.loadDyndeps(!this.builds || isNarrowed);
    const goals = planner.tasksFor(named);
    const request = stepsAlone && named.length > 0
      ? { graphs: [], contexts: [planner.scope], steps: goals.map(({ node }) => node), stepsAlone }
      : { graphs: [planner.scope] };
    const { plan } = planner;
    const reselect = () => select(plan, { ...request, selectors });
    const follower: Follower = {
      mayGrowAfter: (task) => planner.makesDyndep(task),
      grow: (task) => planner.loadDyndepsOf(task),
      addMakersOf: (headers) => planner.addMakersOf(headers),
      onWork: (world, task, hasSucceeded) =>
        this.#logs.record(world, task, planner.edgeOf(task), this.#generators, hasSucceeded),
    };
    const needsFullRun = planner.hasDyndeps || this.mayBeOutdated;
    return { plan, selected: reselect(), reselect, follower, needsFullRun, goals: new Set(goals), links: [] };
  }
}
