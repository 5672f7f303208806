// What flow/sql knows of a step at work beyond its context. None of it is public.
import { dataAround } from "../decide/captured.ts";
import { stampOf } from "../decide/ingredients.ts";
import { findInputs } from "../decide/inputs.ts";
import { variablesOf } from "../decide/variables.ts";
import { forEachTaken } from "../graph/edges.ts";
import { forEachNode } from "../graph/lookup.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { Recording } from "../process/observe/recording.ts";
import type { Fact } from "../store/result.ts";
import { sight } from "../store/digests.ts";
import { NONE } from "../util/collections.ts";
import { canonical } from "../util/paths.ts";
import { allReadIn, changeAmong, filesReadIn } from "./found_reads.ts";
import { recordedIn } from "./guard.ts";
import type { Host } from "./host.ts";

export class Inside {
  readonly #host: Host;
  readonly #task: Task;

  constructor(host: Host, task: Task) {
    [this.#host, this.#task] = [host, task];
  }

  get step(): object {
    return this.#task.node.behavior;
  }

  /** The same for all steps of a run, as a key for what they share. */
  get run(): object {
    return this.#host.plan;
  }

  /** Unlike `ctx.name`, reading it does not make it a part of the key. */
  get name(): string {
    return this.#task.name;
  }

  /** The text of its command, if it is one. */
  get command(): string | undefined {
    return this.#host.values.commandOf(this.#task);
  }

  get reads(): readonly string[] {
    return this.#task.node.policy.reads ?? NONE;
  }

  get writes(): readonly string[] {
    return this.#task.node.policy.writes ?? NONE;
  }

  get isCached(): boolean {
    return this.#task.node.isCached;
  }

  /** The command, such as `flow why`, is to change nothing. */
  get isOnlyLooking(): boolean {
    return !this.#host.cache.isWritable;
  }

  /** Of all that have written a resource in this checkout, in this run or not. */
  stampsOf(resource: string): string[] {
    return this.#host.cache.stamps.listOf(resource);
  }

  /** The writers that the step needs directly. */
  writersBefore(): { name: string; writes: readonly string[]; stamp: string }[] {
    return this.#task.needs.flatMap(({ name, node }) =>
      node.policy.writes ? [{ name, writes: node.policy.writes, stamp: stampOf(this.#host, node) }] : []
    );
  }

  /** The writers among its arguments and `inputs`, which are the same whatever else is in the run. */
  writersTaken(): { writes: readonly string[]; value: unknown }[] {
    const { values, plan } = this.#host;
    const nodes = new Set<Node>();
    forEachTaken(this.#task.node, (link) => forEachNode(link, (node) => void nodes.add(node)));
    return [...nodes].flatMap((node) =>
      node.policy.writes
        ? [{ writes: node.policy.writes, value: values.has(plan.taskOf(node)!) ? values.of(node) : undefined }]
        : []
    );
  }

  async inputDigests(except: readonly string[]): Promise<[path: string, digest: string][]> {
    const { disk, cache } = this.#host;
    const left = except.map((path) => canonical(disk.root, path));
    const digests: [string, string][] = [];
    for (const path of findInputs(this.#host, this.#task, "all").paths) {
      if (!left.includes(path)) digests.push([path, await cache.digests.contentOf(sight(disk, path))]);
    }
    return digests;
  }

  variables(): [name: string, value: string | undefined][] {
    return variablesOf(this.#host.disk.root, this.#task.node);
  }

  /** What its function may have captured of the builders around it, as text. */
  captured(): Map<string, string> {
    return dataAround(this.#task.node.scope);
  }

  /** Runs the user's code, and gives what it has read. */
  async observe(what: "files" | "all", work: () => Promise<unknown>): Promise<Fact[]> {
    const recording = new Recording();
    await recordedIn(recording, work);
    return await (what === "files" ? filesReadIn : allReadIn)(this.#host, this.#task, recording);
  }

  /** A sentence on the first thing from `observe` that has changed. */
  changeAmong(facts: readonly Fact[]): Promise<string | undefined> {
    return changeAmong(this.#host, this.#task, facts);
  }

  /** What the other steps of the plan say that they read, each with one of its readers. */
  readByOthers(): Map<string, string> {
    const others = this.#host.plan.tasks.filter((task) => task !== this.#task);
    return new Map(others.flatMap(({ name, node }) => (node.policy.reads ?? NONE).map((read) => [read, name])));
  }

  /** Makes the step's result hold only while `versionOfTable` answers the same. */
  dependOnTable(title: string, question: unknown, version: string): void {
    this.#host.settings.tablesUsedBy(this.#task).set(JSON.stringify([title, question]), version);
  }
}

/** By a context's `defer`, which a copy of the context has too. */
export const insides = new WeakMap<object, Inside>();

export function insideOf(ctx: { readonly defer: object }): Inside {
  return insides.get(ctx.defer)!;
}
