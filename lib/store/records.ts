import type { DatabaseSync, StatementSync } from "node:sqlite";
import type { PathSpec } from "../graph/node.ts";
import { remember } from "../util/collections.ts";
import { messageOf } from "../util/errors.ts";
import { isCorruption, openDatabase, salvage } from "./database.ts";
import { fingerprintOf } from "./fingerprint.ts";
import type { LastRun, Result } from "./result.ts";
import { type StepSummary, Summaries } from "./summaries.ts";

type Value = string | number | null;
type Row = Record<string, Value>;

export interface Origin {
  readonly id: string;
  readonly name: string;
  readonly builder: string;
  readonly outputs: readonly PathSpec[];
}

const WRITES_IN_A_BATCH = 4000;

function checked<T>(row: Row | undefined, identity: Value | undefined): T | undefined {
  const isSound = typeof row?.json === "string" && fingerprintOf(identity + row.json) === row.checksum;
  return isSound ? JSON.parse(row.json as string) : undefined;
}

/** The tables of `.flowcache`. Writes wait in memory for `commit`. A fault costs a warning, and then only time. */
export class Records {
  /** False once the file has proved unusable and memory has taken its place. */
  isOnDisk = true;
  #database!: DatabaseSync;
  #statements = new Map<string, StatementSync>();
  #writes: [sql: string, values: Value[]][] = [];
  #summaries: Summaries | undefined;
  /** The last runs that have been read or saved since the last commit. */
  readonly #runs = new Map<string, LastRun | undefined>();
  #wasRepaired = false;

  /** Without a file, nothing is kept. */
  constructor(readonly file: string | undefined, readonly isReadOnly: boolean, readonly warn: (text: string) => void) {
    try {
      this.#database = openDatabase(file ?? ":memory:");
    } catch (error) {
      if (!this.#repair(error)) this.#giveUp(error);
    }
  }

  #giveUp(error: unknown): void {
    this.warn(`.flowcache cannot be used (${messageOf(error)}), so every step runs`);
    this.isOnDisk = false;
    this.#database = openDatabase(":memory:");
  }

  #repair(error: unknown): boolean {
    if (!isCorruption(error) || this.#wasRepaired || this.isReadOnly || !this.file) return false;
    this.rebuild();
    return true;
  }

  /** Replaces a damaged database. */
  rebuild(): void {
    this.#wasRepaired = true;
    this.#statements = new Map();
    try {
      this.#database?.close();
      this.#database = salvage(this.file!);
      this.warn("the records in .flowcache were damaged; those that could be read are kept");
    } catch (failure) {
      this.#giveUp(failure);
    }
  }

  #prepare(sql: string): StatementSync {
    return remember(this.#statements, sql, () => this.#database.prepare(sql));
  }

  #stopReading(): void {
    if (this.#database.isTransaction) this.#prepare("ROLLBACK").run();
  }

