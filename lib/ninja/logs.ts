// Keeps ninja's logs true of what flow does, so that ninja neither builds it again nor trusts what it should not.
import type { World } from "../decide/world.ts";
import type { Stat } from "../disk/stat.ts";
import type { Task } from "../graph/task.ts";
import { messageOf } from "../util/errors.ts";
import { BuildLog } from "./build_log.ts";
import { DepsLog } from "./deps_log.ts";
import type { Edges } from "./edges.ts";
import type { Generators } from "./generators.ts";
import { type Edge, variableOf } from "./manifest.ts";

export class Logs {
  readonly builds: BuildLog;
  readonly #deps: DepsLog;

  constructor(readonly edges: Edges) {
    this.builds = new BuildLog(edges.manifest.logFolder);
    this.#deps = new DepsLog(edges.manifest.logFolder);
  }

  /** Whether a file is as a build left it. A link holds nothing that could be lost. */
  accountsFor(output: string, { kind, mtime, ctime }: Stat): boolean {
    const entry = this.builds.entryOf(output);
    return !!entry && (kind === "link" || (mtime <= entry.writtenBy && ctime <= entry.finishedBy));
  }

  #record(world: World, task: Task, edge: Edge, generators: Generators, hasSucceeded: boolean): void {
    const outputs = this.edges.outputsOf(edge);
    const response = variableOf(edge, "rspfile_content");
    const command = variableOf(edge, "command") + (response && `;rspfile=${response}`);
    if (generators.has(edge)) {
      const time = generators.inputTime(edge);
      return this.builds.record(outputs, time, hasSucceeded && time < Infinity ? command : undefined);
    }
    const result = hasSucceeded ? world.cache.states.successOf(world.ids.of(task))?.result : undefined;
    const timeOf = (paths: readonly string[]) =>
      paths.reduce((newest, path) => Math.max(newest, world.disk.follow(path)?.mtime ?? 0), 0);
    const headers = result?.discovered.flatMap(([kind, path]) => kind === "depfile" ? [path] : []) ?? [];
    // An output that was left as it is has been checked against its inputs as they are now.
    const checked = this.edges.isRestat(edge) ? [...task.node.inputs.map(({ path }) => path), ...headers] : [];
    const time = timeOf(outputs);
    this.builds.record(outputs, Math.max(time, timeOf(checked)), result && command);
    if (result && variableOf(edge, "deps")) this.#deps.record(outputs, time, headers);
  }

  /** Called once a step has run, failed or been restored. */
  record(world: World, task: Task, edge: Edge, generators: Generators, hasSucceeded: boolean): void {
    try {
      this.#record(world, task, edge, generators, hasSucceeded);
    } catch (error) {
      const cause = messageOf(error).replace(/ \(os error.*/s, "");
      world.warn(undefined, `ninja's logs cannot be written (${cause}). Delete .ninja_log before you use ninja here.`);
    }
  }
}
