// .ninja_log: a header, and then a line for each output that was built. The last line for an output counts.
//   start (ms) \t end (ms) \t time (ns) \t output \t hash of the command
import { decode, encode } from "../util/bytes.ts";
import { murmurHash, rapidHash } from "./command_hash.ts";
import { isWasteful, LogFile } from "./log_file.ts";
import { tidyPath } from "./manifest.ts";

const HASHES: Record<number, (bytes: Uint8Array) => bigint> = { 5: murmurHash, 6: murmurHash, 7: rapidHash };
/** File times come from a coarser clock than a command's start and end do. */
const CLOCK_SLACK_MS = 20;
/** The start and end in flow's lines. ninja keeps them when it writes the log anew. */
const BY_FLOW = "0\t0\t";

interface Content {
  readonly version: number | undefined;
  readonly lines: Map<string, string>;
  /** It ends in a torn line, or mostly holds lines that no longer count. */
  readonly needsRewriting: boolean;
}

function parse(bytes: Uint8Array): Content {
  const [header, ...rows] = decode(bytes).split("\n");
  const isTorn = rows.pop() !== "";
  const lines = new Map(rows.map((row) => [row.split("\t", 4)[3] ?? "", row]));
  const version = Number(/^# ninja log v(\d+)/.exec(header!)?.[1]) || undefined;
  return { version, lines, needsRewriting: isTorn || isWasteful(rows.length, lines.size) };
}

/** A ninja drops a log in any version but its own, and builds everything again. */
function versionOfInstalledNinja(): number {
  try {
    const { stdout } = new Deno.Command("ninja", { args: ["--version"], stdin: "null" }).outputSync();
    const [major = 0, minor = 0] = decode(stdout).split(".").map(Number);
    return major > 1 || minor >= 13 ? 7 : minor === 12 ? 6 : 5;
  } catch {
    return 7;
  }
}

/** Rounded up, since a time in milliseconds has lost its last digits. */
export function nanosecondsAfter(milliseconds: number): bigint {
  return BigInt(Math.floor(milliseconds) + 1) * 1_000_000n;
}

export class BuildLog {
  readonly path: string;
  readonly #file: LogFile<Content>;

  constructor(folder: string) {
    this.path = tidyPath(`${folder}/.ninja_log`);
    this.#file = new LogFile(this.path, parse);
  }

  /** Whether the last line for an output is ninja's own. */
  isByNinja(output: string): boolean {
    return this.#file.content.lines.get(output)?.startsWith(BY_FLOW) === false;
  }

  /** An input that is newer than `time` was not part of the output. The other two bound the times of its file. */
  entryOf(output: string): { time: number; writtenBy: number; finishedBy: number } | undefined {
    const { version = 0, lines } = this.#file.content;
    const [start, end, nanoseconds] = lines.get(output)?.split("\t", 3).map(Number) ?? [];
    if (!nanoseconds) return undefined;
    const time = nanoseconds / 1e6;
    // Version 5 has the output's own time, and later ones that of the command's start.
    const finishedBy = time + end! - start! + CLOCK_SLACK_MS;
    return { time, writtenBy: version > 5 && end! > 0 ? finishedBy : time + 0.001, finishedBy };
  }

  /** Without a command, ninja is told that the outputs must be built again. */
  record(outputs: readonly string[], time: number, command: string | undefined): void {
    let { version, lines, needsRewriting } = this.#file.content;
    if (needsRewriting || !version) {
      const kept = version ? lines.values() : [];
      this.#file.replace(encode([`# ninja log v${version ?? versionOfInstalledNinja()}`, ...kept, ""].join("\n")));
      ({ version, lines } = this.#file.content);
    }
    const hash = command === undefined ? undefined : HASHES[version!]?.(encode(command));
    const ending = hash === undefined ? [0n, "0"] : [nanosecondsAfter(time), hash.toString(16)];
    for (const output of outputs) lines.set(output, `${BY_FLOW}${ending[0]}\t${output}\t${ending[1]}`);
    this.#file.append(encode(outputs.map((output) => `${lines.get(output)}\n`).join("")));
  }
}
