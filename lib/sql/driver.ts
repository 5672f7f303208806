export type Row = Record<string, unknown>;
export type Dialect = "sqlite" | "postgres";
export type Value = string | number | bigint | boolean | Uint8Array | null;

export interface Statement {
  readonly text: string;
  readonly values: readonly Value[];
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
  query(statement: Statement): Promise<Row[]>;
  /** Gives the number of rows changed. With `isReused`, the statement is kept prepared. */
  run(statement: Statement, isReused: boolean): Promise<number>;
  /** Any number of statements, without parameters. */
  script(text: string): Promise<void>;
  /** Starts a transaction that writes, waiting for its turn where it must. */
  begin(): Promise<void>;
  snapshot(query: string): Promise<Snapshot>;
  close(): Promise<void>;
}
