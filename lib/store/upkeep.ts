// `flow cache`: measuring, shrinking, verifying and clearing. None of it touches the ledger of files that are there, or saved/.
import { removeIfThere } from "./blobs.ts";
import type { Cache } from "./cache.ts";
import { variantOf } from "./results.ts";
import type { Result } from "./result.ts";
import { sha256OfFile } from "./sha256.ts";

/** An automatic clean-up goes below the limit, so that the next run does not need another. */
const ROOM_LEFT = 0.9;

export interface CacheStats {
  bytes: number;
  maxBytes: number;
  results: number;
  blobs: number;
  /** Files that flow has moved out of the way. They are no part of `bytes`. */
  savedBytes: number;
}

function namesIn(folder: string): string[] {
  try {
    return Array.from(Deno.readDirSync(folder), ({ name }) => name).sort();
  } catch {
    return [];
  }
}

function sizeOf(cache: Cache, path: string): number {
  const stat = cache.disk.statNow(path);
  if (stat?.kind !== "folder") return stat?.size ?? 0;
  return namesIn(path).reduce((sum, name) => sum + sizeOf(cache, `${path}/${name}`), 0);
}

/** The path of each file among the blobs, by its name. */
function listBlobs({ blobs }: Cache): Map<string, string> {
  return new Map(
    namesIn(blobs.folder).flatMap((prefix) =>
      namesIn(`${blobs.folder}/${prefix}`).map((name) => [name, `${blobs.folder}/${prefix}/${name}`] as const)
    ),
  );
}

function digestsOf(result: Result): string[] {
  return [...new Set(result.outputs.flatMap((entry) => entry.kind === "file" ? [entry.digest] : []))];
}

function dropResult({ records }: Cache, rowid: unknown): void {
  records.write("DELETE FROM results WHERE rowid = ?", rowid as number);
}

function limitedSizeOf(cache: Cache): number {
  const names = namesIn(cache.folder).filter((name) => name !== "saved" && name !== "records.db-shm");
  return names.reduce((sum, name) => sum + sizeOf(cache, `${cache.folder}/${name}`), 0);
}

/** Gives freed pages back to the file system, and measures the folder. */
function compact(cache: Cache): number {
  cache.records.commit();
  cache.records.query("PRAGMA incremental_vacuum");
  cache.records.query("PRAGMA wal_checkpoint(TRUNCATE)");
  return limitedSizeOf(cache);
}

function recordSize(cache: Cache): number {
  const bytes = compact(cache);
  cache.records.setBytes(bytes);
  cache.records.commit();
  return bytes;
}

export function statsOf(cache: Cache): CacheStats {
  return {
    bytes: limitedSizeOf(cache),
    maxBytes: cache.maxBytes,
    results: Number(cache.records.query("SELECT count(*) AS count FROM results")[0]?.count ?? 0),
    blobs: listBlobs(cache).size,
    savedBytes: sizeOf(cache, `${cache.folder}/saved`),
  };
}

/** Results, the least recently used first. Those whose outputs are in the project now count as in use. */
function resultsByAge(cache: Cache) {
  const current = new Set<string>();
  for (const [, state] of cache.states.all()) {
    if (state?.status === "succeeded") current.add(`${state.key} ${variantOf(state.result)}`);
  }
  return Array.from(cache.results.all(), ({ row, record }) => ({
    rowid: row.place,
    isSound: record !== undefined,
    isCurrent: current.has(`${row.key} ${row.variant}`),
    used: Number(row.used),
    bytes: String(row.json).length,
    digests: record ? digestsOf(record) : [],
  })).sort((a, b) => Number(a.isCurrent) - Number(b.isCurrent) || a.used - b.used);
}

/** Drops what nothing refers to, then the least recently used results until the cache fits. Returns the bytes freed. */
export function collectGarbage(cache: Cache, limit = cache.maxBytes): number {
  const before = compact(cache);
  let bytes = before;
  const remove = (path: string) => {
    bytes -= sizeOf(cache, path);
    removeIfThere(path, { recursive: true });
  };
  const results = resultsByAge(cache);
  const users = new Map<string, number>();
  for (const digest of results.flatMap((result) => result.digests)) users.set(digest, (users.get(digest) ?? 0) + 1);
  for (const [name, path] of listBlobs(cache)) if (!users.has(name)) remove(path);
  for (const result of results) {
    if (result.isSound && bytes <= limit) continue;
    dropResult(cache, result.rowid);
    bytes -= result.bytes;
    for (const digest of result.digests) {
      users.set(digest, users.get(digest)! - 1);
      if (users.get(digest) === 0) remove(cache.blobs.pathOf(digest));
    }
  }
  // The newest log is what this run has just pointed the user to.
  const logs = `${cache.folder}/logs`;
  for (const name of namesIn(logs).slice(0, -1)) if (bytes > limit) remove(`${logs}/${name}`);
  for (const { path } of cache.records.query("SELECT path FROM digests")) {
    if (!cache.disk.statNow(String(path))) cache.records.write("DELETE FROM digests WHERE path = ?", path!);
  }
  for (const [path] of cache.ledger.all()) if (!cache.disk.statNow(path)) cache.ledger.delete(path);
  return Math.max(0, before - recordSize(cache));
}

/** For when the running estimate of the size is over the limit, or lost. */
export function shrinkToFit(cache: Cache): void {
  if (recordSize(cache) > cache.maxBytes) collectGarbage(cache, cache.maxBytes * ROOM_LEFT);
}

/** Checks every blob and record, and drops those that are damaged. Returns a line for each. */
export async function verify(cache: Cache): Promise<{ checked: number; problems: string[] }> {
  const problems: string[] = [];
  const { records } = cache;
  const verdict = Object.values(records.query("PRAGMA integrity_check(1)")[0] ?? {})[0];
  if (verdict !== "ok") {
    problems.push("the database is damaged");
    records.rebuild();
  }
  const blobs = listBlobs(cache);
  for (const [name, path] of blobs) {
    if (!name.endsWith(".partial") && await sha256OfFile(path).catch(() => "") === name) continue;
    if (!name.endsWith(".partial")) problems.push(`the blob ${name} is damaged`);
    removeIfThere(path, { recursive: true });
    blobs.delete(name);
  }
  for (const { row, record } of cache.results.all()) {
    const lost = record?.outputs.find((entry) =>
      entry.kind === "file" && !blobs.has(entry.digest) && entry.size <= cache.maxBytes
    );
    if (record && !lost) continue;
    problems.push(lost ? `a result lacks the content of ${lost.path}` : "a result is damaged");
    dropResult(cache, row.place);
  }
  for (const [id, state] of cache.states.all()) {
    if (state) continue;
    problems.push("the record of a step is damaged");
    cache.states.reset(id);
  }
  recordSize(cache);
  return { checked: blobs.size, problems };
}

/** Forgets every result. Which files the steps wrote, and which steps were cut short, is kept. */
export function clear(cache: Cache): number {
  const before = compact(cache);
  const { records } = cache;
  for (const [id, state] of cache.states.all()) if (state?.status === "succeeded") cache.states.outdate(id);
  for (const table of ["results", "digests"]) records.write(`DELETE FROM ${table}`);
  records.commit();
  for (const name of ["blobs", "logs"]) removeIfThere(`${cache.folder}/${name}`, { recursive: true });
  return Math.max(0, before - recordSize(cache));
}
