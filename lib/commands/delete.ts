import { isStandIn } from "../graph/growth.ts";
import { openAsLastRun } from "../run/laters.ts";
import { lossesIn, undoSelected } from "../run/undo.ts";
import type { Project } from "../project/project.ts";
import type { Work } from "../project/targets.ts";
import type { Reported } from "../report/reporting.ts";
import { print } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import type { Invocation } from "./invocation.ts";
import { ask, describeLosses } from "./losses.ts";
import { actOn } from "./runner.ts";
import { openToRead, waitForTurn, withWork } from "./work.ts";

/** Undoes the selected steps, and gives the exit status. */
export async function undo({ command, flags }: Invocation, { session, terminal }: Reported): Promise<number> {
  const outcome = await undoSelected(session, { confirm: (losses) => flags.yes || ask(losses, session.signal) });
  if (typeof outcome === "object") terminal.showFailure(outcome);
  else if (outcome === "declined") print("nothing was deleted", "stderr");
  else if (outcome === "nothing" && command === "delete" && !flags.silent) print("nothing to delete", "stderr");
  return outcome === "done" || outcome === "nothing" ? 0 : 1;
}

/** What `-n` prints for `delete` and `redo`. */
export async function preview(invocation: Invocation, project: Project, work: Work): Promise<number> {
  using reported = await openToRead(invocation, project, work, openAsLastRun);
  const { json } = invocation.flags;
  print(
    reported.session.selected.filter((task) => !isStandIn(task)).toReversed().map(({ name }) =>
      json ? JSON.stringify({ type: "would delete", name }) : `${printable(name)} would be undone`
    ),
  );
  const losses = await lossesIn(reported.session);
  if (losses.length > 0) print(describeLosses(losses), json ? "stderr" : "stdout");
  return 0;
}

export default async function deleteSteps(invocation: Invocation): Promise<number> {
  const { flags } = invocation;
  using _ = flags["dry-run"] ? undefined : await waitForTurn(invocation);
  if (flags.stale || flags.all) return await (await import("./delete_written.ts")).deleteWritten(invocation);
  return await withWork(
    invocation,
    (work, project) =>
      invocation.flags["dry-run"]
        ? preview(invocation, project, work)
        : actOn(invocation, project, work, (_, reported) => undo(invocation, reported)),
  );
}
