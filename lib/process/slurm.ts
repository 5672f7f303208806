import { decode, encode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { sleep } from "../util/timers.ts";
import { LineBuffer } from "./lines.ts";
import type { Executor, Exit, Launch } from "./executor.ts";
import { localExecutor } from "./local.ts";
import { isOnPath, shellArgv } from "./shell.ts";

const DEFAULT_OUTPUT_WAIT_SECONDS = 30;
const FROM_SLURM = /^(?:\[[\d\-T:.]+\] )?(?:srun|slurmstepd(?:-\S+)?): (?:error: )?(.*)$/;
/** What srun says of every job that waits in the queue, or that exits with a status of its own. */
const ROUTINE = /queued and waiting|has been allocated|Exited with exit code|Waiting up to|launch\/slurm/;

/** Runs the command, and then prints its status after the token. Without that line, it did not end by itself. */
const REPORTER = 'token=$1; shift; "$@"; status=$?; echo "$token $status" >&2; exit $status';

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

async function run(launch: Launch): Promise<Exit> {
  const remarks: string[] = [];
  let code: number | undefined;
  // Slurm's own lines come mixed with the command's. Taken out, the log reads as that of a local run.
  const errors = new LineBuffer((stream, bytes) => {
    for (let start = 0, end; start < bytes.length; start = end) {
      const line = bytes.subarray(start, end = bytes.indexOf(10, start) + 1 || bytes.length);
      const text = decode(line).trimEnd();
      const [own, status] = text.split(`${launch.token} `);
      const remark = FROM_SLURM.exec(text)?.[1];
      if (status !== undefined) {
        code = Number(status);
        if (own) launch.onOutput(stream, encode(own));
      } else if (remark === undefined) launch.onOutput(stream, line);
      else if (!ROUTINE.test(remark)) remarks.push(remark.replaceAll("***", "").trim());
    }
  });
  // A long script goes to a file, which the nodes must be able to read.
  const { argv, scriptFile } = shellArgv(launch, launch.sharedFolder);
  try {
    const exit = await localExecutor.run({
      ...launch,
      argv: ["srun", ...srunArguments(launch), "/bin/sh", "-c", REPORTER, "sh", launch.token, ...argv],
      onOutput: (stream, bytes) => stream === "stderr" ? errors.add(stream, bytes) : launch.onOutput(stream, bytes),
    });
    errors.flush();
    if (code === undefined) await cancelJob(launch.token);
    const wasKilled = remarks.some((remark) => /CANCELLED|oom.kill|Out Of Memory/i.test(remark));
    if (code !== undefined && !(wasKilled && code !== 0)) return { code };
    const reason = [...new Set(remarks)].join("; ") || exit.accident || `srun exited with status ${exit.code}`;
    return { code: exit.code || 1, accident: `was stopped or refused by Slurm: ${reason}` };
  } finally {
    if (scriptFile) Deno.removeSync(scriptFile);
  }
}

/** Each command is a job, through `srun`. */
export function openSlurm(): Executor {
  if (!isOnPath("srun")) {
    throw new FlowError("--executor slurm needs srun, which is not on PATH\nRun flow on a login node.");
  }
  const seconds = Number(Deno.env.get("FLOW_OUTPUT_WAIT") || NaN);
  return { run, isRemote: true, outputDelay: (seconds >= 0 ? seconds : DEFAULT_OUTPUT_WAIT_SECONDS) * 1000 };
}
