// What is checked and put in order before the first step is looked at.
import { writesIn } from "../decide/reads/touched.ts";
import { journalOf, removeJournal } from "../workspace/journals.ts";
import { forEachTaken } from "../graph/edges.ts";
import { behindStandIns } from "../graph/growth.ts";
import { forEachNode } from "../graph/lookup.ts";
import { isExcluded } from "../graph/producers.ts";
import type { Task } from "../graph/task.ts";
import { stopTree } from "../process/tree.ts";
import { quoteWord } from "../shell/words.ts";
import { NONE } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import { isGlob } from "../util/glob.ts";
import { childOf, parentOf } from "../util/paths.ts";
import { cite } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";
import { callHook, tokenPrefixOf } from "../runners/attempt.ts";
import { producersOf } from "../decide/learned_edges.ts";
import type { Failure } from "../runners/events.ts";
import { outputsOf } from "../decide/world.ts";
import { type Cache, CACHE_FOLDER } from "../store/cache.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import { recoverKilled, recoverUnrecorded } from "../workspace/recover.ts";
import { absentProducers, isLeftBehind, LEFT_BEHIND } from "./leftovers.ts";
import type { Session } from "./session.ts";
import { ifKnown } from "../decide/values.ts";

/** What waits for a `later()` is checked once that is open. */
export function checkInputs(session: Session, tasks: Iterable<Task> = session.options.focus ?? session.selected): void {
  const { disk } = session;
  const absent = absentProducers(session);
  const advice = ({ name, builder }: { name: string; builder: string }) =>
    `was last written by ${name}, which is not in this run. Call ${builder.split(":").at(-1)}() in this graph`;
  const behind = session.plan.laters?.length ? behindStandIns(session.plan) : undefined;
  for (const task of tasks) {
    if (behind?.has(task) || session.isVouchedFor(task)) continue;
    for (const path of task.sources) {
      const producer = absent?.touching(path).find(({ node }) => !node.isGone)?.node;
      if (disk.stat(path)) {
        if (producer) session.warn(task, `${path} ${advice(producer)} to keep it up to date.`);
        continue;
      }
      if (producersOf(session, task, path).length > 0) continue;
      const neighbours = disk.list(parentOf(path)).map(({ name }) => childOf(parentOf(path), name));
      const hint = producer ? `\nIt ${advice(producer)}.` : didYouMean(
        path,
        neighbours,
        isGlob(path)
          ? `input() is never a glob: use .inputs("${path}") or glob().`
          : behind?.size
          ? "If a step of a later() does, give this step the later() in .inputs(…) or .after(…)."
          : undefined,
      );
      throw new FlowError(
        `the input ${path} does not exist, and no step in this run writes it${cite(task.node)}${hint}`,
      );
    }
    for (const input of absent ? task.node.inputs : NONE) {
      const { path } = input;
      const matches = (input.isGlob
        ? absent!.matching(path).filter(({ node, certain }) =>
          certain || !node.isGone
        )
        : absent!.touching(path))
        .filter(({ spec }) => spec.path !== path && !isExcluded(spec.path, task.node.inputExcludes));
      const match = input.isGlob && matches.find(({ node, spec }) => !node.isGone && disk.stat(spec.path));
      if (match) session.warn(task, `${match.spec.path} ${advice(match.node)} to keep it up to date.`);
      const left = matches.find(({ node, spec }) => node.isGone && isLeftBehind(session, node.id, spec.path));
      if (left) session.warn(task, `the input ${path} takes in ${left.spec.path}, ${LEFT_BEHIND}`);
    }
  }
}

/** The steps whose values `tasks` use. */
export function valueSourcesOf({ plan }: Session, task: Task): Task[] {
  const sources: Task[] = [];
  forEachTaken(task.node, (link, asFiles) =>
    forEachNode(link, (node, use) => {
      if (use === "text" || (use === "node" && !(asFiles && node.command))) sources.push(plan.taskOf(node)!);
    }));
  return sources;
}

/** Finds the values that `users` take from steps that will not run: in their last records, or by `existing`. */
export async function recallValues(session: Session, users: readonly Task[], willRun: (task: Task) => boolean) {
  const { values, options: { memory } } = session;
  const needed = new Set(users.flatMap((task) => valueSourcesOf(session, task)).filter((task) => !willRun(task)));
  for (const task of needed) {
    if (task.node.behavior.existing) { for (const source of valueSourcesOf(session, task)) needed.add(source); }
  }
  for (const task of [...needed].sort((a, b) => a.index - b.index)) {
    const { node } = task;
    const result = node.isCached && session.cache.states.successOf(session.ids.of(task))?.result;
    if (memory?.has(node)) values.set(task, memory.get(node));
    else if (result && values.canUse(task, result)) values.takeFrom(task, result);
    else if (node.behavior.existing) {
      const args = ifKnown(() => values.argsOf(task), () => undefined);
      if (args) values.set(task, await callHook(session, task, (ctx) => node.behavior.existing!(ctx, ...args)));
    }
  }
}

