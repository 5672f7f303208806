// Runs each command as a Slurm job, through srun.
import { decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { sleep } from "../util/timers.ts";
import type { Executor, Exit, Launch } from "./executor.ts";
import { localExecutor } from "./local.ts";
import { isOnPath, shellArgv } from "./shell.ts";
import { REPORTER, SrunErrors } from "./srun_errors.ts";

const DEFAULT_OUTPUT_WAIT_SECONDS = 30;

/** What sbatch, salloc and srun tell a job about itself. srun reads many of these back as requests. */
const OF_A_JOB = new RegExp(
  "^SLURM_(JOB|STEP|ARRAY_|HET_|N(NODES|PROCS|TASKS)|NODE|TASK|CPUS_|CPU_BIND|MEM_|GPUS|TRES_|THREADS_PER_CORE|" +
    "DISTRIBUTION|DIST_|OVERCOMMIT|HINT|PROCID|LOCALID|GTIDS|SRUN_COMM_|PTY_|LAUNCH_NODE_)",
);
/** These would change a command's output, or send it elsewhere. */
const OF_OUTPUT = /^SLURM_(LABELIO|STD(IN|OUT|ERR)MODE)$/;

/** Inside a job, srun would start a step of that job, which can be no larger than it. */
function srunCommand(): string[] {
  const variables = Deno.env.toObject();
  const isInJob = "SLURM_JOB_ID" in variables || "SLURM_JOBID" in variables;
  const unwanted = Object.keys(variables).filter((name) => OF_OUTPUT.test(name) || (isInJob && OF_A_JOB.test(name)));
  return unwanted.length > 0 ? ["env", ...unwanted.flatMap((name) => ["-u", name]), "srun"] : ["srun"];
}

function srunArguments({ name, token, cwd, cpus, memoryBytes }: Launch): string[] {
  return [
    "--nodes=1",
    "--ntasks=1",
    "--input=none",
    "--export=ALL",
    `--job-name=${name.replace(/[^\w.:/@+-]/g, "_").slice(-100)}`,
    `--comment=${token}`,
    `--chdir=${cwd}`,
    ...cpus ? [`--cpus-per-task=${cpus}`] : [],
    ...memoryBytes ? [`--mem=${Math.ceil(memoryBytes / 2 ** 20)}M`] : [],
  ];
}

const doomed = new Set<string>();
let cancelling: Promise<void> | undefined;

/** srun gives its job up when it is stopped, but not one that is granted just then. Many share one look at the queue. */
function cancelJob(token: string): Promise<void> {
  doomed.add(token);
  return cancelling ??= sleep(50).then(async () => {
    cancelling = undefined;
    const ask = (program: string, args: string[]) =>
      new Deno.Command(program, { args, signal: AbortSignal.timeout(10_000) }).output();
    const jobs = decode((await ask("squeue", ["--noheader", `--user=${Deno.uid()}`, "--format=%i %k"])).stdout).split(
      "\n",
    );
    const ids = jobs.map((line) => line.split(" ")).filter(([, comment]) => doomed.has(comment!)).map(([id]) => id!);
    if (ids.length > 0) await ask("scancel", ids);
  }).catch(() => {});
}

async function run(srun: readonly string[], launch: Launch): Promise<Exit> {
  const errors = new SrunErrors(launch.token, (bytes) => launch.onOutput("stderr", bytes));
  // A long script goes to a file, which the nodes must be able to read.
  const { argv, scriptFile } = shellArgv(launch, launch.sharedFolder);
  try {
    const exit = await localExecutor.run({
      ...launch,
      argv: [...srun, ...srunArguments(launch), "/bin/sh", "-c", REPORTER, "sh", launch.token, ...argv],
      onOutput: (stream, bytes) => stream === "stderr" ? errors.add(bytes) : launch.onOutput(stream, bytes),
    });
    const { code, remarks } = errors.end();
    if (code === undefined) await cancelJob(launch.token);
    const wasKilled = remarks.some((remark) => /CANCELLED|oom.kill|Out Of Memory/i.test(remark));
    if (code !== undefined && !(wasKilled && code !== 0)) return { code };
    const reason = [...new Set(remarks)].join("; ") || exit.accident || `srun exited with status ${exit.code}`;
    return { code: exit.code || 1, accident: `was stopped or refused by Slurm: ${reason}` };
  } finally {
    if (scriptFile) Deno.removeSync(scriptFile);
  }
}

export function openSlurm(): Executor {
  if (!isOnPath("srun")) {
    throw new FlowError("--executor slurm needs srun, which is not on PATH\nRun flow on a login node.");
  }
  const seconds = Number(Deno.env.get("FLOW_OUTPUT_WAIT") || NaN);
  const srun = srunCommand();
  return {
    run: (launch) => run(srun, launch),
    isRemote: true,
    outputDelay: (seconds >= 0 ? seconds : DEFAULT_OUTPUT_WAIT_SECONDS) * 1000,
  };
}
