// The outputs of steps that have no part in this run. A build from nothing would not have them.
import { discoveredNamesOf } from "../decide/seal.ts";
import { isStandIn } from "../graph/growth.ts";
import { Producers } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { NONE } from "../util/collections.ts";
import type { Session } from "./session.ts";

export const LEFT_BEHIND = "which a step left that is not in this graph now. `flow delete --stale` removes it.";

/** The outputs of steps that have run here and have no part in this run. One that `isGone` cannot be called for. */
export function absentProducers(
  { cache: { states: { summaries }, origins }, environment, ids, plan, disk }: Session,
  which: "all" | "gone" = "all",
) {
  if (environment.builders.size === 0) return undefined;
  const present = plan.declared.reduce((count, node) => count + Number(summaries.has(ids.of({ node }))), 0);
  if (present === summaries.size) return undefined;
  const absent = origins.except(ids.all, "with outputs").flatMap((origin) => {
    const lives = ids.livesElsewhere(origin);
    return lives === undefined || (lives && which === "gone")
      ? []
      : [{ ...origin, outputExcludes: NONE, isGone: !lives }];
  });
  return absent.length > 0 ? new Producers(absent, (path) => disk.follow(path)?.kind === "folder") : undefined;
}

/** Whether a step that is gone has left an output that no other has taken over, and no one has made their own. */
export function isLeftBehind({ cache, disk, plan }: Session, id: string, path: string): boolean {
  const stat = disk.stat(path);
  if (!stat || plan.producers.holding(path).length > 0) return false;
  const { step, entry } = cache.ledger.get(path) ?? {};
  return step === id && entry?.kind === stat.kind && (entry.kind !== "file" || entry.size === stat.size);
}

/** For steps that are up to date. What the others have read is from a run that no longer counts. */
export function warnOfLeftoversRead(session: Session, tasks: readonly Task[]): void {
  // A later() that is still closed may yet declare the step that seems to be gone.
  if (session.plan.laters?.length && session.plan.tasks.some(isStandIn)) return;
  const gone = absentProducers(session, "gone");
  if (!gone) return;
  const isLeftover = (path: string) => gone.holding(path).some(({ node }) => isLeftBehind(session, node.id, path));
  for (const task of tasks) {
    const found = discoveredNamesOf(session, task).find(([kind, path]) =>
      (kind === "read" || kind === "depfile") && isLeftover(path)
    );
    if (found) session.warn(task, `it reads ${found[1]}, ${LEFT_BEHIND}`);
  }
}
