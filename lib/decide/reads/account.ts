// Tells people what a step was observed to depend on when it last succeeded, or why nothing was observed.
import type { Task } from "../../graph/task.ts";
import { MISSING } from "../../store/digests.ts";
import type { FactKind } from "../../store/result.ts";
import type { World } from "../world.ts";
import { EVERY_VARIABLE } from "./environment_reads.ts";
import { folderOf } from "./listing.ts";
import { obstacleTo, whyLeftOut } from "./observing.ts";

export interface Account {
  /** Why it is not observed. It may have found some things all the same, such as the files that its words name. */
  readonly unobserved: string | undefined;
  readonly found: Readonly<Record<"read" | "missing" | "listed" | "programs" | "environment", readonly string[]>>;
}

export function accountOf(world: World, task: Task): Account {
  const discovered = world.cache.states.successOf(world.ids.of(task))?.result.discovered;
  const names = (kind: FactKind, isMissing = false) =>
    (discovered ?? []).filter((fact) => fact[0] === kind && (fact[2] === MISSING) === isMissing).map(([, name]) =>
      name
    );
  const command = world.values.commandOf(task) ?? "";
  const [mark] = names("observed");
  const why = () => whyLeftOut(world, task, command) ?? obstacleTo(world, task, command)?.why;
  return {
    unobserved: mark === ""
      ? undefined
      : mark ?? why() ?? (discovered ? "not in its last run" : "it has no result yet"),
    found: {
      read: names("read"),
      missing: names("read", true),
      listed: names("listing").map(folderOf),
      programs: names("program"),
      environment: names("env").map((name) => name === EVERY_VARIABLE ? "(all)" : name),
    },
  };
}
