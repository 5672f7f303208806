// The full run's side of the shortcut: it skips the steps that the old list still vouches for, and stores a new list.
import { isPlainlyFresh } from "../decide/decision.ts";
import { learnedProducersOf } from "../decide/learned_edges.ts";
import type { Plan } from "../graph/plan.ts";
import { predecessorsOf, type Task } from "../graph/task.ts";
import { timesWarned } from "../report/streams.ts";
import { warnOfLeftoversRead } from "../run/leftovers.ts";
import { checkInputs } from "../run/preflight.ts";
import type { Session, Witness } from "../run/session.ts";
import { LISTS_FOLDER } from "../store/names.ts";
import { type Handover, identityOf } from "./answer.ts";
import { encodeList, type Head, ITSELF, rowOf } from "./list.ts";
import { ListBuilder } from "./list_builder.ts";
import { LoadTrace } from "./load_trace.ts";
import { printedBy, type Printing } from "./printed.ts";

const MOST_LISTS = 32;
/** With fewer steps, a list that can only spare some of them a look saves less than it costs. */
const FEWEST_WORTH_PATCHING = 200;
/** A second look at every step costs about this much for each, and must be small beside the run that it follows. */
const MILLIS_FOR_A_STEP = 0.02;

/** Why a run of these steps always has something to do, or to ask. */
export function whyNeverIdle(tasks: readonly Task[]): string | undefined {
  for (const { name, node: { behavior, isCached } } of tasks) {
    if (behavior.exists) return `${name} is asked each time whether its result exists`;
    if (behavior.setup) return `${name} has a setup()`;
    if (!isCached) return `${name} always runs`;
  }
}

/** Whether a step's files are all that its freshness rests on, and all that others need of it. */
function standsAlone({ node: { outputs, policy }, learned, valueIsUsed }: Task): boolean {
  return outputs.length > 0 && !policy.reads && !policy.writes && !valueIsUsed && learned.length === 0;
}

export class Shortcut implements Witness {
  #old: Handover["sweep"];
  readonly #trace: LoadTrace | undefined;
  #grows = false;
  #isSilentSoFar = false;
  readonly #printed = timesWarned();

  /** To be made before anything of the project is looked at. */
  constructor(readonly handover: Handover, readonly printing: Printing) {
    this.#old = handover.sweep;
    this.#trace = this.#old ? undefined : new LoadTrace();
  }

  /** Another run has been at work since the sweep. */
  distrustSweep(): void {
    this.#old = undefined;
  }

