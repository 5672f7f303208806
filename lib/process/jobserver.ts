// Takes job slots from an outer make, and shares them with inner ones.
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { singleQuote } from "../shell/words.ts";
import { FlowError } from "../util/errors.ts";
import { Limiter } from "../util/limiter.ts";
import type { Executor } from "./executor.ts";
import { withPrelude } from "./local.ts";
import { jobserverOf, jobsOf, type Makeflags, parseMakeflags, withJobOptions } from "./makeflags.ts";

/** A read that blocks could not be taken back, and would swallow a token after the run. So flow polls. */
const POLL_MS = 4;
/** A pipe holds at least this many bytes. */
const MOST_TOKENS = 4096;

/** An executor whose commands find these options in MAKEFLAGS, in place of those for the outer make's jobs. */
export function tellOfJobs(executor: Executor, jobOptions: readonly string[]): Executor {
  const MAKEFLAGS = withJobOptions(parseMakeflags(), jobOptions);
  const env = { MAKEFLAGS, CARGO_MAKEFLAGS: MAKEFLAGS, MFLAGS: "" };
  return { ...executor, run: (launch) => executor.run({ ...launch, env: { ...env, ...launch.env } }) };
}

function pipeIdentity(path: string): number | undefined {
  try {
    const { isFifo, ino } = Deno.statSync(path);
    return isFifo ? ino ?? undefined : undefined;
  } catch {
    return undefined;
  }
}

/** GNU make's jobserver: a pipe that holds a byte for each free slot, besides the one that each process comes with. */
export class Jobserver {
  readonly #descriptor: number;
  readonly #tokens: number[] = [];
  readonly #turns = new Limiter(1);
  #used = 0;
  #wake: (() => void) | undefined;

  private constructor(readonly path: string, readonly size: number, readonly ownFolder?: string) {
    // Opened anew, so that being non-blocking does not rub off on make.
    this.#descriptor = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
  }

  /** The jobserver that MAKEFLAGS names, if it has reached this process. */
  static join(makeflags: Makeflags): Jobserver | undefined {
    const [, fifo, reader, writer] = /^(?:fifo:(.+)|(\d+),(\d+))$/s.exec(jobserverOf(makeflags) ?? "") ?? [];
    const [path, otherEnd] = [reader, writer].map((end) => fifo ?? `/proc/${Deno.pid}/fd/${end}`);
    // Where make has closed them, the numbers may have gone to files of Deno's own, which its parent does not have.
    const inParent = fifo ? path! : `/proc/${Deno.ppid}/fd/${reader}`;
    const identity = pipeIdentity(path!);
    if (identity === undefined || [otherEnd!, inParent].some((other) => pipeIdentity(other) !== identity)) {
      return undefined;
    }
    return new Jobserver(path!, jobsOf(makeflags) ?? MOST_TOKENS);
  }

  static create(jobs: number): Jobserver {
    const folder = Deno.makeTempDirSync({ prefix: "flow-" });
    if (!new Deno.Command("mkfifo", { args: [`${folder}/slots`] }).outputSync().success) {
      throw new FlowError(`no pipe for the jobserver can be made in ${folder}`);
    }
    const jobserver = new Jobserver(`${folder}/slots`, Math.min(jobs, MOST_TOKENS), folder);
    if (jobs > 1) writeSync(jobserver.#descriptor, "+".repeat(jobserver.size - 1));
    return jobserver;
  }

  #tryToRead(): boolean {
    const byte = new Uint8Array(1);
    try {
      return readSync(this.#descriptor, byte) === 1 && this.#tokens.push(byte[0]!) > 0;
    } catch {
      return false; // It is empty.
    }
  }

  /** make wants the same bytes back. */
  #giveBack(kept: number): void {
    const spare = this.#tokens.splice(Math.max(0, kept));
    if (spare.length > 0) writeSync(this.#descriptor, Uint8Array.from(spare));
  }

  /** Waits for slots. A heavy step with no other beside it takes what there is, since the rest may never come. */
  take(weight: number): Promise<Disposable> {
    return this.#turns.run(async () => {
      const free = () => this.#tokens.length + 1 - this.#used;
      for (;;) {
        while (free() < weight && this.#tryToRead());
        if (free() >= weight || this.#used === 0) break;
        await new Promise<void>((resolve) => setTimeout(this.#wake = resolve, POLL_MS));
      }
      const taken = Math.min(weight, free());
      this.#used += taken;
      return {
        [Symbol.dispose]: () => {
          this.#used -= taken;
          this.#giveBack(this.#used - 1);
          this.#wake?.();
        },
      };
    });
  }

  /** An executor whose commands are told of this jobserver if they `share` it, and otherwise of none. */
  serve(executor: Executor, shares: boolean): Executor {
    if (!shares) return tellOfJobs(executor, []);
    const told = tellOfJobs(executor, [`-j${this.size}`, "--jobserver-auth=3,4"]);
    return withPrelude(told, `exec 3<>${singleQuote(this.path)} 4>&3`);
  }

  [Symbol.dispose](): void {
    this.#giveBack(0);
    closeSync(this.#descriptor);
    if (this.ownFolder) Deno.removeSync(this.ownFolder, { recursive: true });
  }
}
