// The lock by which runs in one project take turns.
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

/** Lets the programs that this process starts know that they are inside a run. */
export function exportRunId(runId: string): Disposable {
  const others = () => Deno.env.get(RUNS_VARIABLE)?.split(" ").filter((id) => id !== runId) ?? [];
  Deno.env.set(RUNS_VARIABLE, [...others(), runId].join(" "));
  return {
    [Symbol.dispose]: () =>
      others().length > 0 ? Deno.env.set(RUNS_VARIABLE, others().join(" ")) : Deno.env.delete(RUNS_VARIABLE),
  };
}

let reserved: { folder: string; file: Deno.FsFile; isNested: boolean; exported: Disposable } | undefined;

/**
 * Waits for the turn before the buildfile is loaded, so that it sees the files as the run before has left them. The
 * next `acquireLock` takes the turn over.
 */
export async function reserveLock(folder: string, request: LockRequest): Promise<Disposable> {
  const held = await takeTurn(folder, request).catch(() => undefined); // Opening the cache says what is wrong.
  const own = reserved = held && { folder, ...held, exported: exportRunId(request.runId) };
  return {
    [Symbol.dispose]() {
      if (!own || reserved !== own) return;
      reserved = undefined;
      own.exported[Symbol.dispose]();
      own.file.close();
    },
  };
}

export async function acquireLock(folder: string, request: LockRequest): Promise<Lock> {
  const own = reserved?.folder === folder ? reserved : undefined;
  if (own) {
    reserved = undefined;
    own.exported[Symbol.dispose]();
    sign(own.file, request);
  }
  const { file, isNested } = own ?? await takeTurn(folder, request);
  return { isNested, release: () => file.close() };
}

/** The folder ignores itself in git from the start, since the buildfile may yet fail to load. */
function makeFolder(folder: string): void {
  try {
    Deno.mkdirSync(folder);
    Deno.writeTextFileSync(`${folder}/.gitignore`, "*\n");
  } catch {
    // It is there, or else opening the lock says what is wrong.
  }
}

function sign(file: Deno.FsFile, { runId }: LockRequest): void {
  try {
    // A fixed width, since truncating would cost a flush on ext4.
    file.seekSync(0, Deno.SeekMode.Start);
    file.writeSync(encode(`${runId} ${Deno.pid}`.padEnd(64)));
  } catch {
    // A full disk. The lock holds all the same.
  }
}

/** Runs inside a run take their turns on a lock one level down. */
async function takeTurn(folder: string, request: LockRequest): Promise<{ file: Deno.FsFile; isNested: boolean }> {
  let toldOfWait = false;
  for (let level = 0;;) {
    request.signal?.throwIfAborted();
    const path = `${folder}/lock${level || ""}`;
    makeFolder(folder);
    const file = Deno.openSync(path, { write: true, create: true });
    if (file.tryLockSync(true)) {
      sign(file, request);
      return { file, isNested: level > 0 };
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
