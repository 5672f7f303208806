import { checkBeforeRun } from "../run/preflight.ts";
import { runSelected } from "../run/run.ts";
import { preview, undo } from "./delete.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";
import { waitForTurn, withWork } from "./work.ts";

export default async function redo(invocation: Invocation): Promise<number> {
  using _ = invocation.flags["dry-run"] ? undefined : await waitForTurn(invocation);
  return await withWork(invocation, (work, project) => {
    if (invocation.flags["dry-run"]) return preview(invocation, project, work);
    return actOn(invocation, project, work, async (session, reported) => {
      // Nothing is destroyed for a run that could not start.
      await checkBeforeRun(session);
      return await undo(invocation, reported) || statusOf(await runSelected(session));
    }, { session: { force: true } });
  });
}
