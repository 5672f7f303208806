// Finds and stops all the processes of a command.
import { sleep } from "../util/timers.ts";
import { isGraceOver, SIGNAL_NUMBERS, signalToGroup } from "./interrupt.ts";
import { ignores, listProcesses, type Process, readProc } from "./table.ts";

/** Lists the tokens of the steps that a process belongs to, outermost first. */
export const TOKEN_VARIABLE = "FLOW_STEP_ID";
export const GRACE_MS = 3000;

function carries(pid: number, token: string): boolean {
  const variable = readProc(pid, "environ").split("\0").find((entry) => entry.startsWith(`${TOKEN_VARIABLE}=`));
  return variable?.slice(TOKEN_VARIABLE.length + 1).split(" ").includes(token) ?? false;
}

/** The living ones of `known`, those that carry the token, and all their descendants. */
function membersOf(table: readonly Process[], known: readonly (number | undefined)[], token: string): Process[] {
  const all = table.filter(({ pid }) => pid !== Deno.pid);
  const members = new Set(all.filter(({ pid }) => known.includes(pid) || carries(pid, token)));
  for (const member of members) for (const other of all) if (other.parent === member.pid) members.add(other);
  return [...members];
}

/** How much a command's processes have written so far, to files or elsewhere; undefined where that is not known. */
export function bytesWrittenBy(token: string): number | undefined {
  if (Deno.build.os !== "linux") return undefined;
  const written = ({ pid }: Process) => Number(/^wchar: (\d+)/m.exec(readProc(pid, "io"))?.[1] ?? 0);
  return membersOf(listProcesses(), [], token).reduce((sum, member) => sum + written(member), 0);
}

function signalAll(processes: readonly Process[], signal: Deno.Signal): void {
  for (const { pid } of processes) {
    try {
      Deno.kill(pid, signal);
    } catch {
      // It has ended since it was listed.
    }
  }
}

/**
 * Stops a command and all that it has started: one signal, then SIGKILL after the grace period. A process group for
 * each command would be simpler, but makes Deno fork, which costs seven times a plain start.
 */
export async function stopTree(pid: number | undefined, token: string): Promise<void> {
  const table = listProcesses();
  let members = membersOf(table, [pid], token);
  // Many tools wind up on a first signal and give up on a second, so one that has had the terminal's gets no other.
  const had = await signalToGroup();
  const ownGroup = table.find(({ pid }) => pid === Deno.pid)?.group;
  const knows = ({ pid, group }: Process) => had && group === ownGroup && !ignores(pid, SIGNAL_NUMBERS[had]);
  signalAll(members.filter((member) => !knows(member)), "SIGTERM");
  const start = performance.now();
  for (let pause = 2; members.length > 0; pause = Math.min(pause * 2, 50)) {
    await sleep(pause);
    members = membersOf(listProcesses(), members.map(({ pid }) => pid), token);
    const waited = performance.now() - start;
    if (isGraceOver() || waited > GRACE_MS) signalAll(members, "SIGKILL");
    if (waited > 3 * GRACE_MS) return; // Stuck in the kernel, or not ours to kill.
  }
}
