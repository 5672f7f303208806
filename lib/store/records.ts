// The connection to the tables of `.flowcache`, which batches writes and outlives damage.
import type { DatabaseSync, StatementSync } from "node:sqlite";
import { remember } from "../util/collections.ts";
import { messageOf } from "../util/errors.ts";
import { after } from "../util/after.ts";
import { isCorruption, openDatabase, salvage } from "./database.ts";

export type Value = string | number | null;
export type Row = Record<string, Value>;

const WRITES_IN_A_BATCH = 4000;

/** The tables of `.flowcache`. Writes wait in memory for `commit`. A fault costs a warning, and then only time. */
export class Records {
  /** False once the file has proved unusable and memory has taken its place. */
  isOnDisk = true;
  #database!: DatabaseSync;
  #statements = new Map<string, StatementSync>();
  #writes: [sql: string, values: Value[]][] = [];
  /** What has been read or saved since the last commit. After one, a nested run may have changed it. */
  readonly #memos: Map<string, unknown>[] = [];
  #addedBytes = 0;
  #cancelCommit: (() => void) | undefined;
  #wasRepaired = false;
  beforeFirstChange: (() => void) | undefined;

  /** Without a file, nothing is kept. */
  constructor(readonly file: string | undefined, readonly isReadOnly: boolean, readonly warn: (text: string) => void) {
    try {
      this.#database = openDatabase(file, isReadOnly && file !== undefined);
    } catch (error) {
      if (!this.#repair(error)) this.#giveUp(error);
    }
  }

  #giveUp(error: unknown): void {
    this.warn(`.flowcache cannot be used (${messageOf(error)}), so every step runs`);
    this.isOnDisk = false;
    this.#database = openDatabase();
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

  /** Commits in a moment, unless something else does so first. */
  commitSoon(): void {
    this.#cancelCommit ??= after(0, () => this.commit());
  }

  /** Whether all writes so far have reached the disk. */
  commit(): boolean {
    this.#cancelCommit?.();
    this.#cancelCommit = undefined;
    this.#stopReading();
    if (this.#addedBytes > 0) this.write("UPDATE totals SET value = value + ? WHERE name = 'bytes'", this.#addedBytes);
    this.#addedBytes = 0;
    if (this.#writes.length === 0) {
      if (!this.isReadOnly) this.#forget();
      return this.isOnDisk;
    }
    try {
      this.beforeFirstChange?.();
      this.beforeFirstChange = undefined;
      this.#prepare("BEGIN IMMEDIATE").run();
      for (const [sql, values] of this.#writes) this.#prepare(sql).run(...values);
      this.#prepare("COMMIT").run();
      this.#writes = [];
      this.#forget();
      return this.isOnDisk;
    } catch (error) {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      if (this.#repair(error)) return this.commit();
      this.warn(`.flowcache cannot be written (${messageOf(error)}), so some steps may run again`);
      return false;
    }
  }

  /** Gives whether all writes have reached the disk. */
  close(): boolean {
    const isWhole = this.commit();
    this.#database.close();
    return isWhole;
  }

  /** A map for rows that is emptied at each commit. */
  newMemo<T>(): Map<string, T> {
    const memo = new Map<string, T>();
    this.#memos.push(memo);
    return memo;
  }

  #forget(): void {
    for (const memo of this.#memos) if (memo.size > 0) memo.clear();
  }

  /** Every committed row of a table, a page at a time in the order of a unique column. */
  *rowsOf(table: string, column: "id" | "rowid"): Generator<Row> {
    const sql = `SELECT ${column} AS place, * FROM ${table} WHERE ${column} > ? ORDER BY ${column} LIMIT 500`;
    let last: Value = column === "id" ? "" : 0;
    for (let rows; (rows = this.query(sql, last)).length > 0; last = rows.at(-1)!.place!) yield* rows;
  }

  /** A running estimate of the cache's size, so that no run has to measure it. */
  get bytes(): number | undefined {
    return this.query("SELECT value FROM totals WHERE name = 'bytes'")[0]?.value as number | undefined;
  }

  setBytes(bytes: number): void {
    this.#addedBytes = 0;
    this.write("INSERT OR REPLACE INTO totals VALUES ('bytes', ?)", bytes);
  }

  addBytes(bytes: number): void {
    this.#addedBytes += bytes;
  }
}
