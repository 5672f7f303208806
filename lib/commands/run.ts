import { runSelected } from "../run/run.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";
import { withWork } from "./work.ts";

/** `make -n` runs a recipe that starts with `+`, and trusts it to do nothing. */
function isUnderDryMake(): boolean {
  return Deno.env.has("MAKELEVEL") && /^[a-zA-Z]*n/.test(Deno.env.get("MAKEFLAGS") ?? "");
}

export default async function run(invocation: Invocation): Promise<number> {
  const { flags } = invocation;
  if (flags["dry-run"] || flags.question || isUnderDryMake()) {
    return await (await import("./why.ts")).dryRun(invocation);
  }
  return await withWork(
    invocation,
    (work, project) => actOn(invocation, project, work, async (session) => statusOf(await runSelected(session))),
  );
}
