// `flow delete --stale` and `flow delete --all`.
import { planFor } from "../api/planning.ts";
import { Disk } from "../disk/disk.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Link } from "../graph/links.ts";
import type { Plan } from "../graph/plan.ts";
import type { Task } from "../graph/task.ts";
import type { Project, Target } from "../project/project.ts";
import { survey } from "../project/targets.ts";
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import { limited } from "../report/terminal.ts";
import { recoverFromKills } from "../run/preflight.ts";
import { findWritten, lossesOfSweep, sweep } from "../run/sweep.ts";
import { Cache, CACHE_FOLDER } from "../store/cache.ts";
import { newLockRequest } from "../store/lock.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { ask, describeLosses } from "./losses.ts";
import type { Invocation } from "./invocation.ts";
import { checkParameters, openProject, openToRead } from "./work.ts";

/** A target's plan with its `later()`s opened, as far as their sources are fresh. */
async function openedPlanOf(invocation: Invocation, project: Project, target: Target, opened: Link[]): Promise<Plan> {
  const links = [target.link()];
  opened.push(...links);
  const plan = planFor(links);
  const work = { plan, selected: plan.tasks, reselect: () => plan.tasks, goals: new Set<Task>(), links };
  using _ = await openToRead(invocation, project, work);
  return plan;
}

/** Says whether any target declares a path as an output, or may do so once a `later()` is opened. */
async function declarationsOf(
  invocation: Invocation,
  project: Project,
): Promise<(path: string, cache: Cache) => boolean> {
  const declared = project.declaredPaths?.();
  if (declared) return (path) => declared.has(path);
  const [plans, opened]: [Plan[], Link[]] = [[], []];
  const unsure = new Set<string | undefined>();
  for (const [target, surveyed] of survey(project, (_, link) => planFor([link]))) {
    if (surveyed instanceof Error) {
      throw new FlowError(
        `it is not known what is stale, since ${target.name} cannot be built: ${messageOf(surveyed)}`,
      );
    }
    const plan = surveyed.laters?.length
      ? await openedPlanOf(invocation, project, target, opened).catch(() => surveyed)
      : surveyed;
    plans.push(plan);
    if (!plan.tasks.some(isStandIn)) continue;
    for (const { exportName = "" } of plan.namespaces.keys()) unsure.add(exportName);
    print(
      warningLine(`all files of ${target.name} are kept, since a later() in it has a source that must run first`),
      "stderr",
    );
  }
  // With a misspelt parameter, the files of the variant that was meant would count as stale.
  checkParameters(project, invocation.parameters, opened);
  // A generated file may have been kept as a source.
  const sources = new Set(plans.flatMap(({ tasks }) => tasks.flatMap((task) => task.sources)));
  return (path, { ledger, origins }) =>
    sources.has(path) ||
    plans.some(({ producers }) => producers.holding(path).length > 0) ||
    (unsure.size > 0 && unsure.has(origins.get(ledger.get(path)!.step)?.target ?? ""));
}

export async function deleteWritten(invocation: Invocation): Promise<number> {
  const { flags, operands, parameters } = invocation;
  const chosen = (["one", "from", "tag", "exclude"] as const).find((name) => flags[name]);
  const parameter = flags.all && Object.keys(parameters).map((name) => `${name}=…`)[0];
  const extra = flags.stale && flags.all ? "--all" : chosen ? `--${chosen}` : operands[0] ?? parameter;
  if (extra) {
    throw new FlowError(`--${flags.stale ? "stale" : "all"} acts on the whole project, so it takes no ${extra}`);
  }
  const project = await openProject(invocation);
  const { root, maxCacheBytes: maxBytes } = project.environment;
  const isSpared = flags.all ? () => false : await declarationsOf(invocation, project);
  const lock = flags["dry-run"] ? undefined : newLockRequest((message) => print(message, "stderr"));
  const cache = await Cache.open(new Disk(root), {
    lock,
    maxBytes,
    warn: (text) => print(warningLine(text), "stderr"),
  });
  try {
    if (lock && !cache.isWritable) throw new FlowError(`${CACHE_FOLDER} cannot be used, so nothing is deleted`);
    await recoverFromKills(cache);
    const files = findWritten(cache, (path) => isSpared(path, cache));
    const paths = [...files.keys()].filter((path) => cache.disk.stat(path)?.kind !== "folder");
    const losses = await lossesOfSweep(cache, files);
    if (!lock) {
      print(
        paths.map((path) =>
          flags.json ? JSON.stringify({ type: "would delete", name: path }) : `${printable(path)} would be deleted`
        ),
      );
      if (losses.length > 0) print(describeLosses(losses), flags.json ? "stderr" : "stdout");
      return 0;
    }
    if (losses.length > 0 && !flags.yes && !await ask(losses)) return print("nothing was deleted", "stderr"), 1;
    await sweep(cache, files);
    if (flags.json) print(paths.map((path) => JSON.stringify({ type: "deleted", name: path })));
    else if (!flags.silent) {
      print(paths.length > 0 ? limited(paths.map((path) => `deleted ${printable(path)}`), 50) : "nothing to delete");
    }
    return 0;
  } finally {
    cache.close();
  }
}
