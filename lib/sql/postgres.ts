import postgres from "postgres";
import type { Context } from "../../mod.ts";
import type { Driver, Row, Snapshot, Statement, Value } from "./driver.ts";
import { narrowed, parseDate, parseJson } from "./values.ts";

/** A decimal is a number where that loses no digit, and otherwise stays text. */
function parseNumeric(text: string): unknown {
  if (/^-?\d+$/.test(text)) return narrowed(BigInt(text));
  return String(Number(text)) === text.replace(/\.?0+$/, "") ? Number(text) : text;
}

/** By the ids of PostgreSQL's types. They give what SQLite's side gives. */
const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === "t",
  17: (text) => Uint8Array.fromHex(text.slice(2)),
  20: (text) => text.length < 16 ? Number(text) : narrowed(BigInt(text)),
  114: parseJson,
  3802: parseJson,
  1082: parseDate,
  1114: parseDate,
  1184: parseDate,
  1700: parseNumeric,
};

/** Every value is sent as text already, so the driver is to convert none. */
const TYPES = Object.fromEntries(
  Object.entries(PARSERS).map((
    [id, parse],
  ) => [`type${id}`, { to: Number(id), from: [Number(id)], serialize: String, parse }]),
);

function textOf(value: Value): string | null {
  if (value === null || typeof value === "string") return value;
  return value instanceof Uint8Array
    ? `\\x${value.toHex()}`
    : typeof value === "boolean"
    ? (value ? "1" : "0")
    : String(value);
}

export class PostgresDriver implements Driver {
  #snapshots = 0;

  private constructor(readonly pool: postgres.Sql, readonly session: postgres.ReservedSql, readonly ctx: Context) {}

  static async open(url: string, ctx: Context): Promise<PostgresDriver> {
    const pool = postgres(url, {
      max: 1,
      max_lifetime: null,
      fetch_types: false,
      types: TYPES,
      onnotice: ({ message }) => ctx.log.debug(String(message)),
      connection: { application_name: "flow", TimeZone: "UTC", DateStyle: "ISO", standard_conforming_strings: "on" },
    }) as unknown as postgres.Sql;
    try {
      return new PostgresDriver(pool, await pool.reserve(), ctx);
    } catch (error) {
      await pool.end({ timeout: 0 });
      throw error;
    }
  }

  async #send(text: string, values: readonly Value[], options: { prepare?: boolean; simple: boolean }) {
    const query = this.session.unsafe(text, values.map(textOf), options);
    const cancel = () => void query.cancel();
    this.ctx.signal.addEventListener("abort", cancel);
    try {
      return await query;
    } finally {
      this.ctx.signal.removeEventListener("abort", cancel);
    }
  }

  async query({ text, values }: Statement): Promise<Row[]> {
    return [...await this.#send(text, values, { simple: false })];
  }

  async run({ text, values }: Statement, isReused: boolean): Promise<number> {
    return (await this.#send(text, values, { prepare: isReused, simple: false })).count;
  }

  async script(text: string): Promise<void> {
    const { command } = await this.#send(text, [], { simple: true });
    if (text === "COMMIT" && command !== "COMMIT") {
      throw new Error("the transaction was rolled back, since a statement in it had failed");
    }
  }

  begin(): Promise<void> {
    return this.script("BEGIN");
  }

  async snapshot(query: string): Promise<Snapshot> {
    const cursor = `flow_snapshot_${this.#snapshots++}`;
    // WITH HOLD has the server keep the rows, and let go of the tables, at the next commit.
    await this.script(`DECLARE ${cursor} SCROLL CURSOR WITH HOLD FOR ${query}`);
    const total = await this.run({ text: `MOVE ALL IN ${cursor}`, values: [] }, false);
    await this.script(`MOVE ABSOLUTE 0 IN ${cursor}`);
    return {
      total,
      next: (count) => this.#send(`FETCH ${count} FROM ${cursor}`, [], { simple: true }),
      close: () => this.script(`CLOSE ${cursor}`),
    };
  }

  async close(): Promise<void> {
    this.session.release();
    await this.pool.end({ timeout: 1 });
  }
}
