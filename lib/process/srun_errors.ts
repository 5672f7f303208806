// srun mixes Slurm's messages into a command's standard error. With those taken out, the log reads as a local run's.
import { decode, encode } from "../util/bytes.ts";
import { LineBuffer } from "./lines.ts";

/** Runs the command between two lines that start with the token. Without the second, it did not end by itself. */
export const REPORTER = 'token=$1; shift; echo "$token step $SLURM_JOB_ID.$SLURM_STEP_ID" >&2; ' +
  '"$@"; status=$?; echo "$token status $status" >&2; exit $status';

const LIKE_SLURM = /^(?:\[[\d\-T:.]+\] )?(?:srun|slurmstepd(?:-\S+)?): (?:error: )?(.*)$/;
/** How srun tells of a task's end. It may overtake the command's last lines. */
const TASK_END = /^\S+: task 0: /;
/** What srun says of every job that waits in the queue, or that exits with a status of its own. */
const ROUTINE = /queued and waiting|has been allocated|Exited with exit code|Waiting up to|launch\/slurm/;

/** A command may call srun itself. So a line that comes while it runs is its own, unless it names flow's job. */
export class SrunErrors {
  readonly #remarks: string[] = [];
  readonly #taskEnds: { line: Uint8Array; remark: string }[] = [];
  readonly #lines = new LineBuffer((_, bytes) => {
    for (let start = 0, end; start < bytes.length; start = end) {
      this.#sort(bytes.subarray(start, end = bytes.indexOf(10, start) + 1 || bytes.length));
    }
  });
  #ownJob: RegExp | undefined;
  #code: number | undefined;

  constructor(readonly token: string, readonly pass: (bytes: Uint8Array) => void) {}

  #sort(line: Uint8Array): void {
    const text = decode(line).trimEnd();
    const report = new RegExp(`${this.token} (step|status) (\\d*)\\.?(\\d*)$`).exec(text);
    if (report) {
      const [, kind, first, second] = report;
      if (kind === "status") this.#code = Number(first);
      else this.#ownJob = new RegExp(`(STEP |StepId=)${first}\\.${second}\\b|\\bjob ${first}\\b`, "i");
      if (report.index > 0) this.pass(encode(text.slice(0, report.index)));
      return;
    }
    const remark = LIKE_SLURM.exec(text)?.[1];
    const isRunning = this.#ownJob && this.#code === undefined;
    if (remark === undefined) this.pass(line);
    else if (TASK_END.test(remark)) this.#taskEnds.push({ line: line.slice(), remark });
    else if (isRunning && !this.#ownJob!.test(remark)) this.pass(line);
    else this.#remarks.push(remark);
  }

  add(bytes: Uint8Array): void {
    this.#lines.add("stderr", bytes);
  }

  /** The command's own status, if it got that far, and what Slurm had to say beyond the routine. */
  end(): { code: number | undefined; remarks: string[] } {
    this.#lines.flush();
    const withStatus = this.#taskEnds.findLastIndex(({ remark }) => remark.endsWith(`exit code ${this.#code}`));
    // Where none names the command's status, -1 takes the last.
    const [ownEnd] = this.#code === 0 ? [] : this.#taskEnds.splice(withStatus, 1);
    for (const { line } of this.#taskEnds) this.pass(line);
    const remarks = [...this.#remarks, ...ownEnd ? [ownEnd.remark] : []].filter((remark) => !ROUTINE.test(remark));
    return { code: this.#code, remarks: remarks.map((remark) => remark.replaceAll("***", "").trim()) };
  }
}
