// After a run: what the step has turned out to depend on, and whether its inputs held still meanwhile.
import { changedSince, isSettled, sameStat } from "../disk/stat.ts";
import type { Node } from "../graph/node.ts";
import type { Task } from "../graph/task.ts";
import { stampOf } from "../process/observe/observation.ts";
import { sight } from "../store/digests.ts";
import type { DiscoveredKind, Fact } from "../store/result.ts";
import { sha256 } from "../store/sha256.ts";
import { LIMITS } from "../util/limits.ts";
import type { Collected } from "../workspace/collect.ts";
import { currentFact } from "./facts.ts";
import { findInputs } from "./inputs.ts";
import type { Assessment } from "./key.ts";
import { laterProgramsOf } from "./programs.ts";
import type { Finding, Findings } from "./reads/findings.ts";
import { viewSince } from "./reads/listing.ts";
import { isOutputOf } from "./reads/subject.ts";
import type { World } from "./world.ts";

async function hasChanged(
  world: World,
  [before, content, isTool]: Assessment["sightings"][number],
  moment: number,
) {
  const now = sight(world.disk, before.path);
  if (before.stat?.kind === "folder" && now.stat?.kind === "folder") return false;
  const pairs = (["stat", "target"] as const).map((side) => [before[side], now[side]] as const)
    .filter(([old]) => old?.kind !== "folder");
  if (pairs.every(([old, fresh]) => sameStat(old, fresh) && (!old || isSettled(old, moment)))) return false;
  // A new mtime counts even with the old content, which may have been different in between. A hard link sets only ctime.
  if (pairs.some(([old, fresh]) => old?.mtime !== fresh?.mtime || old?.inode !== fresh?.inode)) return true;
  return await world.cache.digests.contentOf(now, isTool) !== content;
}

function changedUnder({ name }: Task, path: string): string {
  return `${path} changed while ${name} was running`;
}

/** A sentence on an input that is not what the key says, since it changed while the step was running. */
async function findChangedInput(
  world: World,
  task: Task,
  assessment: Assessment,
): Promise<string | undefined> {
  const [before, now] = [assessment.ingredients.inputs.paths, findInputs(world, task, "all").paths];
  if (before.length !== now.length || before.some((path, at) => path !== now[at])) {
    return changedUnder(task, [...new Set(before).symmetricDifference(new Set(now))][0] ?? before[0]!);
  }
  for (const sighting of assessment.sightings) {
    const isOwnProduct = sighting[2] && isOutputOf(world, task, sighting[0].path);
    if (!isOwnProduct && await hasChanged(world, sighting, assessment.moment)) {
      return changedUnder(task, sighting[0].path);
    }
  }
}

/** What a run has shown. */
export interface Evidence {
  readonly findings: Findings;
  readonly collected: Collected;
  readonly startedAt: number;
  /** When each step of this run that wrote something finished. */
  readonly finishedAt: ReadonlyMap<Node, number>;
}

/** Whether a file that was not looked at beforehand may have changed since `since`. */
function mayHaveChanged(world: World, path: string, since: number, { finishedAt }: Evidence): boolean {
  // What another step wrote just before is told from a later change by when that step finished.
  const finishes = world.plan.producers.holding(path).map(({ node }) => finishedAt.get(node) ?? Infinity);
  const moment = finishes.length > 0 && Math.max(...finishes) <= since ? since + 11 : since;
  return [false, true].map((followLinks) => world.disk.statNow(path, followLinks))
    .some((stat) => stat && changedSince(stat, moment));
}

/** A sentence on a file that the step has found, and that is no longer as it was then. */
function findUnsteady(world: World, task: Task, { kind, name, met, isLoaded }: Finding, evidence: Evidence) {
  if (met === "any" || (kind !== "read" && kind !== "depfile")) return;
  // Asked anew, since it must vouch for the content that was hashed after the last look.
  const stat = world.disk.statNow(name, true);
  if (kind === "depfile" && !stat) return `its depfile names ${name}, which is not there`;
  const isSteady = met === undefined
    ? stat && !mayHaveChanged(world, name, evidence.startedAt, evidence)
    : met === (stat ? stampOf(stat) : "absent");
  if (!isSteady) return isLoaded ? `${name} changed after the buildfile read it` : changedUnder(task, name);
}