  vouchFor(plan: Plan, grows: boolean): ReadonlySet<Task> {
    this.#grows = grows;
    this.#isSilentSoFar = timesWarned() === this.#printed;
    // Builders are still to run.
    if (grows) this.#trace?.resume();
    const vouched = new Set<Task>();
    try {
      if (this.#old && identityOf(this.#old.file) !== this.#old.identity) this.distrustSweep();
    } catch {
      this.distrustSweep();
    }
    if (!this.#old || this.#old.list.starts.length !== plan.declared.length + 1) return vouched;
    const { list: { starts, uses }, changed } = this.#old;
    plan.declared.forEach((node, step) => {
      let at = starts[step]!;
      while (at < starts[step + 1]! && changed[uses[at]!] === 0) at++;
      if (at > starts[step]! && at === starts[step + 1]) vouched.add(plan.taskOf(node)!);
    });
    return vouched;
  }

  #addLoad(builder: ListBuilder, { cache, disk }: Session): void {
    const old = this.#old?.list;
    // Row 0 is the records themselves, for a change that did not go through flow.
    const records = `${cache.folder}/records.db`;
    builder.addRow(records, rowOf(ITSELF, disk.statNow(records), Infinity));
    for (let row = 1; row < (old?.head.loadRows ?? 0); row++) builder.keepRow(row);
    for (const [key, row] of this.#trace?.rows ?? []) builder.addRow(key.slice(1), row);
  }

  /** Gives whether every step is fresh with nothing to say, or undefined if there can be no list. */
  #addSteps(builder: ListBuilder, session: Session, kept: ReadonlySet<Task>): boolean | undefined {
    const { plan, disk, isSelected } = session;
    using _ = disk.report((look, path) => builder.use(look, path));
    const checked = [];
    let isIdle = true;
    for (const [step, node] of plan.declared.entries()) {
      const task = plan.taskOf(node);
      if (!task || !isSelected(task)) builder.endStep(false);
      else if (kept.has(task)) builder.keepStep(step), builder.endStep(true);
      else {
        const { warnings } = session;
        // A step that is left out is asked for its value or its files in ways that are not followed.
        const isFresh = !whyNeverIdle([task]) && task.needs.every(isSelected) && isPlainlyFresh(session, task) &&
          learnedProducersOf(session, task).every((other) =>
            isSelected(other) && predecessorsOf(task).includes(other)
          ) && session.warnings === warnings;
        if (isFresh) checked.push(task);
        isIdle &&= isFresh;
        builder.endStep(isFresh && standsAlone(task));
      }
    }
    const { warnings } = session;
    checkInputs(session, checked);
    warnOfLeftoversRead(session, checked);
    return session.warnings === warnings ? isIdle : undefined;
  }

  /** What flow does from now on is no part of making the graph. */
  stopTrace(): void {
    this.#trace?.stop();
  }

  async conclude(session: Session, vouched: ReadonlySet<Task>, worked: number) {
    const { handover } = this;
    const { selected, cache } = session;
    this.#trace?.stop();
    const old = this.#old?.list;
    const hasWorked = worked > 0;
    // After a small edit the next run is likely to be another, and to earn the list back.
    const isDear = worked > selected.length / 2 && selected.length * MILLIS_FOR_A_STEP > 5 + performance.now() / 50;
    const isWorthPatching = selected.length >= FEWEST_WORTH_PATCHING && !this.#grows;
    if (!this.#isSilentSoFar || (!old && !this.#trace) || isDear || session.captured.code.isStale) return;
    // The last files that a run has written are too young to be trusted, so its list could not answer.
    if ((hasWorked || whyNeverIdle(selected)) && !isWorthPatching) return;
    if (await this.#trace?.finish(session.environment)) return;

    if (hasWorked) session.disk.forget();
    const builder = new ListBuilder(session.disk, old);
    const listings = handover.listings;
    // Rows that are kept and rows that are new may be of one path, so now and then all are worked out anew.
    const isPatch = old !== undefined && old.paths.length < 1.25 * old.head.wholeRows + 1000;
    this.#addLoad(builder, session);
    const loadRows = builder.size;
    const isQuiet = hasWorked || session.warnings === 0;
    const isIdle = this.#addSteps(builder, session, isPatch ? vouched : new Set());
    if (isIdle === undefined || (!(isIdle && isQuiet) && !isWorthPatching)) return;
    if (!isIdle || !isQuiet) builder.ruleOutAnswer();
    const hasListed = handover.listings > listings || this.#trace?.hasListedVariables || (old && !old.head.variables);
    const names = new Set([...handover.variables, ...this.#trace?.variables ?? [], ...old?.head.variables ?? []]);
    const variables = hasListed ? undefined : [...names];
    const head: Head = {
      fingerprint: handover.fingerprint(variables),
      variables,
      printed: await printedBy(session, this.printing),
      loadRows,
      wholeRows: isPatch ? old.head.wholeRows : builder.size,
      grows: this.#grows,
    };
    return () => {
      const list = builder.finish(head);
      list.rows.set(rowOf(ITSELF, session.disk.statNow(list.paths[0]!), Infinity));
      store(`${cache.folder}/${LISTS_FOLDER}`, handover.name, encodeList(list));
    };
  }
}

function store(folder: string, name: string, bytes: Uint8Array): void {
  try {
    Deno.mkdirSync(folder, { recursive: true });
    const others = [...Deno.readDirSync(folder)];
    for (const other of others.length >= MOST_LISTS ? others : []) Deno.removeSync(`${folder}/${other.name}`);
    Deno.writeFileSync(`${folder}/${name}`, bytes);
  } catch {
    // A torn list fails its checksum, and the next run does without.
  }
}
