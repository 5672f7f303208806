// Brings the rows of format 1 to format 2, which added the ledger and the named states. Other rows are left alone.
import type { DatabaseSync } from "node:sqlite";
import type { PathSpec } from "../graph/node.ts";
import { isGlob } from "../util/glob.ts";
import { fingerprintOf } from "./fingerprint.ts";
import type { Fact, OutputEntry, Result } from "./result.ts";
import { fromRow, toColumns } from "./rows.ts";

/** The record of a step in format 1. */
interface LastRun {
  readonly owned: readonly OutputEntry[];
  /** Those of its files that were there before it wrote them. */
  readonly found?: readonly (readonly [path: string, wasAltered: boolean])[];
  readonly success?: { readonly key: string; readonly facts: readonly Fact[]; readonly result: Result };
  readonly failed?: true;
  readonly unfinished?: { readonly token: string; readonly before: Readonly<Record<string, string>> };
}

/** What format 1 calls an "existing" fact, in `.flowcache` and in the remote cache. */
export const EXISTING_IN_FORMAT_1 = "bystander";

export function renameKind<R extends Pick<Result, "discovered">>(result: R, from: string, to: string): R {
  return {
    ...result,
    discovered: result.discovered.map((fact) => fact[0] === from ? fact.with(0, to) : fact) as Fact[],
  };
}

function upgradeResult(result: Result): Result {
  return renameKind(result, EXISTING_IN_FORMAT_1, "existing");
}

function stateOf({ owned, success, failed, unfinished }: LastRun, outputs: readonly PathSpec[]) {
  if (success) return { status: "succeeded", ...success, result: upgradeResult(success.result) };
  if (!unfinished) return { status: failed ? "failed" : "outdated", base: owned };
  const before = Object.fromEntries(Object.entries(unfinished.before).map(([path, stat]) => [path, [stat]]));
  return { status: "running", token: unfinished.token, outputs, outputExcludes: [], before };
}

/** Format 1 took for a step's all that changed while it ran, so only a path that the step names is sure. */
function ledgerOf(step: string, { owned, found = [] }: LastRun, outputs: readonly PathSpec[]) {
  const thereFirst = new Map(found);
  const folders = owned.flatMap((entry) => entry.kind === "folder" && entry.found ? [entry.path] : []);
  const repositories = folders.filter((path) => path.endsWith("/.git"));
  return owned.flatMap((entry) => {
    const { path } = entry;
    const isNamed = outputs.some((spec) => spec.path === path);
    const isUsers = (entry.kind === "folder" && entry.found) || (thereFirst.has(path) && !isNamed) ||
      repositories.some((folder) => path.startsWith(`${folder}/`));
    return isUsers ? [] : [[path, thereFirst.get(path) ? { step } : { step, entry, isSure: isNamed }] as const];
  });
}

export function migrate(database: DatabaseSync): void {
  const statements = new Map<string, ReturnType<DatabaseSync["prepare"]>>();
  const query = (sql: string, ...values: (string | number | null)[]) => {
    if (!statements.has(sql)) statements.set(sql, database.prepare(sql));
    return statements.get(sql)!.all(...values);
  };
  if (!query("PRAGMA table_info(origins)").some(({ name }) => name === "shape")) {
    for (const name of ["target", "shape"]) database.exec(`ALTER TABLE origins ADD ${name} TEXT NOT NULL DEFAULT ''`);
  }
  for (const row of query(`SELECT * FROM runs WHERE json LIKE '{"owned":%'`)) {
    const [old, run] = [row.id as string, fromRow<LastRun>(row.id, row)];
    if (!run) continue;
    // The id of a step without outputs ended in the number of its siblings.
    const id = old.startsWith("//") ? old.replace(/\/\d+$/, "") : old;
    for (const table of id === old ? [] : ["runs", "steps", "origins"]) {
      query(`UPDATE OR REPLACE ${table} SET id = ? WHERE id = ?`, id, old);
    }
    const [origin] = query("SELECT outputs FROM origins WHERE id = ? AND json_valid(outputs)", id);
    const first = id === old ? [{ path: id, isGlob: isGlob(id) }] : [];
    const outputs: PathSpec[] = origin ? JSON.parse(origin.outputs as string) : first;
    const token = run.unfinished ? row.token as string ?? "" : null;
    query("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", id, token, ...toColumns(id, stateOf(run, outputs)));
    for (const [path, written] of ledgerOf(id, run, outputs)) {
      query("INSERT OR REPLACE INTO files VALUES (?, ?, ?)", path, ...toColumns(path, written));
    }
  }
  for (const row of query("SELECT rowid, * FROM results WHERE instr(json, ?)", `["${EXISTING_IN_FORMAT_1}",`)) {
    const old = fromRow<Result>(row.key, row);
    if (!old) continue;
    const result = upgradeResult(old);
    const values = [fingerprintOf(JSON.stringify(result.discovered)), ...toColumns(row.key as string, result)];
    query(
      "UPDATE OR REPLACE results SET variant = ?, json = ?, checksum = ? WHERE rowid = ?",
      ...values,
      Number(row.rowid),
    );
  }
  database.exec("UPDATE steps SET seal = 0");
}
