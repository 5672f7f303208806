// What compilers and linkers take from their surroundings. A build.ninja cannot declare it, and its users expect that
// cleaning the build folder makes up for that. With a cache it would not.
import type { Disk } from "../disk/disk.ts";
import type { Access, Observation } from "../process/observe/observation.ts";
import type { Fact } from "../store/result.ts";
import { isSystemPath, isWithin } from "../util/paths.ts";
import { FOLDER_VARIABLES } from "./reads/include_path.ts";
import type { Touched } from "./reads/touched.ts";

const VARIABLES = [
  ...FOLDER_VARIABLES,
  ...["LIBRARY_PATH", "LD_RUN_PATH", "COMPILER_PATH", "GCC_EXEC_PREFIX", "SOURCE_DATE_EPOCH", "CCC_OVERRIDE_OPTIONS"],
  ...["SDKROOT", "DEVELOPER_DIR", "MACOSX_DEPLOYMENT_TARGET", "NIX_CFLAGS_COMPILE", "NIX_LDFLAGS"],
];

let processor: string | undefined;

/** Where the system does not tell the model and its features, the machine's name stands for them. */
function describeProcessor(): string {
  try {
    const lines = Deno.readTextFileSync("/proc/cpuinfo").match(/^(?:model|cpu family|flags|Features|CPU part)\s*:.*/gm);
    return lines ? [...new Set(lines)].sort().join("\n") : Deno.hostname();
  } catch {
    return Deno.hostname();
  }
}

export function addToolchainFacts(disk: Disk, command: string, facts: Fact[]): void {
  const variables = disk.derive("toolchain variables", () =>
    VARIABLES.flatMap((name): Fact[] => {
      const value = Deno.env.get(name);
      return value === undefined ? [] : [["variable", name, `=${value}`]];
    }));
  facts.push(...variables);
  if (/-m(?:arch|cpu|tune)=native\b/.test(command)) facts.push(["processor", "", processor ??= describeProcessor()]);
}

/** By path, with the times at which it was read. */
const embedders = new Map<string, { version: string; embeds: boolean }>();

/** Whether a source has the assembler take in another file, which the compiler's depfile then leaves out. */
export function embedsFiles(disk: Disk, path: string): boolean {
  const stat = isSystemPath(path) ? undefined : disk.follow(path);
  if (stat?.kind !== "file") return false;
  const version = `${stat.mtime} ${stat.ctime} ${stat.size}`;
  if (embedders.get(path)?.version !== version) {
    const embeds = /\.incbin\b|\.include\s+\\?"/.test(Deno.readTextFileSync(disk.absolute(path)));
    embedders.set(path, { version, embeds });
  }
  return embedders.get(path)!.embeds;
}

const LIBRARY = /\/lib[^/]+\.(?:a|so)$/;
/** What is kept there changes by itself. */
const RESTLESS = /^\/var\/(?:cache|log|run|lib\/sss)\/|\/\.(?:cache|ccache)\//;

function counts(path: string, { before, isRead, write }: Access): boolean {
  if (write || before === "folder") return false;
  if (LIBRARY.test(path)) return true;
  return (before === "link" || (before === "file" && isRead)) && !isSystemPath(`${path}/`) && !RESTLESS.test(path);
}

/** Adds the libraries that a command has looked for, and the files that it has read in other folders than the system's. */
export function addDistantReads(touched: Touched, { root }: Disk, { accesses }: Observation): void {
  for (const [path, access] of accesses) {
    if (!isWithin(path, root) && !touched.has(path) && counts(path, access)) touched.set(path, access);
  }
}
