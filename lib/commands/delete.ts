import { type Loss, lossesIn, undoSelected } from "../run/undo.ts";
import type { Project } from "../project/project.ts";
import type { Work } from "../project/targets.ts";
import type { Reported } from "../report/reporting.ts";
import { print, write } from "../report/streams.ts";
import { printable } from "../report/style.ts";
import { limited } from "../report/terminal.ts";
import { decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import { onAbort } from "../util/timers.ts";
import type { Invocation } from "./invocation.ts";
import { actOn } from "./runner.ts";
import { openToRead, withWork } from "./work.ts";

function describeLosses(losses: readonly Loss[]): string {
  const lines = limited(losses.map(({ task, what }) => printable(`${task.name}: ${what}`)), 50);
  return `this would destroy what the cache cannot restore:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

async function ask(losses: readonly Loss[], signal: AbortSignal): Promise<boolean> {
  if (!Deno.stdin.isTerminal()) throw new FlowError(`${describeLosses(losses)}\nGive --yes to go ahead.`);
  write("stderr", `${describeLosses(losses)}\nGo ahead? [y/N] `);
  const answer = new Uint8Array(256);
  const length = await Promise.race([
    Deno.stdin.read(answer),
    new Promise<null>((resolve) => onAbort(signal, () => resolve(null))),
  ]);
  if (length === null) write("stderr", "\n");
  return /^y(es)?$/i.test(decode(answer.subarray(0, length ?? 0)).trim());
}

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
  using reported = await openToRead(invocation, project, work);
  print(work.selected.toReversed().map(({ name }) => `${printable(name)} would be undone`));
  const losses = await lossesIn(reported.session);
  if (losses.length > 0) print(describeLosses(losses));
  return 0;
}

export default function deleteSteps(invocation: Invocation): Promise<number> {
  return withWork(
    invocation,
    (work, project) =>
      invocation.flags["dry-run"]
        ? preview(invocation, project, work)
        : actOn(invocation, project, work, (_, reported) => undo(invocation, reported)),
  );
}
