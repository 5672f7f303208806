import { encode } from "../util/bytes.ts";
import { sleep } from "../util/timers.ts";

/** Lists the runs around a process, so that a step which calls flow does not wait for its own run. */
export const RUNS_VARIABLE = "FLOW_RUN_IDS";

export interface LockRequest {
  readonly runId: string;
  /** The runs that this one was started from. */
  readonly outerRuns: readonly string[];
  readonly signal?: AbortSignal;
  onWait(holderPid: string): void;
}

const inheritedRuns = Deno.env.get(RUNS_VARIABLE)?.split(" ") ?? [];

export function newLockRequest(
  tell: (message: string) => void,
  signal?: AbortSignal,
  outerRuns: readonly string[] = inheritedRuns,
): LockRequest {
  const onWait = (pid: string) => tell(`waiting for another flow run in this project (pid ${pid})`);
  return { runId: crypto.randomUUID().slice(0, 18), outerRuns, signal, onWait };
}

/** One run's turn in a project. The system releases it if the process dies. */
export interface Lock {
  /** It was taken inside another run, which is still at work. */
  readonly isNested: boolean;
  release(): void;
}

/** Runs inside a run take their turns on a lock one level down. */
export async function acquireLock(folder: string, request: LockRequest): Promise<Lock> {
  let toldOfWait = false;
  for (let level = 0;;) {
    request.signal?.throwIfAborted();
    const path = `${folder}/lock${level || ""}`;
    Deno.mkdirSync(folder, { recursive: true });
    const file = Deno.openSync(path, { write: true, create: true });
    if (file.tryLockSync(true)) {
      try {
        // A fixed width, since truncating would cost a flush on ext4.
        file.writeSync(encode(`${request.runId} ${Deno.pid}`.padEnd(64)));
      } catch {
        // A full disk. The lock holds all the same.
      }
      return { isNested: level > 0, release: () => file.close() };
    }
    file.close();
    const [holder, pid] = (await Deno.readTextFile(path).catch(() => "")).split(" ");
    if (holder && request.outerRuns.includes(holder)) level++;
    else {
      if (!toldOfWait) request.onWait(pid || "unknown");
      toldOfWait = true;
      await sleep(20);
    }
  }
}
