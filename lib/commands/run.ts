import { dirname } from "@std/path";
import { findBuildfile } from "../project/buildfile.ts";
import { runSelected } from "../run/run.ts";
import { handover } from "../shortcut/answer.ts";
import { Shortcut } from "../shortcut/shortcut.ts";
import type { FlagName } from "./flags.ts";
import type { Invocation } from "./invocation.ts";
import { actOn, statusOf } from "./runner.ts";
import { waitForTurn, withWork } from "./work.ts";

/** With these a run does or prints more than its verdict, even if every step is fresh. */
const NO_SHORTCUT: readonly FlagName[] = ["always-make", "debug", "trace", "shuffle", "executor"];

function shortcutFor({ flags, startFolder }: Invocation): Shortcut | undefined {
  const given = handover();
  if (!given || NO_SHORTCUT.some((name) => flags[name] !== undefined)) return undefined;
  const shortcut = new Shortcut(given, { isJson: !!flags.json, isSilent: !!flags.silent });
  // The list is looked for from a guess at the command line, which must have been right.
  const folder = flags.file === undefined ? startFolder : dirname(findBuildfile(flags.file));
  if (folder === given.folder) return shortcut;
  shortcut.stopTrace();
}

export default async function run(invocation: Invocation): Promise<number> {
  const { flags } = invocation;
  if (flags["dry-run"] || flags.question) {
    return await (await import("./why.ts")).dryRun(invocation);
  }
  const witness = shortcutFor(invocation);
  using _ = await waitForTurn(invocation, () => witness?.distrustSweep());
  return await withWork(invocation, (work, project) => {
    witness?.stopTrace();
    return actOn(invocation, project, work, async (session) => statusOf(await runSelected(session)), {
      session: { witness: work.needsFullRun ? undefined : witness },
      listeners: [({ type }) => type === "start" && witness?.stopTrace()],
    });
  });
}
