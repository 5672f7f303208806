import { isExcluded, takesIn } from "../graph/producers.ts";
import { ancestorsOf, isOutside, isWithin, parentOf } from "../util/paths.ts";
import type { Cache } from "../store/store.ts";
import { foldersFor, isIntact, type Outputs, removeIfEmpty } from "./outputs.ts";
import type { LastRun, OutputEntry, Result } from "../store/result.ts";

export function hasBlobs({ blobs }: Cache, entries: readonly OutputEntry[]): boolean {
  return entries.every((entry) => entry.kind !== "file" || blobs.has(entry.digest, entry.size));
}

/** Whether a result keeps to the step's declared outputs, and reaches none of them through one of its own links. */
export function staysInBounds({ specs, node }: Outputs, { outputs }: Result): boolean {
  const notFolders = new Set(outputs.filter((entry) => entry.kind !== "folder").map((entry) => entry.path));
  const isDeclared = (path: string) =>
    !/^\.(git|flowcache)(\/|$)/.test(path) &&
    specs.some((spec) => takesIn(spec, path)) &&
    (specs.some((spec) => spec.path === path) || !isExcluded(path, node.outputExcludes));
  return new Set(outputs.map((entry) => entry.path)).size === outputs.length &&
    outputs.every(({ path }) =>
      isDeclared(path) && !/(^|\/)\.\.?(\/|$)|\/\/|\/$|\0/.test(path.replace(/^(\.\.\/)+/, "")) &&
      !ancestorsOf(path).some((folder) => notFolders.has(folder))
    );
}

/** Whether the way to the outputs passes through no link that was not there when the step ran. */
export function isReachable(outputs: Outputs, result: Result): boolean {
  return outputs.linkedFolders().every((folder) =>
    result.links?.includes(folder) || result.outputs.some(({ path }) => path === folder)
  );
}

export async function isInPlace(cache: Cache, entry: OutputEntry): Promise<boolean> {
  const stat = cache.disk.stat(entry.path);
  return await isIntact(cache, entry, stat) && (entry.kind !== "file" || (stat!.mode & 0o777) === entry.mode);
}

/** Puts a result's files in the place of the last run's. False if a blob proves damaged or a folder is in the way. */
export async function restore(outputs: Outputs, result: Result, last: LastRun | undefined): Promise<boolean> {
  const { cache, disk } = outputs;
  const present = new Set(outputs.list());
  const intact = new Set<string>();
  for (const entry of result.outputs) {
    if (present.has(entry.path) && await isIntact(cache, entry, disk.stat(entry.path))) intact.add(entry.path);
  }
  const bystanders = result.discovered.flatMap(([kind, path]) => kind === "bystander" ? [path] : []);
  await outputs.removeLeftovers(last, new Set([...intact, ...bystanders]));

  const declaredFolders = outputs.specs.flatMap(foldersFor).filter((folder) =>
    !result.outputs.some((entry) => entry.path === folder)
  );
  const hasOnlyMadeFiles = !result.links &&
    result.outputs.every(({ kind, path }) =>
      kind === "file" && !isOutside(path) && disk.stat(parentOf(path))?.kind === "folder"
    );
  const ready = new Set([".", "/"]);
  for (const folder of declaredFolders) {
    if (disk.follow(folder)?.kind !== "folder") Deno.mkdirSync(disk.absolute(folder), { recursive: true });
    ready.add(folder);
  }
  const clear = async (path: string) => {
    const stat = disk.stat(path) && disk.statNow(path);
    if (stat?.kind === "folder") return removeIfEmpty(disk.absolute(path));
    if (stat) await outputs.setAside(path, "is not what this step wrote there");
    return true;
  };
  /** Makes a real folder, whatever link or file stands in its place. */
  const makeFolder = async (folder: string) => {
    if (ready.has(folder) || declaredFolders.some((declared) => isWithin(declared, folder))) return;
    const isDeclared = outputs.specs.some(({ path }) => path === folder);
    if (isDeclared) Deno.mkdirSync(disk.absolute(parentOf(folder)), { recursive: true });
    else await makeFolder(parentOf(folder));
    if (disk.statNow(folder)?.kind !== "folder" && await clear(folder)) Deno.mkdirSync(disk.absolute(folder));
    ready.add(folder);
  };

  try {
    for (const entry of result.outputs) {
      const destination = disk.absolute(entry.path);
      await makeFolder(entry.kind === "folder" ? entry.path : parentOf(entry.path));
      if (entry.kind === "folder") continue;
      if (!intact.has(entry.path)) {
        if (!await clear(entry.path)) return false;
        if (entry.kind === "link") Deno.symlinkSync(entry.target, destination);
        else if (!await cache.blobs.copyTo(entry.digest, entry.size, destination)) return false;
      }
      if (entry.kind === "file") Deno.chmodSync(destination, entry.mode & 0o777);
    }
    // Last, since a folder's mode may forbid writing to it.
    for (const entry of result.outputs.toReversed()) {
      if (entry.kind === "folder" && !entry.found) Deno.chmodSync(disk.absolute(entry.path), entry.mode & 0o3777);
    }
    return true;
  } finally {
    if (hasOnlyMadeFiles) disk.forgetPaths(result.outputs.map(({ path }) => path));
    else disk.forget();
  }
}
