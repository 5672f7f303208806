// A module is loaded once, before any step runs. If a step then rewrites it, the run has gone by the old one.
import { load } from "../process/observe/loading.ts";
import { normalizeSource } from "../util/bytes.ts";
import { canonical } from "../util/paths.ts";
import type { Session } from "./session.ts";

export function warnOfStaleImports(session: Session): void {
  const { plan, disk, finishedAt } = session;
  for (const [full, source] of finishedAt.size > 0 ? load.sources : []) {
    const path = canonical(disk.root, full);
    const maker = plan.producers.holding(path).find(({ node }) => finishedAt.has(node))?.node;
    if (!maker || (disk.statNow(path, true) && normalizeSource(Deno.readTextFileSync(full)) === source)) continue;
    session.warn(
      undefined,
      `the buildfile imports ${path}, which ${maker.name} has changed, so this run has used the old one\n` +
        "Run flow again, or read the file inside the step that needs it.",
    );
  }
}
