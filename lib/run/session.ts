// One run: its options, and the parts that deciding and running share. Those parts see it as a World or a Host.
import type { Findings } from "../decide/reads/findings.ts";
import { Captured } from "../decide/captured.ts";
import type { Decider } from "../decide/decision.ts";
import type { Environment } from "../decide/environment.ts";
import { Ids } from "../decide/ids.ts";
import { headersOf, learnEdges } from "../decide/learned_edges.ts";
import { Settings } from "../decide/settings.ts";
import { Values } from "../decide/values.ts";
import { Disk } from "../disk/disk.ts";
import type { Node } from "../graph/node.ts";
import type { Plan } from "../graph/plan.ts";
import type { Task } from "../graph/task.ts";
import type { Executor } from "../process/executor.ts";
import type { Jobserver } from "../process/jobserver.ts";
import { localExecutor } from "../process/local.ts";
import { callHook } from "../runners/attempt.ts";
import type { Listener } from "../runners/events.ts";
import { currentActivity } from "../runners/guard.ts";
import { extensions } from "../runners/extensions.ts";
import type { Host } from "../runners/host.ts";
import type { Services } from "../runners/services.ts";
import { Cache } from "../store/cache.ts";
import { newLockRequest } from "../store/lock.ts";
import type { RemoteCache } from "../store/remote/remote_cache.ts";
import { messageOf } from "../util/errors.ts";
import type { World } from "../decide/world.ts";
import type { Memory } from "./memory.ts";
import { Recorder } from "./recorder.ts";

/** A front end that keeps up with the run. */
export interface Follower {
  /** Whether what a step makes may add to the plan. */
  mayGrowAfter(task: Task): boolean;
  /** Changes the plan, once such a step is up to date. */
  grow(task: Task): void;
  /** Adds to the plan the steps that make some files which a depfile names. Gives whether it has grown. */
  addMakersOf(headers: Iterable<string>): boolean;
  /** A step has run, failed or been restored. */
  onWork(world: World, task: Task, hasSucceeded: boolean): void;
}

/** What keeps knowledge of fresh steps from one run to the next, beside the records. */
export interface Witness {
  /** The steps that are fresh as long as no file changes. `grows` says that the plan is not final. */
  vouchFor(plan: Plan, grows: boolean): ReadonlySet<Task>;
  /** At the end, with the steps taken on its word and how many did work. It may give a last act, for after the records. */
  conclude(session: Session, vouched: ReadonlySet<Task>, worked: number): Promise<(() => void) | undefined>;
}

export interface SessionOptions {
  readonly witness?: Witness;
  readonly follower?: Follower;
  readonly plan: Plan;
  /** The steps to act on, in the plan's order. */
  readonly selected: readonly Task[];
  /** Makes the selection again, once the plan has gained edges or steps. */
  readonly reselect?: () => readonly Task[];
  readonly environment: Environment;
  readonly emit: Listener;
  readonly jobs?: number;
  /** How many of the jobs may be at work on this machine, where the others go to a cluster. */
  readonly localJobs?: number;
  readonly keepGoing?: boolean;
  /** Takes nothing from the cache. */
  readonly force?: boolean;
  /** Says with each step why it runs. */
  readonly explain?: boolean;
  /** A seed: ready steps start in a random order. */
  readonly shuffle?: number;
  readonly signal?: AbortSignal;
  /** Where a command runs; here by default. */
  readonly executorFor?: (task: Task) => Executor;
  /** Steps that are known to have work. They get under way before the others are looked at. */
  readonly focus?: ReadonlySet<Task>;
  /** The plan has learned its edges, and since then only the files of the steps in `focus` have changed. */
  readonly hasLearned?: boolean;
  /** Steps that were asked for by name. A service among them is kept up. */
  readonly goals?: ReadonlySet<Task>;
  /** With false, the run does not stay for a service that nothing depends on. */
  readonly keepsServices?: boolean;
  /** Keeps services up beyond the run. Without it, the run waits for the services that it keeps. */
  readonly services?: Services;
  /** Called when the steps are done, while the records can still be read. */
  readonly beforeClosing?: (session: Session) => void;
  /** What has succeeded in this script before. */
  readonly memory?: Memory;
  /** Slots that are shared with a make around flow, or under it. */
  readonly jobserver?: Jobserver;
  readonly remote?: RemoteCache;
}

