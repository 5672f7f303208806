import { decode } from "../util/bytes.ts";
import { sleep } from "../util/timers.ts";

/** Lists the tokens of the steps that a process belongs to, outermost first. */
export const TOKEN_VARIABLE = "FLOW_STEP_ID";
export const GRACE_MS = 3000;

interface Process {
  pid: number;
  parent: number;
}

function readProc(pid: number | string, file: string): string {
  try {
    return decode(Deno.readFileSync(`/proc/${pid}/${file}`));
  } catch {
    return ""; // It has ended, or is another user's.
  }
}

/** Every process that has not ended. */
function listProcesses(): Process[] {
  const rows = Deno.build.os === "linux"
    ? [...Deno.readDirSync("/proc")].filter(({ name }) => /^\d+$/.test(name)).map(({ name }) => {
      const stat = readProc(name, "stat");
      return `${name} ${stat.slice(stat.lastIndexOf(")") + 2)}`;
    })
    : decode(new Deno.Command("ps", { args: ["-A", "-o", "pid=,state=,ppid="] }).outputSync().stdout).split("\n");
  return rows.flatMap((row) => {
    const [pid, state, parent] = row.trim().split(/\s+/);
    return state && !state.startsWith("Z") ? [{ pid: Number(pid), parent: Number(parent) }] : [];
  });
}

function carries(pid: number, token: string): boolean {
  const variable = readProc(pid, "environ").split("\0").find((entry) => entry.startsWith(`${TOKEN_VARIABLE}=`));
  return variable?.slice(TOKEN_VARIABLE.length + 1).split(" ").includes(token) ?? false;
}

/** The living ones of `known`, those that carry the token, and all their descendants. */
function membersOf(known: ReadonlySet<number>, token: string): Set<number> {
  const all = listProcesses().filter(({ pid }) => pid !== Deno.pid);
  const members = new Set(all.filter(({ pid }) => known.has(pid) || carries(pid, token)).map(({ pid }) => pid));
  for (const member of members) for (const { pid, parent } of all) if (parent === member) members.add(pid);
  return members;
}

function signalAll(pids: Iterable<number>, signal: Deno.Signal): void {
  for (const pid of pids) {
    try {
      Deno.kill(pid, signal);
    } catch {
      // It has ended since it was listed.
    }
  }
}

let hurried = false;

/** Ends the grace period of every tree that is being stopped, as a second Ctrl-C asks. */
export function skipGrace(): void {
  hurried = true;
}

/**
 * Stops a command and all that it has started: SIGTERM, then SIGKILL after the grace period. A process group for each
 * command would be simpler, but makes Deno fork, which costs seven times a plain start.
 */
export async function stopTree(pid: number | undefined, token: string): Promise<void> {
  let members = membersOf(new Set(pid === undefined ? [] : [pid]), token);
  signalAll(members, "SIGTERM");
  const start = performance.now();
  for (let pause = 2; members.size > 0; pause = Math.min(pause * 2, 50)) {
    await sleep(pause);
    members = membersOf(members, token);
    const waited = performance.now() - start;
    if (hurried || waited > GRACE_MS) signalAll(members, "SIGKILL");
    if (waited > 3 * GRACE_MS) return; // Stuck in the kernel, or not ours to kill.
  }
}
