// Which steps are observed.
import type { Task } from "../../graph/task.ts";
import { whyUnobservable } from "../../process/observe/support.ts";
import { isPlainUtility } from "../../shell/utilities.ts";
import { fingerprintOf } from "../../store/fingerprint.ts";
import type { Fact } from "../../store/result.ts";
import type { World } from "../world.ts";

/** A compiler that links too leaves the libraries out of its depfile. */
const FINDS_LIBRARIES = /\s'?-L/;

/** The text of a command, from the facts of its key. */
export function commandIn(facts: readonly Fact[]): string {
  return facts.find(([kind]) => kind === "command")?.[2] ?? "";
}

/**
 * Why the settings or the platform leave a step out. `command` is its text. With `hasUsersFiles` among its outputs, only
 * observing can tell what even `cp` does to them.
 */
export function whyLeftOut(world: World, task: Task, command: string, hasUsersFiles = false): string | undefined {
  const { node } = task;
  const chosen = node.command?.observe ?? (world.environment.observe === "off" ? false : undefined);
  if (!node.isCached) return "it is not cached";
  if (node.command?.interactive) return "it has the terminal";
  if (chosen === false) return node.command?.observe === false ? "it says .observe(false)" : "observing is off";
  if (node.command && !chosen && !(hasUsersFiles && !node.edge) && world.environment.observe === "auto") {
    // Of an edge, flow must also know what it writes.
    const isTold = node.edge ? node.edge.isPlain() : node.command.depfiles.length > 0 && !FINDS_LIBRARIES.test(command);
    if (isTold) return "its depfile tells what it reads";
    // Without outputs, nothing tells which of its words it writes.
    const isPlain = !node.edge && node.outputs.length > 0 && isPlainUtility(command, !node.command.template.argv);
    if (isPlain) return "it is a plain file utility";
  }
  if (node.command && world.executorOf(task).isRemote) return "it runs on a cluster";
  return node.command && whyUnobservable();
}

/** What an earlier try has shown to stand in the way of observing this command. */
export function obstacleTo({ cache, ids }: World, task: Task, command: string) {
  const { unobserved } = cache.notes.get(ids.of(task)) ?? {};
  return unobserved?.command === undefined || unobserved.command === fingerprintOf(command) ? unobserved : undefined;
}

/**
 * Whether a result will do only if its run was observed. A step without outputs or with `writes`, such as a deployment or
 * a loader, is not run again just for that.
 */
export function needsObservation(world: World, task: Task, facts: readonly Fact[]): boolean {
  if (task.node.outputs.length === 0 || task.node.policy.writes) return false;
  const command = commandIn(facts);
  if (whyLeftOut(world, task, command)) return false;
  const obstacle = obstacleTo(world, task, command);
  return !obstacle || obstacle.command !== undefined;
}

export function wasObserved(discovered: readonly Fact[]): boolean {
  return discovered.some(([kind]) => kind === "observed");
}
