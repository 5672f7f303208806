// What flow asks of each kind of database.
import type { Context } from "../../mod.ts";

export type Row = Record<string, unknown>;
export type Dialect = "sqlite" | "postgres";
export type Value = string | number | bigint | boolean | Uint8Array | null;

export interface Statement {
  readonly text: string;
  readonly values: readonly Value[];
}

export interface Change extends Statement {
  /** It is an UPDATE that must find exactly one row. */
  readonly isOfOneRow?: boolean;
}

/** Which of some statements failed first, and how. */
export interface Failure {
  readonly at: number;
  readonly error: unknown;
}

/** The rows that a query had when it was opened. It holds no lock, so the tables may change meanwhile. */
export interface Snapshot {
  readonly total: number;
  /** Empty after the last. */
  next(count: number): Promise<Row[]>;
  close(): Promise<void>;
}

/** One session with a database. It does things in the order in which it is asked. */
export interface Driver {
  /** The step that it works for. */
  ctx: Context;
  query(statement: Statement): Promise<Row[]>;
  /** Gives the number of rows changed. With `isReused`, the statement is kept prepared. */
  run(statement: Statement, isReused: boolean): Promise<number>;
  /** Any number of statements, without parameters. */
  script(text: string): Promise<void>;
  /** For one statement, or for several inside a transaction. None takes effect after a failure. */
  scripts(texts: readonly string[]): Promise<Failure | undefined>;
  /**
   * A whole transaction, as fast as can be. False if it was undone since a statement did not find its one row. With
   * `isQuick`, it need not wait for the disk.
   */
  commit(changes: readonly Change[], isQuick: boolean): Promise<boolean>;
  /** Starts a transaction that writes, waiting for its turn where it must. */
  begin(): Promise<void>;
  /** Undoes what a step's own statements have left in the session: an open transaction, or another search path. */
  reset(): Promise<void>;
  /** Of the rows of a table. The names are quoted already. */
  sumOfHashes(table: string, columns: readonly string[]): Promise<string>;
  snapshot(query: string): Promise<Snapshot>;
  close(): Promise<void>;
}
