import { plain } from "../graph/config.ts";
import type { RunReport } from "../run/run.ts";
import type { Session, SessionOptions } from "../run/session.ts";
import { isStandIn } from "../graph/growth.ts";
import type { Task } from "../graph/task.ts";
import type { Executor, Stream } from "../process/executor.ts";
import { Interrupt } from "../process/interrupt.ts";
import type { Jobserver } from "../process/jobserver.ts";
import { localExecutor, withChanges, withPrelude } from "../process/local.ts";
import { jobserverOf, jobsOf, parseMakeflags } from "../process/makeflags.ts";
import type { Project } from "../project/project.ts";
import type { Work } from "../project/targets.ts";
import { warningLine } from "../report/errors.ts";
import { openReported, type Reported, type ReportOptions } from "../report/reporting.ts";
import { print } from "../report/streams.ts";
import { hasColor, isCapableTerminal } from "../report/style.ts";
import { FlowError } from "../util/errors.ts";
import type { Flags } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { writeFile } from "./work.ts";

function readJobs({ jobs }: Flags): number | undefined {
  if (!jobs) return undefined;
  if (!/^[1-9]\d*$/.test(jobs)) throw new FlowError(`-j needs a whole number of at least 1, not ${jobs}`);
  return Number(jobs);
}

function readSeed({ shuffle }: Flags): number | undefined {
  if (shuffle === undefined) return undefined;
  if (!/^\d*$/.test(shuffle)) throw new FlowError(`--shuffle needs a whole number as its seed, not ${shuffle}`);
  const seed = shuffle === "" ? Math.floor(Math.random() * 1e9) : Number(shuffle);
  print(`shuffling with --shuffle=${seed}`, "stderr");
  return seed;
}

async function openRemote(
  flags: Flags,
  { settings: { cache }, environment }: Project,
  signal: AbortSignal | undefined,
) {
  const url = flags["remote-cache"] ?? Deno.env.get("FLOW_REMOTE_CACHE") ?? plain(cache.remote) as string | undefined;
  if (!url && flags["remote-read-only"]) {
    print(warningLine("--remote-read-only has no effect with no remote cache"), "stderr");
  }
  if (!url) return undefined;
  const isReadOnly = flags["remote-read-only"] || cache.isRemoteReadOnly ||
    !/^(|0|false|no|off)$/i.test(Deno.env.get("FLOW_REMOTE_CACHE_READ_ONLY") ?? "");
  const { openStore, RemoteCache } = await import("../store/remote/remote_cache.ts");
  return new RemoteCache(await openStore(url, environment.root), isReadOnly, signal);
}

/** The jobserver of a make around flow, or else one of flow's own if a step wants to share. */
async function openJobserver(selected: readonly Task[], jobs: number | undefined) {
  const makeflags = parseMakeflags();
  const isUnderMake = jobserverOf(makeflags) !== undefined;
  // With one slot, make has no jobserver.
  if (Deno.env.has("MAKELEVEL") && jobsOf(makeflags) === 1) jobs ??= 1;
  if (!isUnderMake && !selected.some((task) => task.node.command?.jobserver || isStandIn(task))) return { jobs };
  const { Jobserver } = await import("../process/jobserver.ts");
  const joined = isUnderMake ? Jobserver.join(makeflags) : undefined;
  if (joined) return { jobserver: joined, jobs: jobs ?? joined.size };
  if (isUnderMake && jobs === undefined) {
    print(
      warningLine("make's jobserver is out of reach, so one step runs at a time. Start the recipe with `+`."),
      "stderr",
    );
    jobs = 1;
  }
  return { jobserver: Jobserver.create(jobs ?? navigator.hardwareConcurrency), jobs };
}

/** The streams of a command that may be a terminal without a risk to its value or its outputs. */
function streamsForPeople({ node, valueIsUsed }: Task): Stream[] {
  if (!node.command || valueIsUsed) return [];
  // Some tools colour the file that they write if standard output is a terminal, and servers clear the screen.
  return node.outputs.length > 0 || node.command.service ? ["stderr"] : ["stdout", "stderr"];
}

