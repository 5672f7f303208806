// What the function of an SQL step has read without declaring it. The database keeps this, in the step's record.
import { currentFact, DISCOVERED } from "../decide/facts.ts";
import { addVariables } from "../decide/reads/environment_reads.ts";
import { Findings } from "../decide/reads/findings.ts";
import { ALL, listingName } from "../decide/reads/listing.ts";
import { isExcluded } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { load } from "../process/observe/loading.ts";
import { stampOf } from "../process/observe/observation.ts";
import type { Recording } from "../process/observe/recording.ts";
import type { DiscoveredKind, Fact } from "../store/result.ts";
import { canonical } from "../util/paths.ts";
import type { Host } from "./host.ts";

/** Packages lie elsewhere on another machine. */
const NOT_DATA = /(?:^|\/)(?:node_modules|npm|\.flowcache)(?:\/|$)/;

/** The files and folders that it has read, and has not written. */
export async function filesReadIn(host: Host, task: Task, { accesses }: Recording): Promise<Fact[]> {
  const { disk } = host;
  const facts: Fact[] = [];
  disk.forget();
  for (const [given, { before, stamp, isListed, write }] of accesses) {
    const path = canonical(disk.root, given);
    if (write || NOT_DATA.test(path) || isExcluded(path, task.node.inputExcludes)) continue;
    if (isListed) facts.push(await currentFact(host, task, "listing", listingName(path, [ALL])));
    else if (before === "file" || before === "absent") {
      const [fact, stat] = [await currentFact(host, task, "read", path), disk.follow(path)];
      facts.push(stamp === (stat && stampOf(stat)) ? fact : ["read", path, "changed while it was read"]);
    }
  }
  return facts;
}

/** With its variables and the run's dates, and what the buildfile has read, which a function may have captured. */
export async function allReadIn(host: Host, task: Task, own: Recording): Promise<Fact[]> {
  const [facts, variables]: [Fact[], Findings] = [[], new Findings()];
  for (const recording of [own, ...load.around(task.node.scope)]) {
    facts.push(...await filesReadIn(host, task, recording));
    addVariables(recording, variables);
  }
  for (const { kind, name } of variables.all) facts.push(await currentFact(host, task, kind, name));
  for (const name of host.settings.namesReadBy(task).filter((name) => /^(run|parameter):/.test(name))) {
    facts.push(await currentFact(host, task, "setting", name));
  }
  return facts;
}

/** A sentence on the first of them that no longer holds. */
export async function changeAmong(host: Host, task: Task, facts: readonly Fact[]): Promise<string | undefined> {
  for (const [kind, name, before] of facts) {
    const [, , after] = await currentFact(host, task, kind, name);
    if (after !== before) return DISCOVERED[kind as DiscoveredKind].explain({ name, before, after, source: "" });
  }
}
