// Makes plans from what this program has declared.
import { Disk } from "../disk/disk.ts";
import type { Link } from "../graph/links.ts";
import { makePlan, type Plan } from "../graph/plan.ts";
import { configure } from "./building.ts";
import { warnOfEarlyLooks } from "./looks.ts";
import { program } from "./program.ts";

/** The plan for some steps and graphs of this program. */
export function planFor(goals: readonly Link[]): Plan {
  const { root, precious } = program.host.environment;
  const candidates = program.top.members.filter((member) => member.kind === "node");
  candidates.forEach(configure);
  const disk = new Disk(root);
  const probe = (path: string) => {
    const stat = disk.statNow(path, true);
    return stat && stat.kind === "folder";
  };
  program.startCounting();
  return makePlan({ root, precious, goals, candidates, probe, inspect: warnOfEarlyLooks });
}