async function chooseExecutors(
  flags: Flags,
  selected: readonly Task[],
  jobserver: Jobserver | undefined,
): Promise<(task: Task) => Executor> {
  const colored = (["stdout", "stderr"] as const).filter((stream) =>
    isCapableTerminal(stream) && hasColor(stream) && !(flags.json && stream === "stdout")
  );
  const terminals = colored.length > 0 ? await import("../process/on_terminal.ts") : undefined;
  const hasInteractive = selected.some(({ node }) => node.command?.interactive);
  let [local, cluster]: [Executor, Executor?] = [localExecutor];
  if (flags.executor === "slurm") {
    // flow takes no slots from make here, and a job on another machine could not reach them.
    const [{ openSlurm }, { tellOfJobs }] = [
      await import("../process/slurm.ts"),
      await import("../process/jobserver.ts"),
    ];
    [local, cluster] = [tellOfJobs(local, []), tellOfJobs(openSlurm(), [])];
  }
  return (task) => {
    const { command } = task.node;
    if (cluster && command && !command.local && !command.interactive && !command.service) return cluster;
    const here = jobserver?.serve(local, command?.jobserver === true) ?? local;
    if (command?.interactive) return flags.json ? withPrelude(here, "exec >&2") : here;
    // The Ctrl-C that cancels a line in a database's shell must not stop the database.
    const apart = command?.service && hasInteractive ? withChanges(here, { isDetached: true }) : here;
    return terminals?.onTerminal(apart, streamsForPeople(task).filter((stream) => colored.includes(stream))) ?? apart;
  };
}

export interface RunnerOptions {
  readonly session?: Partial<SessionOptions>;
  /** Stands between the engine and each command. */
  readonly wrap?: (executor: Executor, task: Task) => Executor;
  readonly listeners?: ReportOptions["listeners"];
  readonly report?: ReportOptions;
}

/** Opens a session that acts, as the flags of a command line say. */
export async function openToWrite(
  { flags }: Invocation,
  project: Project,
  { plan, selected, reselect, goals, follower }: Work,
  { session, wrap, listeners, report }: RunnerOptions,
): Promise<Reported> {
  using stack = new DisposableStack();
  const { jobs, jobserver } = flags.executor === "slurm"
    ? { jobs: readJobs(flags) }
    : await openJobserver(selected, readJobs(flags));
  stack.use(jobserver);
  const choose = await chooseExecutors(flags, selected, jobserver);
  const reported = stack.use(
    await openReported(
      {
        plan,
        selected,
        reselect,
        follower,
        goals,
        environment: project.environment,
        jobs,
        localJobs: flags.executor === "slurm" ? navigator.hardwareConcurrency : undefined,
        jobserver,
        keepGoing: flags["keep-going"],
        force: flags["always-make"],
        explain: flags.explain,
        shuffle: readSeed(flags),
        executorFor: wrap ? (task) => wrap(choose(task), task) : choose,
        remote: stack.use(await openRemote(flags, project, session?.signal)),
        ...session,
      },
      "write",
      { isSilent: flags.silent, isDebug: flags.debug, isJson: flags.json, listeners, ...report },
    ),
  );
  const owned = stack.move();
  return { ...reported, [Symbol.dispose]: () => owned.dispose() };
}

export function statusOf({ failures }: RunReport): number {
  return failures.length > 0 ? 1 : 0;
}

/** Acts on some work until it is done or a signal comes, and gives the exit status. */
export async function actOn(
  invocation: Invocation,
  project: Project,
  work: Work,
  act: (session: Session, reported: Reported) => Promise<number>,
  options: RunnerOptions = {},
): Promise<number> {
  const { flags } = invocation;
  const trace = flags.trace === undefined ? undefined : new (await import("../report/trace.ts")).Trace();
  if (trace) writeFile(invocation, flags.trace!, trace.toJson());
  using interrupt = new Interrupt();
  try {
    using reported = await openToWrite(invocation, project, work, {
      ...options,
      session: { signal: interrupt.signal, ...options.session },
      listeners: [...options.listeners ?? [], (event) => trace?.handle(event)],
    });
    const status = await act(reported.session, reported);
    if (trace) writeFile(invocation, flags.trace!, trace.toJson());
    if (trace && status === 0) print(trace.describeCriticalPath(work.plan), flags.json ? "stderr" : "stdout");
    return interrupt.status ?? status;
  } catch (error) {
    if (interrupt.status) return interrupt.status;
    throw error;
  }
}
