// The driver for SQLite.
import { DatabaseSync, type StatementSync } from "node:sqlite";
import { type Context, FlowError } from "../../mod.ts";
import type { Change, Driver, Failure, Row, Snapshot, Statement, Value } from "./driver.ts";
import { narrowed, parseDate, parseJson } from "./values.ts";

const SAY_WAITING_AFTER_MS = 3000;
const BEGIN: Statement = { text: "BEGIN IMMEDIATE", values: [] };
const COMMIT: Statement = { text: "COMMIT", values: [] };

type Decoder = (value: unknown) => unknown;

function jsonOrText(value: unknown): unknown {
  try {
    return typeof value === "string" ? parseJson(value) : value;
  } catch {
    return value;
  }
}

/** SQLite stores only numbers, text and bytes. A column's declared type says what PostgreSQL would give. */
function decoderFor(type: string | null): Decoder | undefined {
  if (/^BOOL/i.test(type ?? "")) return (value) => typeof value === "number" ? value !== 0 : value;
  if (/^(TIMESTAMP|DATETIME)/i.test(type ?? "")) return (value) => typeof value === "string" ? parseDate(value) : value;
  if (/^DATE$/i.test(type ?? "")) {
    return (value) => typeof value === "string" ? parseDate(value, true) : value;
  }
  return /^JSON/i.test(type ?? "") ? jsonOrText : undefined;
}

/** Makes rows of the arrays that a statement gives. */
function rowMaker(statement: StatementSync): (cells: unknown[]) => Row {
  const columns = statement.columns();
  const [names, decoders] = [columns.map(({ name }) => name), columns.map(({ type }) => decoderFor(type))];
  return (cells) => {
    const row: Row = {};
    for (let at = 0; at < names.length; at++) {
      const cell = typeof cells[at] === "bigint" ? narrowed(cells[at] as bigint) : cells[at];
      row[names[at]!] = decoders[at] ? decoders[at]!(cell) : cell;
    }
    return row;
  };
}

/** A number is bound as a float, which a TEXT column would store as "1.0". */
function bindable(value: Value) {
  // It would be cut there when read. PostgreSQL refuses it too.
  if (typeof value === "string" && value.includes("\0")) {
    throw new FlowError("text cannot hold a NUL character: store it as bytes");
  }
  return typeof value === "boolean" || Number.isSafeInteger(value)
    ? BigInt(value as number)
    : value as Exclude<Value, boolean>;
}

function readAll(statement: StatementSync, values: readonly Value[]): unknown[][] {
  statement.setReadBigInts(true);
  statement.setReturnArrays(true);
  return statement.all(...values.map(bindable)) as unknown as unknown[][];
}

export class SqliteDriver implements Driver {
  readonly #database: DatabaseSync;
  readonly #prepared = new Map<string, StatementSync>();
  #isSetUpToWrite = false;
  #snapshots = 0;

  constructor(readonly path: string, public ctx: Context) {
    this.#database = new DatabaseSync(path, { enableForeignKeyConstraints: true });
  }

  /** SQLite's own wait for a lock would block the very step in this process that holds it. */
  async #patiently<T>(work: () => T): Promise<T> {
    for (let [waited, pause] = [0, 1];; [waited, pause] = [waited + pause, Math.min(pause * 2, 25)]) {
      try {
        return work();
      } catch (error) {
        if (this.#database.isTransaction || !/database is locked/.test(String(error))) throw error;
      }
      this.ctx.signal.throwIfAborted();
      if (waited < SAY_WAITING_AFTER_MS && waited + pause >= SAY_WAITING_AFTER_MS) {
        this.ctx.log.info(`waiting for another writer of ${this.path}`);
      }
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }

  query({ text, values }: Statement): Promise<Row[]> {
    return this.#patiently(() => {
      const statement = this.#database.prepare(text);
      return readAll(statement, values).map(rowMaker(statement));
    });
  }

  #run({ text, values }: Statement, isReused: boolean): number {
    let statement = this.#prepared.get(text);
    if (!statement) {
      statement = this.#database.prepare(text);
      if (isReused) this.#prepared.set(text, statement);
    }
    return Number(statement.run(...values.map(bindable)).changes);
  }

  run(statement: Statement, isReused: boolean): Promise<number> {
    return this.#patiently(() => this.#run(statement, isReused));
  }

  async scripts(texts: readonly string[]): Promise<Failure | undefined> {
    for (const [at, text] of texts.entries()) {
      try {
        await this.script(text);
      } catch (error) {
        return { at, error };
      }
    }
  }

  async commit(changes: readonly Change[]): Promise<boolean> {
    if (!this.#isSetUpToWrite) await this.#setUpToWrite();
    return await this.#patiently(() => this.#commit(changes));
  }

  #commit(changes: readonly Change[]): boolean {
    this.#run(BEGIN, true);
    try {
      const isWhole = changes.every((change) => this.#run(change, true) === 1 || !change.isOfOneRow);
      if (isWhole) this.#run(COMMIT, true);
      return isWhole;
    } finally {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
    }
  }

  script(text: string): Promise<void> {
    return this.#patiently(() => this.#database.exec(text));
  }

  /** With a write-ahead log, readers wait for no one, and a commit outlives the process without an fsync. */
  async #setUpToWrite(): Promise<void> {
    await this.script("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    this.#isSetUpToWrite = true;
  }

  async begin(): Promise<void> {
    if (!this.#isSetUpToWrite) await this.#setUpToWrite();
    await this.run(BEGIN, true);
  }

  async reset(): Promise<void> {
    if (this.#database.isTransaction) await this.script("ROLLBACK");
  }

  async sumOfHashes(table: string, columns: readonly string[]): Promise<string> {
    const { hash } = await import("node:crypto");
    const line = `concat_ws(',', '', ${columns.map((name) => `quote(${name})`).join(", ") || "''"})`;
    return await this.#patiently(() => {
      const sums = new Uint32Array(4);
      const statement = this.#database.prepare(`SELECT ${line} AS line FROM ${table}`);
      for (const row of statement.iterate()) {
        const digest = hash("sha256", row.line as string, "hex");
        for (let at = 0; at < sums.length; at++) sums[at]! += parseInt(digest.slice(at * 8, at * 8 + 8), 16);
      }
      return sums.join();
    });
  }

  async snapshot(query: string): Promise<Snapshot> {
    const copy = `temp.flow_snapshot_${this.#snapshots++}`;
    const original = await this.#patiently(() => this.#database.prepare(query));
    const columns = original.columns().map((_, at) => `c${at}`).join(", ");
    const makeRow = rowMaker(original);
    await this.script(`CREATE TABLE ${copy}(${columns})`);
    const total = await this.run({ text: `INSERT INTO ${copy} SELECT * FROM (${query}\n)`, values: [] }, false);
    const page = this.#database.prepare(`SELECT * FROM ${copy} WHERE rowid > ? ORDER BY rowid LIMIT ?`);
    let given = 0;
    return {
      total,
      next: async (count) => {
        const rows = (await this.#patiently(() => readAll(page, [given, count]))).map(makeRow);
        given += rows.length;
        return rows;
      },
      close: () => this.script(`DROP TABLE IF EXISTS ${copy}`),
    };
  }

  close(): Promise<void> {
    return Promise.resolve(this.#database.close());
  }
}
