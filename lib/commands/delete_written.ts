// `flow delete --stale` and `flow delete --all`.
import { planFor } from "../api/planning.ts";
import { Disk } from "../disk/disk.ts";
import type { Project } from "../project/project.ts";
import { survey } from "../project/targets.ts";
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { plural, printable } from "../report/style.ts";
import { recoverFromKills } from "../run/preflight.ts";
import { findWritten, lossesOfSweep, sweep } from "../run/sweep.ts";
import { Cache, CACHE_FOLDER } from "../store/cache.ts";
import { newLockRequest } from "../store/lock.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { ask, describeLosses } from "./losses.ts";
import type { Invocation } from "./invocation.ts";
import { openProject } from "./work.ts";

/** Says whether any target declares a path as an output. */
function declarationsOf(project: Project): (path: string) => boolean {
  const all = [...survey(project, (_, link) => planFor([link]).producers)].map(([{ name }, producers]) => {
    if (!(producers instanceof Error)) return producers;
    throw new FlowError(`it is not known what is stale, since ${name} cannot be built: ${messageOf(producers)}`);
  });
  return (path) => all.some((producers) => producers.holding(path).length > 0);
}

export async function deleteWritten(invocation: Invocation): Promise<number> {
  const { flags, operands } = invocation;
  const chosen = (["one", "from", "tag", "exclude"] as const).find((name) => flags[name]);
  const extra = flags.stale && flags.all ? "--all" : chosen ? `--${chosen}` : operands[0];
  if (extra) {
    throw new FlowError(`--${flags.stale ? "stale" : "all"} acts on the whole project, so it takes no ${extra}`);
  }
  const project = await openProject(invocation);
  const { root, maxCacheBytes: maxBytes } = project.environment;
  const isSpared = flags.all ? () => false : declarationsOf(project);
  const lock = flags["dry-run"] ? undefined : newLockRequest((message) => print(message, "stderr"));
  const cache = await Cache.open(new Disk(root), {
    lock,
    maxBytes,
    warn: (text) => print(warningLine(text), "stderr"),
  });
  try {
    if (lock && !cache.isWritable) throw new FlowError(`${CACHE_FOLDER} cannot be used, so nothing is deleted`);
    await recoverFromKills(cache);
    const files = findWritten(cache, isSpared);
    const paths = [...files.keys()].filter((path) => cache.disk.stat(path)?.kind !== "folder");
    const losses = await lossesOfSweep(cache, files);
    if (!lock) {
      print(
        paths.map((path) =>
          flags.json ? JSON.stringify({ type: "would delete", name: path }) : `${printable(path)} would be deleted`
        ),
      );
      if (losses.length > 0) print(describeLosses(losses), flags.json ? "stderr" : "stdout");
      return 0;
    }
    if (losses.length > 0 && !flags.yes && !await ask(losses)) return print("nothing was deleted", "stderr"), 1;
    await sweep(cache, files);
    if (flags.json) print(paths.map((path) => JSON.stringify({ type: "deleted", name: path })));
    else if (!flags.silent) print(paths.length > 0 ? `deleted ${plural(paths.length, "file")}` : "nothing to delete");
    return 0;
  } finally {
    cache.close();
  }
}
