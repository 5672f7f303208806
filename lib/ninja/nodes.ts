// Declares an edge as a step: the same kind of node that sh`…` declares.
import { resolve } from "@std/path";
import type { Disk } from "../disk/disk.ts";
import { type Behavior, type CommandSpec, type EdgeTerms, Node, type PathSpec, type Policy } from "../graph/node.ts";
import type { Scope } from "../graph/scope.ts";
import { templateOfScript } from "../shell/plain_script.ts";
import { NONE } from "../util/collections.ts";
import { isOutside, isSystemPath, isWithin, parentOf } from "../util/paths.ts";
import { isPlainCompile } from "./compilers.ts";
import type { Edges } from "./edges.ts";
import type { Generators } from "./generators.ts";
import { faultAt } from "./lexer.ts";
import type { Logs } from "./logs.ts";
import { type Edge, tidyPath, variableOf } from "./manifest.ts";
import { spellerFor } from "./spelling.ts";

/** The engine runs a command itself. */
const COMMAND: Behavior = { execute() {} };

class Terms implements EdgeTerms {
  constructor(
    readonly declarer: Declarer,
    readonly edge: Edge,
    readonly depfile: EdgeTerms["depfile"],
    readonly responseFile: EdgeTerms["responseFile"],
  ) {}

  get keepsOutputs(): boolean {
    return this.declarer.edges.isRestat(this.edge);
  }

  isPlain(): boolean {
    return this.depfile !== undefined && isPlainCompile(variableOf(this.edge, "command"));
  }

  sourceFolders(): readonly string[] {
    return this.declarer.sourceFoldersOf(this.edge);
  }

  get cleans(): boolean {
    return this.declarer.cleaners.has(this.edge);
  }

  get logFile(): string {
    return this.declarer.spell(this.declarer.logs.builds.path);
  }

  wasRunByNinja(): boolean {
    return this.declarer.logs.builds.isByNinja(this.edge.outputs[0]!);
  }

  isLogged(path: string): boolean {
    const { edges, logs, spell, disk } = this.declarer;
    const stat = disk.stat(path);
    if (path === this.depfile?.path) return true;
    return !!stat &&
      edges.outputsOf(this.edge).some((output) => spell(output) === path && logs.accountsFor(output, stat));
  }
}

/** The folders of those of some paths that lie outside the build folder, without any that lies in another. */
function foldersOf(paths: readonly string[], known: readonly string[] = []): string[] {
  const outside = paths.filter((path) => isOutside(path) && !isSystemPath(path)).map(parentOf);
  const folders = [...known];
  for (const folder of [...new Set(outside)].sort()) {
    if (folder !== "/" && folder !== "." && !folders.some((outer) => isWithin(folder, outer))) folders.push(folder);
  }
  return folders;
}

/** The edges that `clean` stands for, and the parts that come first: CMake's clean.additional, Meson's clean-ctlist. */
function cleanersAmong(edges: Edges): Set<Edge> {
  const cleaners = new Set(edges.behind(["clean", "distclean", "realclean"]));
  for (const edge of cleaners) {
    for (const part of edges.behind(edges.awaitedBy(edge))) if (part.outputs[0]!.includes("clean")) cleaners.add(part);
  }
  return cleaners;
}

export class Declarer {
  readonly spell: (path: string) => string;
  readonly cleaners: ReadonlySet<Edge>;
  #projectFolders: string[] | undefined;

  constructor(readonly edges: Edges, readonly generators: Generators, readonly logs: Logs, readonly disk: Disk) {
    this.spell = spellerFor(disk.root);
    this.cleaners = cleanersAmong(edges);
  }

  /** Those of the generator's inputs, such as CMakeLists.txt, and of the edge's own. */
  sourceFoldersOf(edge: Edge): string[] {
    const inFull = (paths: readonly string[]) => paths.map((path) => this.spell(resolve(this.disk.root, path)));
    this.#projectFolders ??= foldersOf(inFull(this.generators.sources));
    return foldersOf(inFull(this.edges.filesTakenBy(edge)), this.#projectFolders);
  }

  #specs(paths: readonly string[]): PathSpec[] {
    const spelled = paths.map(this.spell);
    return (spelled.length > 1 ? [...new Set(spelled)] : spelled).map((path) => ({ path }));
  }

  #commandOf(edge: Edge): CommandSpec {
    const script = variableOf(edge, "command");
    const isConsole = variableOf(edge, "pool") === "console";
    return {
      template: templateOfScript(script),
      values: NONE,
      shape: script,
      depfiles: NONE,
      cwd: ".",
      expect: 0,
      quiet: false,
      interactive: isConsole,
      local: this.generators.has(edge),
      jobserver: false,
      service: undefined,
    };
  }

  #policyOf(edge: Edge): Policy | undefined {
    const name = variableOf(edge, "pool");
    const size = this.edges.manifest.pools.get(name);
    return size && name !== "console" ? { pool: { name, size } } : undefined;
  }

  /** Sets all that a dyndep file may add to. */
  setFiles(node: Node, edge: Edge): void {
    const { edges } = this;
    const [depfile, responseFile] = [variableOf(edge, "depfile"), variableOf(edge, "rspfile")];
    const keepsDepfile = variableOf(edge, "deps") === "";
    if (!depfile && !keepsDepfile) throw faultAt(edge.place, "this edge has deps = gcc, but no depfile");
    node.inputs = this.#specs(edges.filesTakenBy(edge));
    node.edge = new Terms(
      this,
      edge,
      // A generator's depfile is read before each run.
      depfile ? { path: this.spell(tidyPath(depfile)), isKept: keepsDepfile || this.generators.has(edge) } : undefined,
      responseFile
        ? { path: this.spell(tidyPath(responseFile)), text: variableOf(edge, "rspfile_content") }
        : undefined,
    );
    // flow must never remove or restore what a generator writes, so to the engine it has no outputs.
    if (this.generators.has(edge)) return;
    node.outputs = this.#specs(edges.outputsOf(edge));
    node.namesFiles = true;
    const victim = node.outputs.find(({ path }) => isWithin(path, ".flowcache"));
    if (victim) throw faultAt(edge.place, `${victim.path} cannot be an output, since flow relies on it`);
  }

  declare(edge: Edge, scope: Scope): Node {
    const { generators } = this;
    const behavior = generators.has(edge) ? { ...COMMAND, exists: () => generators.isCurrent(edge) } : COMMAND;
    const node = new Node(scope, behavior, NONE, edge.place);
    node.name = node.localName = edge.outputs[0]!;
    node.command = this.#commandOf(edge);
    node.policy = this.#policyOf(edge) ?? node.policy;
    this.setFiles(node, edge);
    return node;
  }
}