  /** Committed rows. */
  query(sql: string, ...values: Value[]): Row[] {
    try {
      // Reads share a transaction until the next commit, since taking SQLite's lock costs more than a look-up.
      if (!sql.startsWith("SELECT")) this.#stopReading();
      else if (!this.#database.isTransaction) this.#prepare("BEGIN").run();
      return this.#prepare(sql).all(...values) as Row[];
    } catch (error) {
      if (this.#repair(error)) return this.query(sql, ...values);
      this.warn(`.flowcache cannot be read (${messageOf(error)})`);
      return [];
    }
  }

  write(sql: string, ...values: Value[]): void {
    if (!this.isReadOnly) this.#writes.push([sql, values]);
  }

  /** Commits if enough has piled up. Call it only between writes that do not belong together. */
  commitIfDue(): void {
    if (this.#writes.length >= WRITES_IN_A_BATCH) this.commit();
  }

  /** Whether all writes so far have reached the disk. */
  commit(): boolean {
    this.#stopReading();
    if (this.#writes.length === 0) {
      if (!this.isReadOnly) this.#runs.clear();
      return this.isOnDisk;
    }
    try {
      this.#prepare("BEGIN IMMEDIATE").run();
      for (const [sql, values] of this.#writes) this.#prepare(sql).run(...values);
      this.#prepare("COMMIT").run();
      this.#writes = [];
      this.#runs.clear();
      return this.isOnDisk;
    } catch (error) {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      if (this.#repair(error)) return this.commit();
      this.warn(`.flowcache cannot be written (${messageOf(error)}), so some steps may run again`);
      return false;
    }
  }

  close(): void {
    this.commit();
    this.#database.close();
  }

  digestOf(path: string, signature: string): string | undefined {
    const [row] = this.query("SELECT digest FROM digests WHERE path = ? AND signature = ?", path, signature);
    return row?.digest as string | undefined;
  }

  saveDigest(path: string, signature: string, digest: string): void {
    this.write("INSERT OR REPLACE INTO digests VALUES (?, ?, ?)", path, signature, digest);
  }

  /** Every step that has run here. */
  get summaries(): Summaries {
    return this.#summaries ??= new Summaries(this.query(Summaries.QUERY)[0]);
  }

  updateSummary(id: string, change: Partial<StepSummary>): void {
    const summary = { seal: 0, millis: 0, discovered: "", ...this.summaries.get(id), ...change };
    this.summaries.set(id, summary);
    const { seal, millis, discovered } = summary;
    this.write("INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?)", id, seal, millis, discovered);
  }

  lastRun(id: string): LastRun | undefined {
    if (!this.#runs.has(id)) {
      this.#runs.set(id, checked(this.query("SELECT json, checksum FROM runs WHERE id = ?", id)[0], id));
    }
    return this.#runs.get(id);
  }

  /** Also breaks the step's seal. */
  saveLastRun(id: string, run: LastRun | undefined): void {
    this.#runs.set(id, run);
    if (this.summaries.get(id)?.seal) this.updateSummary(id, { seal: 0 });
    if (!run) return this.write("DELETE FROM runs WHERE id = ?", id);
    const json = JSON.stringify(run);
    // Its result is stored twice, and there are rows about it in other tables.
    if (run.success) this.addBytes(2 * json.length + 500);
    const token = run.unfinished?.token ?? null;
    this.write("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", id, token, json, fingerprintOf(id + json));
  }

  saveOrigin({ id, name, builder, outputs }: Origin): void {
    this.write("INSERT OR REPLACE INTO origins VALUES (?, ?, ?, ?)", id, name, builder, JSON.stringify(outputs));
  }

  /** The steps with outputs that an exported builder has run here, except those that are `known`. */
  originsExcept(known: ReadonlySet<string>): Origin[] {
    return this.query("SELECT * FROM origins WHERE builder != '' AND json_valid(outputs) AND outputs != '[]'")
      .filter(({ id }) => !known.has(id as string))
      .map((row) => ({ ...row, outputs: JSON.parse(row.outputs as string) }) as Origin);
  }

  /** The steps without outputs that have run under a name, or in a builder. */
  idsWithoutOutputs(column: "name" | "builder", value: string): string[] {
    return this.query(`SELECT id FROM origins WHERE ${column} = ? AND outputs = '[]'`, value).map(({ id }) =>
      id as string
    );
  }

  /** Takes back a success that has turned out to be none. */
  retract(id: string): void {
    const last = this.lastRun(id);
    if (!last?.success) return;
    this.write("DELETE FROM results WHERE key = ?", last.success.key);
    this.saveLastRun(id, { owned: last.owned, found: last.found, failed: true });
  }

  forgetStep(id: string): void {
    this.saveLastRun(id, undefined);
    this.summaries.delete(id);
    for (const table of ["steps", "origins"]) this.write(`DELETE FROM ${table} WHERE id = ?`, id);
  }

  /** Forgets the last runs of the steps without outputs, and every stamp. Gives whether that has reached the disk. */
  forgetEffects(): boolean {
    for (const id of this.idsStartingWith("//")) this.forgetStep(id);
    this.write("DELETE FROM stamps");
    return this.commit();
  }

  idsStartingWith(prefix: string): string[] {
    return this.query("SELECT id FROM runs WHERE id >= ? AND id < ?", prefix, `${prefix}\uffff`)
      .map(({ id }) => id as string);
  }

  /** The tokens of steps that started and never finished. */
  unfinishedTokens(): string[] {
    return this.query("SELECT token FROM runs WHERE token IS NOT NULL").map(({ token }) => String(token));
  }

  forgetToken(token: string): void {
    this.write("UPDATE runs SET token = NULL WHERE token = ?", token);
  }

  /** The most recently used first. */
  resultsFor(key: string): Result[] {
    return this.query("SELECT json, checksum FROM results WHERE key = ? ORDER BY used DESC", key)
      .flatMap((row) => checked<Result>(row, key) ?? []);
  }

  saveResult(key: string, result: Result): void {
    const json = JSON.stringify(result);
    const values = [key, variantOf(result), Date.now(), json, fingerprintOf(key + json)];
    this.write("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?)", ...values);
  }

  markUsed(key: string, result: Result): void {
    this.write("UPDATE results SET used = ? WHERE key = ? AND variant = ?", Date.now(), key, variantOf(result));
  }

  /** Every stored result and last run, for upkeep. A damaged one has no `record`. */
  *all<T extends Result | LastRun>(table: "results" | "runs"): Generator<{ row: Row; record: T | undefined }> {
    for (let after = 0, rows; (rows = this.#page(table, after)).length > 0; after = rows.at(-1)!.rowid as number) {
      for (const row of rows) yield { row, record: checked<T>(row, row.key ?? row.id) };
    }
  }

  #page(table: string, after: number): Row[] {
    return this.query(`SELECT rowid, * FROM ${table} WHERE rowid > ? ORDER BY rowid LIMIT 500`, after);
  }

  /** A running estimate of the cache's size, so that no run has to measure it. */
  get bytes(): number | undefined {
    return this.query("SELECT value FROM totals WHERE name = 'bytes'")[0]?.value as number | undefined;
  }

  setBytes(bytes: number): void {
    this.write("INSERT OR REPLACE INTO totals VALUES ('bytes', ?)", bytes);
  }

  addBytes(bytes: number): void {
    this.write("UPDATE totals SET value = value + ? WHERE name = 'bytes'", bytes);
  }
}

export function variantOf({ discovered }: Result): number {
  return discovered.length === 0 ? 0 : fingerprintOf(JSON.stringify(discovered));
}
