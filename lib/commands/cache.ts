import { format } from "@std/fmt/bytes";
import { dirname } from "@std/path";
import { Cache, CACHE_FOLDER } from "../store/cache.ts";
import { Disk } from "../disk/disk.ts";
import { newLockRequest } from "../store/lock.ts";
import { clear, collectGarbage, statsOf, verify } from "../store/upkeep.ts";
import { findBuildfile } from "../project/buildfile.ts";
import { readSettings } from "../project/settings.ts";
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { columns, plural } from "../report/style.ts";
import { recoverFromKills } from "../run/preflight.ts";
import { FlowError } from "../util/errors.ts";
import type { Invocation } from "./invocation.ts";

interface Answer {
  readonly data: object;
  readonly lines: readonly string[];
  readonly status?: number;
}

function freed(freedBytes: number): Answer {
  return { data: { freedBytes }, lines: [`freed ${format(freedBytes)}`] };
}

const ACTIONS: Record<string, (cache: Cache) => Answer | Promise<Answer>> = {
  stats(cache) {
    const data = statsOf(cache);
    const rows: [string, string][] = [
      ["size", `${format(data.bytes)} of ${format(data.maxBytes)}`],
      ["results", String(data.results)],
      ["blobs", String(data.blobs)],
      ["saved edits", format(data.savedBytes)],
    ];
    return { data, lines: columns(rows, "") };
  },
  gc: (cache) => freed(collectGarbage(cache)),
  clear: (cache) => freed(clear(cache)),
  async verify(cache) {
    const data = await verify(cache);
    const verdict = data.problems.length > 0 ? "what was damaged is removed, and will be built again" : "all is sound";
    return {
      data,
      lines: [...data.problems, `checked ${plural(data.checked, "blob")}: ${verdict}`],
      status: Math.sign(data.problems.length),
    };
  },
};

export default async function cache({ flags, operands: [action] }: Invocation): Promise<number> {
  const disk = new Disk(dirname(findBuildfile(flags.file)));
  const { maxBytes } = (await readSettings(disk.root)).cache;
  const lock = action === "stats" ? undefined : newLockRequest((message) => print(message, "stderr"));
  const opened = await Cache.open(disk, { lock, maxBytes, warn: (message) => print(warningLine(message), "stderr") });
  try {
    if (lock && !opened.isWritable) throw new FlowError(`${CACHE_FOLDER} is left as it is`);
    // While the blobs still hold what a killed step may have replaced.
    await recoverFromKills(opened);
    const { data, lines, status = 0 } = await ACTIONS[action!]!(opened);
    print(flags.json ? JSON.stringify(data) : lines);
    return status;
  } finally {
    opened.close();
  }
}
