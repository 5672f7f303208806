// What every source of knowledge about one try at a step is given.
import type { Task } from "../../graph/task.ts";
import type { World } from "../world.ts";
import type { Findings } from "./findings.ts";

export interface Subject {
  readonly world: World;
  readonly task: Task;
  /** The files of its declared inputs, which are in its key already. */
  readonly declared: ReadonlySet<string>;
  readonly findings: Findings;
}

export function isOutputOf({ plan }: World, task: Task, path: string): boolean {
  return plan.producers.holding(path).some(({ node }) => node === task.node);
}

export function isDeclared({ world, task, declared }: Subject, path: string): boolean {
  return declared.has(path) || isOutputOf(world, task, path);
}
