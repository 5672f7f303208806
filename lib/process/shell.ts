import type { Launch } from "./executor.ts";

/** Linux takes at most 128 KiB in one argument, and a character has up to three bytes. */
const LONGEST_ARGUMENT = 40_000;

let pipefailShell: string[] | undefined;

function findPipefailShell(): string[] {
  for (const shell of [["/bin/sh"], ["bash", "--posix"]]) {
    const args = [...shell.slice(1), "-o", "pipefail", "-c", ":"];
    try {
      if (new Deno.Command(shell[0]!, { args, stdin: "null" }).outputSync().success) {
        return [...shell, "-o", "pipefail"];
      }
    } catch {
      // It is not installed.
    }
  }
  throw new Error("a pipeline needs a shell with `pipefail`, so that no failure in it is missed: install bash");
}

/** The shell and its options, without the script. */
function shellFor({ hasPipe }: Pick<Launch, "hasPipe">): string[] {
  return [...hasPipe ? pipefailShell ??= findPipefailShell() : ["/bin/sh"], "-e"];
}

/** The arguments that run a command under the shell, and the file, if any, to remove afterwards. */
export function shellArgv(launch: Launch, dir?: string): { argv: string[]; scriptFile?: string } {
  if (launch.script.length <= LONGEST_ARGUMENT) return { argv: [...shellFor(launch), "-c", "--", launch.script] };
  const scriptFile = Deno.makeTempFileSync({ dir, prefix: "flow-", suffix: ".sh" });
  Deno.writeTextFileSync(scriptFile, launch.script);
  return { argv: [...shellFor(launch), scriptFile], scriptFile };
}

export function isOnPath(program: string): boolean {
  return new Deno.Command("/bin/sh", { args: ["-c", 'command -v "$1"', "sh", program] }).outputSync().success;
}