export class Session implements Decider, Host {
  readonly plan: Plan;
  readonly environment: Environment;
  readonly emit: Listener;
  readonly signal: AbortSignal;
  readonly jobs: number;
  readonly force: boolean;
  /** The steps to act on, in the plan's order. It can grow during the run. */
  selected: readonly Task[] = [];
  #selection: ReadonlySet<Task> | undefined;
  readonly isSelected = (task: Task): boolean => this.#selection?.has(task) ?? true;
  readonly disk: Disk;
  readonly ids: Ids;
  readonly values: Values;
  readonly settings: Settings;
  readonly captured: Captured;
  readonly recorder: Recorder;
  readonly startedAt = performance.now();
  /** When each step that wrote something finished. */
  readonly finishedAt = new Map<Node, number>();
  /** When each observed step that is running started, the earliest first. */
  readonly atWork = new Map<Task, number>();
  /** What each step that has failed had read by then. */
  readonly failedTries = new Map<Task, { findings: Findings; startedAt: number }>();
  onLateFailure: (task: Task, cause: unknown) => void = (task, cause) => this.warn(task, messageOf(cause));
  /** The steps whose `setup` has been called. A redo sets up once for both of its halves. */
  readonly setUp = new Set<Node>();
  /** After a failure: no new step starts, and those that are running finish. */
  isStopped = false;
  /** How often a warning was given, said before or not. */
  warnings = 0;
  readonly #vouched: ReadonlySet<Task> | undefined;
  readonly #changesAtStart: number;
  readonly #said = new Set<string>();

  private constructor(readonly options: SessionOptions, readonly cache: Cache, readonly runIds: readonly string[]) {
    ({ plan: this.plan, environment: this.environment, emit: this.emit } = options);
    this.signal = options.signal ?? new AbortController().signal;
    this.jobs = options.jobs ?? navigator.hardwareConcurrency;
    this.force = options.force ?? false;
    this.disk = cache.disk;
    this.ids = new Ids(this.plan, cache.origins, this.environment.builders);
    this.values = new Values(this.plan, this.disk, options.memory !== undefined);
    this.settings = new Settings(this.environment);
    this.captured = new Captured(this.disk, this.environment);
    this.recorder = new Recorder(this, options.remote);
    this.#select(options.selected);
    const { plan, follower, witness, hasLearned, focus } = options;
    const grows = !!witness && (!!plan.laters?.length || plan.tasks.some((task) => follower?.mayGrowAfter(task)));
    [this.#vouched, this.#changesAtStart] = [witness?.vouchFor(plan, grows), this.disk.changes];
    const isUnknown = (task: Task) => hasLearned && focus ? focus.has(task) : !this.isVouchedFor(task);
    while (follower?.addMakersOf(headersOf(this, isUnknown))) this.reselect();
    if (learnEdges(this, isUnknown)) this.reselect();
  }

  #select(tasks: readonly Task[]): void {
    this.selected = tasks;
    this.#selection = tasks.length === this.plan.tasks.length ? undefined : new Set(tasks);
  }

  /** To be called after a change to the plan. */
  reselect(): void {
    this.#select(this.options.reselect?.() ?? this.plan.tasks.filter(this.isSelected));
  }

  /** To `write`, it waits for its turn in the project. A script that caches nothing leaves no `.flowcache`. */
  static async open(options: SessionOptions, access: "read" | "write"): Promise<Session> {
    const { environment, emit, signal } = options;
    const disk = new Disk(environment.root);
    const tell = (message: string) => emit({ type: "log", level: "info", message });
    const request = newLockRequest(tell, signal, currentActivity()?.runIds);
    const warn = (message: string) => emit({ type: "log", level: "warn", message });
    const lock = access === "write" ? request : undefined;
    const needsCache = !options.memory || !!options.plan.laters?.length ||
      options.plan.tasks.some(({ node }) => node.namesFiles || node.policy.cache || node.policy.writes);
    const maxBytes = environment.maxCacheBytes;
    const cache = needsCache ? await Cache.open(disk, { lock, warn, maxBytes }) : Cache.none(disk);
    disk.forget();
    return new Session(options, cache, [...request.outerRuns, request.runId]);
  }

  get mayStart(): boolean {
    return !this.isStopped && !this.signal.aborted;
  }

  /** Whether the witness has found a step fresh, and nothing has been done since. */
  isVouchedFor(task: Task): boolean {
    return this.disk.changes === this.#changesAtStart && (this.#vouched?.has(task) ?? false);
  }

  executorOf(task: Task): Executor {
    return this.options.executorFor?.(task) ?? localExecutor;
  }

  async exists(task: Task): Promise<boolean> {
    const { behavior } = task.node;
    const args = this.values.argsOf(task);
    if (!await callHook(this, task, (ctx) => behavior.exists!(ctx, ...args))) return false;
    this.values.set(task, behavior.existing && await callHook(this, task, (ctx) => behavior.existing!(ctx, ...args)));
    return true;
  }

  /** A database that cannot be asked makes the step run, and say what is wrong. */
  versionOfTable(task: Task, name: string): Promise<string | undefined> {
    return callHook(this, task, (ctx) => extensions.versionOfTable?.(ctx, JSON.parse(name)[1])).catch(() => undefined);
  }

  warn(task: Task | undefined, message: string): void {
    this.warnings++;
    if (this.#said.has(message)) return;
    this.#said.add(message);
    this.emit({ type: "log", task, level: "warn", message });
  }

  [Symbol.dispose](): void {
    this.cache.close();
  }
}