/** A formatter changes its inputs and makes nothing. Where a step makes files too, the change may be someone else's. */
function findDisturbed({ ingredients }: Assessment, { entries, edited, disturbed, isObserved }: Collected) {
  const makesFiles = entries.some(({ kind }) => kind !== "folder");
  return disturbed[0] ??
    edited.find((path) => !isObserved && makesFiles && ingredients.inputs.amongOutputs.includes(path));
}

/** The facts to store with a result, or else a sentence on a file that did not hold still. */
export async function discover(world: World, task: Task, assessment: Assessment, evidence: Evidence) {
  const { findings, collected } = evidence;
  const disturbed = findDisturbed(assessment, collected);
  const changed = disturbed ? changedUnder(task, disturbed) : await findChangedInput(world, task, assessment);
  if (changed) return changed;
  if (findings.size > LIMITS.discovered) {
    return `it reads more than the ${LIMITS.discovered} files that flow keeps track of for one step (leave some out with .inputs("!folder"))`;
  }
  const facts: Fact[] = [];
  const add = async (kind: DiscoveredKind, name: string) => facts.push(await currentFact(world, task, kind, name));
  const { inputs, tools } = assessment.ingredients;
  const known = findings.size > 0 ? new Set([...inputs.paths, ...tools.map(([, path]) => path)]) : undefined;
  const programs = new Set(tools.map(([word]) => word));
  for (const finding of findings.all) {
    const { kind, name } = finding;
    if (kind === "read" || kind === "depfile") {
      if ((known!.has(name) && !finding.isLoaded) || isOutputOf(world, task, name)) continue;
    } else if (kind === "program" && programs.size === programs.add(name).size) continue;
    const since = finding.isLoaded ? world.environment.loadedAt : findings.since;
    const names = kind === "listing" && viewSince(world, task, since, findings.touched).namesIn(name);
    if (names) facts.push([kind, name, await sha256(names.join("\0"))]);
    else await add(kind, name);
    const unsteady = findUnsteady(world, task, finding, evidence);
    if (unsteady) return unsteady;
  }
  for (const [name, path] of laterProgramsOf(world, task)) {
    if (programs.has(name) || tools.some((tool) => tool[1] === path) || isOutputOf(world, task, path)) continue;
    // It counts as it is now, since the command may have made it: `cc test.c && ./a.out`.
    await add("program", name);
  }
  if (!task.node.command) await world.captured.code.catchUp?.();
  for (const [path, loadedAt] of task.node.command ? [] : world.captured.findLateModules()) {
    await add("module", path);
    if (mayHaveChanged(world, path, loadedAt, evidence)) return `${path} changed after it was imported`;
  }
  for (const path of collected.existing) await add("existing", path);
  if (task.node.edge && collected.isUnrepeatable) {
    // If ninja runs such an edge, its other files may change while its outputs come out the same. The log tells of that,
    // and is about to name this run as the last.
    facts.push(["turn", task.node.edge.logFile, ""]);
    // A run that failed is not in the log, but may show in a time. That of an output which the edge has left alone tells
    // less, since a later edge may write it each time.
    const files = collected.entries.filter(({ kind }) => kind === "file").map(({ path }) => path);
    const written = files.filter((path) => findings.touched.get(path)?.write);
    for (const path of written.length > 0 ? written : files) await add("time", path);
  }
  for (const fact of world.settings.tablesUsedBy(task)) facts.push(["table", ...fact]);
  for (const name of world.settings.namesReadBy(task)) await add("setting", name);
  return facts;
}
