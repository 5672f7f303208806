// A worker of `flow watch`: it loads the buildfile as `flow run` does, and runs it whenever the watch says so.
import { dirname } from "@std/path";
import { learnEdges } from "../decide/learned_edges.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Task } from "../graph/task.ts";
import type { Executor } from "../process/executor.ts";
import { Interrupt } from "../process/interrupt.ts";
import type { Observation } from "../process/observe/observation.ts";
import { findBuildfile } from "../project/buildfile.ts";
import type { Project } from "../project/project.ts";
import type { Work } from "../project/targets.ts";
import { describeError, errorLine } from "../report/errors.ts";
import { holdOutput, print } from "../report/streams.ts";
import { runSelected } from "../run/run.ts";
import type { Session } from "../run/session.ts";
import type { RunEvent } from "../runners/events.ts";
import { Services } from "../runners/services.ts";
import { AHEAD_VARIABLE, type Ended, type Run, WORKER_VARIABLE } from "../watch/channel.ts";
import { LoadRecord } from "../watch/load_record.ts";
import { narrow } from "../watch/selection.ts";
import { warmUp } from "../watch/warm_up.ts";
import { WatchLink } from "../watch/watch_link.ts";
import { declaredBy, foundBy, writtenBy } from "../watch/wishes.ts";
import type { Invocation } from "./invocation.ts";
import { openToWrite } from "./runner.ts";
import { openProject, withPlaces, workFor } from "./work.ts";

function report(error: unknown): void {
  print(errorLine(describeError(error)), "stderr");
}

async function load(invocation: Invocation): Promise<{ project: Project; work: Work } | undefined> {
  try {
    const project = await openProject(invocation);
    return { project, work: await withPlaces(project, () => workFor(project, invocation)) };
  } catch (error) {
    report(error);
  }
}

async function runRound(
  invocation: Invocation,
  project: Project,
  all: Work,
  link: WatchLink,
  record: LoadRecord,
  order: Run,
  isFirst: boolean,
) {
  const affected = order.affected && new Set(order.affected);
  const focus = affected && new Set(all.selected.filter(({ name }) => affected.has(name)));
  const since = Date.now();
  const [tasks, unfinished, seen] = [new Set(all.selected), new Set<Task>(), new Map<Task, Observation>()];
  const listener = (event: RunEvent) => {
    if (event.type !== "start" && event.type !== "finish") return;
    if (event.task.node.command?.interactive) link.send({ type: "lend", isLent: event.type === "start" });
    tasks.add(event.task);
    if (event.type === "finish" && ["failed", "skipped"].includes(event.status)) unfinished.add(event.task);
  };
  // A step that fails, or whose files change while it runs, leaves no record of what it has read.
  const wrap = (executor: Executor, task: Task): Executor => ({
    ...executor,
    async run(launch) {
      const exit = await executor.run(launch);
      if (exit.observation) seen.set(task, exit.observation);
      return exit;
    },
  });
  const ended: Ended = {
    type: "ended",
    since,
    unfinished: all.selected.map(({ name }) => name),
    serviceOutputs: all.selected.flatMap(({ node }) => node.command?.service ? node.outputs : []).map(({ path }) =>
      path
    ),
    isUnchanged: false,
  };
  let learned: Partial<Ended> = {};
  let isUnchanged = false;
  const learn = (session: Session) => {
    // Learning now spares the next round a look at every input.
    isUnchanged = !all.plan.laters?.length && tasks.values().every(({ node }) => node.command) &&
      all.plan.tasks.every(({ learned }) => learned.length === 0) && !learnEdges(session);
    const late = [...tasks.difference(new Set(all.selected))];
    learned = {
      found: [
        ...foundBy(session, [...tasks], unfinished, seen),
        ...declaredBy(late, session.disk.root),
        ...record.usesOfLaters(all.plan.laters),
      ],
      written: writtenBy(session, [...tasks]),
    };
  };
  using interrupt = new Interrupt();
  try {
    using reported = await openToWrite(invocation, project, affected ? narrow(all, affected) : all, {
      session: {
        signal: interrupt.signal,
        services: new Services(link),
        focus,
        hasLearned: !isFirst,
        beforeClosing: learn,
      },
      listeners: [listener],
      wrap,
    });
    link.beginRound(order, reported.terminal.screen, () => interrupt.stop(), all, reported.session);
    await runSelected(reported.session).finally(() => reported.session.cache.isOpen && learn(reported.session));
    if (!reported.session.selected.some(isStandIn)) await link.stopUnselected();
    return { ...ended, ...learned, unfinished: [...unfinished].map(({ name }) => name), isUnchanged };
  } catch (error) {
    if (!interrupt.signal.aborted) report(error);
    return { ...ended, ...learned };
  }
}

export async function work(invocation: Invocation): Promise<number> {
  const [socket, isAhead] = [Deno.env.get(WORKER_VARIABLE)!, !!Deno.env.get(AHEAD_VARIABLE)];
  for (const name of [WORKER_VARIABLE, AHEAD_VARIABLE]) Deno.env.delete(name);
  const buildfile = findBuildfile(invocation.flags.file);
  const release = isAhead ? holdOutput() : undefined;
  const record = new LoadRecord(dirname(buildfile), buildfile);
  const loaded = await load(invocation);
  const uses = await record.finish();
  const selected = loaded?.work.selected;

  // Only now, since loading may start the process afresh.
  const link = await WatchLink.open(socket);
  if (!link) return 1;
  link.send({
    type: "loaded",
    ...uses,
    declared: selected && declaredBy(selected, dirname(buildfile)),
    services: selected?.some(isStandIn)
      ? undefined
      : (selected ?? []).filter(({ node }) => node.command?.service).map(({ name }) => name),
  });
  if (isAhead && selected) await warmUp(selected);
  for (let order, round = 0; (order = await link.nextOrder()); round++) {
    release?.();
    const nothing: Ended = { type: "ended", since: 0, unfinished: [], serviceOutputs: [], isUnchanged: false };
    link.send(
      loaded ? await runRound(invocation, loaded.project, loaded.work, link, record, order, round === 0) : nothing,
    );
  }
  await link.stopOrphans();
  return 0;
}
