import { runSelected } from "../run/run.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";
import { waitForTurn, withWork } from "./work.ts";

export default async function run(invocation: Invocation): Promise<number> {
  const { flags } = invocation;
  if (flags["dry-run"] || flags.question) {
    return await (await import("./why.ts")).dryRun(invocation);
  }
  using _ = await waitForTurn(invocation);
  return await withWork(
    invocation,
    (work, project) => actOn(invocation, project, work, async (session) => statusOf(await runSelected(session))),
  );
}
