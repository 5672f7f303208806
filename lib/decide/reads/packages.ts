// What stands behind a program in node_modules, and behind `npm run` and its kin.
import type { Disk } from "../../disk/disk.ts";
import { isLauncher } from "../../disk/essence.ts";
import { ancestorsOf, canonical, childOf, isOutside, parentOf } from "../../util/paths.ts";

export const LOCK_FILES = ["package-lock.json", "pnpm-lock.yaml", "yarn.lock", "bun.lock", "deno.lock"];

const MANIFEST = ["package.json"];
/** Programs that run a script by its name, and the files that may hold it. */
const RUNNERS: Readonly<Record<string, readonly string[]>> = {
  npm: MANIFEST,
  npx: MANIFEST,
  pnpm: MANIFEST,
  yarn: MANIFEST,
  bun: MANIFEST,
  bunx: MANIFEST,
  "node --run": MANIFEST,
  "deno task": ["deno.json", "deno.jsonc", "package.json"],
  make: ["GNUmakefile", "makefile", "Makefile"],
  just: ["justfile", "Justfile", ".justfile"],
};

/** Those of `names` in the nearest folder that has any, going up as far as the root. */
function nearest(disk: Disk, folder: string, names: readonly string[]): string[] {
  for (const candidate of isOutside(folder) ? [folder] : [folder, ...ancestorsOf(folder), "."]) {
    const found = names.map((name) => childOf(candidate, name)).filter((path) => disk.follow(path)?.kind === "file");
    if (found.length > 0) return found;
  }
  return [];
}

function readText(disk: Disk, path: string): string {
  try {
    return Deno.readTextFileSync(disk.absolute(path));
  } catch {
    return "";
  }
}

/** The package.json of a program that is installed in node_modules, its script and the lock file. Of others, none. */
export function packageFilesOf(disk: Disk, program: string): string[] {
  const owner = /^(?:(.*?)\/)??node_modules\//.exec(program);
  if (!owner || isOutside(program)) return [];
  const stat = disk.stat(program);
  const launched = stat?.kind === "file" && isLauncher(program, stat.size) &&
    /["')r]\/(\.\.\/[^"'\s]+)/.exec(readText(disk, program))?.[1];
  let script = launched ? canonical(disk.root, `${parentOf(program)}/${launched}`) : program;
  if (disk.follow(script)?.kind !== "file") script = program;
  const real = disk.resolve(script);
  const folder = /^.*node_modules\/(?:@[^/]+\/)?[^/.][^/]*(?=\/)/.exec(real)?.[0] ?? parentOf(real);
  const files = [...nearest(disk, folder, MANIFEST), ...nearest(disk, owner[1] ?? ".", LOCK_FILES)];
  return script === program ? files : [script, ...files];
}

export interface Scripts {
  /** The files that hold them, and the lock file. */
  readonly files: readonly string[];
  /** Those that the command names, each with the folder that it runs in. */
  readonly named: readonly [script: string, folder: string][];
}

/** For a command such as `npm run build`, started in one of `folders` or sent there by an option. */
export function scriptsOf(disk: Disk, words: readonly string[], folders: readonly string[]): Scripts | undefined {
  const runner = [words[0]!, ...words.slice(1, 3).map((word) => `${words[0]} ${word}`)]
    .find((name) => Object.hasOwn(RUNNERS, name));
  if (!runner) return;
  const holders = [...new Set(folders.flatMap((folder) => nearest(disk, folder, RUNNERS[runner]!)))];
  const manifests = holders.filter((path) => /\.jsonc?$/.test(path));
  const named = manifests.flatMap((path) => {
    let table: Record<string, unknown> = {};
    try {
      const { scripts, tasks } = JSON.parse(readText(disk, path));
      table = { ...scripts, ...tasks };
    } catch {
      // The file counts all the same.
    }
    return words.flatMap((word) => [`pre${word}`, word, `post${word}`].map((name) => table[name]))
      .flatMap((script): [string, string][] => typeof script === "string" ? [[script, parentOf(path)]] : []);
  });
  return { files: [...holders, ...manifests.flatMap((path) => nearest(disk, parentOf(path), LOCK_FILES))], named };
}
