import { resolve } from "@std/path";
import { decode } from "../util/bytes.ts";
import { FlowError } from "../util/errors.ts";
import type { Executor } from "./executor.ts";
import { isOnPath, shellArgv } from "./shell.ts";

/** The absolute paths that a command and all its children have used. */
export interface Accesses {
  readonly read: Set<string>;
  readonly written: Set<string>;
}

// A `?` lets strace pass over a call that this architecture lacks.
const CALLS = "open openat openat2 creat execve chdir rename renameat renameat2 link linkat symlink symlinkat truncate";
// Follow children, only calls that succeed, paths of descriptors, all text in hex. -DDD keeps strace out of the way,
// so that a background child does not hold up the step.
const OPTIONS = [
  "-DDD",
  "-f",
  "-qq",
  "-z",
  "-y",
  "-xx",
  "-e",
  "signal=none",
  "-e",
  `trace=${CALLS.replace(/^| /g, ",?").slice(1)}`,
];

export function checkStrace(): void {
  if (!isOnPath("strace")) {
    throw new FlowError("flow audit needs strace, which is not on PATH\nIt exists on Linux only: apt install strace.");
  }
  const { success, stderr } = new Deno.Command("strace", { args: [...OPTIONS, "-o", "/dev/null", "true"] })
    .outputSync();
  if (!success) throw new FlowError(`strace does not work here: ${decode(stderr).trim().split("\n")[0]}`);
}

function unhex(text: string): string {
  return decode(Uint8Array.fromHex(text.replaceAll("\\x", "")));
}

/** Follows the lines of a trace. */
class Reader implements Accesses {
  readonly read = new Set<string>();
  readonly written = new Set<string>();
  readonly #folders = new Map<string, string>();

  /** A new process is taken to start in the folder that was seen last. */
  constructor(public lastFolder: string) {}

  add(line: string): void {
    const [, pid, call, args, opened] = /^(\d+) +(\w+)\((.*)\) += \d+(?:<([\\x\da-f]*)>)?/.exec(line) ?? [];
    if (!pid) return;
    const shownFolder = /AT_FDCWD<([\\x\da-f]*)>/.exec(args!)?.[1];
    const folder = shownFolder ? unhex(shownFolder) : this.#folders.get(pid) ?? this.lastFolder;
    const paths = Array.from(
      args!.matchAll(/(?:<([\\x\da-f]*)>, )?"([\\x\da-f]*)"/g),
      ([, base, name]) => resolve(base ? unhex(base) : folder, unhex(name!) || "."),
    );
    this.#folders.set(pid, this.lastFolder = call === "chdir" ? paths[0]! : folder);
    if (call === "chdir" || paths.length === 0) return;
    if (call === "execve") this.#addRead(paths[0]!);
    else if (!call!.startsWith("open")) {
      if (call!.startsWith("link") || call!.startsWith("rename")) this.#addRead(paths[0]!);
      this.written.add(paths.at(-1)!);
    } else if (!/O_DIRECTORY|O_PATH/.test(args!)) {
      const path = opened ? unhex(opened) : paths[0]!;
      if (!/O_WRONLY|O_TRUNC|O_EXCL/.test(args!)) this.#addRead(path);
      if (/O_WRONLY|O_RDWR|O_CREAT/.test(args!)) this.written.add(path);
    }
  }

  #addRead(path: string): void {
    if (!this.written.has(path)) this.read.add(path);
  }
}

/** The same executor, with each command under strace. */
export function traced(executor: Executor, onAccesses: (accesses: Accesses) => void): Executor {
  return {
    ...executor,
    async run(launch) {
      const log = Deno.makeTempFileSync({ prefix: "flow-" });
      const { argv, scriptFile } = shellArgv(launch);
      try {
        const exit = await executor.run({ ...launch, argv: ["strace", ...OPTIONS, "-o", log, ...argv] });
        const reader = new Reader(launch.cwd);
        let rest = "";
        for await (const chunk of (await Deno.open(log)).readable) {
          const lines = (rest + decode(chunk)).split("\n");
          rest = lines.pop()!;
          lines.forEach((line) => reader.add(line));
        }
        onAccesses(reader);
        return exit;
      } finally {
        for (const file of scriptFile ? [log, scriptFile] : [log]) Deno.removeSync(file);
      }
    },
  };
}
