// The system's table of processes: /proc on Linux, and `ps` elsewhere.
import { decode } from "../util/bytes.ts";
import { isIgnoredIn } from "../util/signals.ts";

export interface Process {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
}

/** A file of /proc about a process; "" if that has ended or is another user's, and on other systems. */
export function readProc(pid: number | string, file: string): string {
  try {
    return decode(Deno.readFileSync(`/proc/${pid}/${file}`));
  } catch {
    return "";
  }
}

/** Every process that has not ended. */
export function listProcesses(): Process[] {
  const rows = Deno.build.os === "linux"
    ? [...Deno.readDirSync("/proc")].filter(({ name }) => /^\d+$/.test(name)).map(({ name }) => {
      const stat = readProc(name, "stat");
      return `${name} ${stat.slice(stat.lastIndexOf(")") + 2)}`;
    })
    : decode(new Deno.Command("ps", { args: ["-A", "-o", "pid=,state=,ppid=,pgid="] }).outputSync().stdout).split("\n");
  return rows.flatMap((row) => {
    const [pid, state, parent, group] = row.trim().split(/\s+/);
    return state && !state.startsWith("Z") ? [{ pid: Number(pid), parent: Number(parent), group: Number(group) }] : [];
  });
}

/** Whether a process is known to ignore the signal of that number. */
export function ignores(pid: number, signal: number): boolean {
  return isIgnoredIn(readProc(pid, "status"), signal);
}
