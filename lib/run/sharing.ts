import type { Outputs } from "../workspace/outputs.ts";
import { isReachable, staysInBounds } from "../workspace/restore.ts";
import type { Fact, Result } from "../store/result.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { type Assessment, holds, rediscover, takesEarlierResults } from "../decide/rebuilder.ts";
import type { Session } from "./session.ts";
import type { Slot } from "./slots.ts";

/** Whether a step's results go to the remote cache. That it has written to something holds only here. */
export function isShared(node: Node): boolean {
  return takesEarlierResults(node) && !node.policy.writes;
}

/** A file that the step left alone counts as there. */
function isComplete({ specs }: Outputs, { outputs, discovered }: Result): boolean {
  const paths = new Set([...outputs.map(({ path }) => path), ...discovered.map(([, name]) => name)]);
  return specs.every(({ path, isGlob }) => isGlob || paths.has(path));
}

/** Brings a result that fits from the remote cache into the local one. The step's slot is free meanwhile. */
export async function fetchResult(session: Session, task: Task, assessment: Assessment, outputs: Outputs, slot: Slot) {
  const { cache, options: { remote } } = session;
  if (!remote?.isUp || !cache.isWritable || !isShared(task.node)) return undefined;
  const result = await slot.without(() =>
    remote.download(cache, assessment.key, {
      isSafe: (offered: Result) => staysInBounds(outputs, offered) && isComplete(outputs, offered),
      fits: async (offered: Result) => isReachable(outputs, offered) && await holds(session, task, assessment, offered),
      rediscover: (fact: Fact) => rediscover(session, task, fact),
    })
  );
  if (result) cache.records.saveResult(assessment.key, result);
  return result;
}
