// What a decision may look at. A run's session is one; a test can put one together from parts.
import type { Disk } from "../disk/disk.ts";
import type { Plan } from "../graph/plan.ts";
import type { Task } from "../graph/task.ts";
import type { Executor } from "../process/executor.ts";
import type { Cache } from "../store/cache.ts";
import { Outputs } from "../workspace/outputs.ts";
import type { Captured } from "./captured.ts";
import type { Environment } from "./environment.ts";
import type { Ids } from "./ids.ts";
import type { Settings } from "./settings.ts";
import type { Values } from "./values.ts";

export interface World {
  readonly plan: Plan;
  readonly environment: Environment;
  readonly disk: Disk;
  readonly cache: Cache;
  readonly ids: Ids;
  readonly values: Values;
  readonly settings: Settings;
  readonly captured: Captured;
  /** Asks the database that a fact of the kind "table" names. */
  versionOfTable?(task: Task, name: string): Promise<string | undefined>;
  executorOf(task: Task): Executor;
  /** Says each thing once in a run. */
  warn(task: Task | undefined, message: string): void;
}

export function outputsOf({ cache, ids }: Pick<World, "cache" | "ids">, { node }: Pick<Task, "node">): Outputs {
  return new Outputs(cache, ids.of({ node }), node, (step, path) => ids.stillClaims(step, path, node));
}