export function mustRunFirst(user: Task, source: Task, what: string): FlowError {
  const isRemembered = source.node.isCached || source.node.outputs.length > 0 || source.node.behavior.existing;
  const advice = isRemembered
    ? `Run it with \`flow run ${quoteWord(source.name)}\`, or select it too.`
    : `Its value is not kept between runs: select it too (--one ${quoteWord(source.name)}), or give it .cache().`;
  return new FlowError(
    `${user.name} needs ${what} ${source.name}, which must run first${cite(user.node, source.node)}\n${advice}`,
  );
}

/** Refuses a selection that leaves out a step whose value or files are needed and are not there. */
export async function checkUnselected(session: Session): Promise<void> {
  const { selected, plan, disk, values, isSelected } = session;
  if (selected.length === plan.tasks.length) return;
  await recallValues(session, selected, isSelected);
  const asked = new Set<Task>();
  for (const task of selected) {
    for (const source of valueSourcesOf(session, task)) {
      if (isSelected(source) || asked.has(source)) continue;
      asked.add(source);
      const { exists } = source.node.behavior;
      const args = exists && values.has(source) && ifKnown(() => values.argsOf(source), () => undefined);
      const isAbsent = args && !await callHook(session, source, (ctx) => source.node.behavior.exists!(ctx, ...args));
      if (!values.has(source) || isAbsent) throw mustRunFirst(task, source, "the value of");
    }
    for (const source of task.needs) {
      if (isSelected(source) || source.node.outputs.length === 0) continue;
      const status = session.cache.states.get(session.ids.of(source))?.status;
      const isMissing = source.node.outputs.some(({ path, isGlob }) => !isGlob && !disk.stat(path));
      if (isMissing || status === "failed" || status === "running") throw mustRunFirst(task, source, "the outputs of");
    }
  }
}

/** Stops the commands that have outlived a killed run, and notes what they left. */
export async function recoverFromKills(cache: Cache): Promise<void> {
  // Inside a run, the steps that are marked as running still are.
  const killed = cache.isWritable && !cache.isNested ? cache.states.running() : [];
  if (killed.length === 0) return;
  const tokens = killed.map(([, { token }]) => token).filter((token) =>
    token.startsWith(tokenPrefixOf(cache.disk.root))
  );
  await Promise.all(tokens.map((token) => stopTree(undefined, token)));
  cache.disk.forget();
  for (const [id, state] of killed) {
    const journal = journalOf(cache, state.token);
    const isThere = state.token !== "" && cache.disk.statNow(journal);
    const observation = isThere && (await import("../process/observe/journal.ts")).readJournal(journal);
    await recoverKilled(cache, id, state, observation ? writesIn(cache.disk, observation) : undefined);
  }
  for (const { name } of cache.disk.list(CACHE_FOLDER)) {
    if (name.startsWith("journal-")) removeJournal(`${cache.folder}/${name}`);
  }
  cache.records.commit();
}

export async function recover(session: Session): Promise<void> {
  const { cache, plan, ids } = session;
  await recoverFromKills(cache);
  if (!cache.isWritable || !cache.records.isOnDisk) return;
  recoverUnrecorded(cache, (fingerprint) => {
    const task = plan.tasks.find((task) => fingerprintOf(ids.of(task)) === fingerprint);
    return task && outputsOf(session, task);
  });
}

export function failureOf(session: Session, task: Task, cause: unknown): Failure {
  try {
    return { task, cause, args: session.values.knownArgsOf(task), command: session.values.commandOf(task) };
  } catch {
    return { task, cause, args: [] }; // Resolving them is what failed.
  }
}

/** Runs `setup` for each selected step, and returns the first failure. */
export async function setUp(session: Session, tasks = session.selected): Promise<Failure | undefined> {
  for (const task of tasks) {
    const { behavior } = task.node;
    if (!behavior.setup || (session.options.memory?.holds(task) && !session.options.force)) continue;
    if (session.setUp.has(task.node)) continue;
    session.setUp.add(task.node);
    try {
      await callHook(session, task, (ctx) => behavior.setup!(ctx));
    } catch (cause) {
      return failureOf(session, task, cause);
    }
  }
}

/** What every kind of run does before it looks at the first step. */
export async function checkBeforeRun(session: Session): Promise<void> {
  await recover(session);
  await session.captured.loadCode(session.plan.tasks);
  checkInputs(session);
  await checkUnselected(session);
}
