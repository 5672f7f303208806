// The driver for PostgreSQL.
import postgres from "postgres";
import type { Context } from "../../mod.ts";
import type { Change, Driver, Failure, Row, Snapshot, Statement, Value } from "./driver.ts";
import { TLS_PARAMETERS, waysToConnect } from "./tls.ts";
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

const DIVISION_BY_ZERO = "22012";
const SENT_AHEAD = 50;

/** The server often gives the cause, or the remedy, apart from the message. */
function withDetails(error: unknown): unknown {
  if (!(error instanceof postgres.PostgresError)) return error;
  for (const [label, text] of [["detail", error.detail], ["hint", error.hint], ["context", error.where]]) {
    if (text) error.message += `\n${label}: ${text}`;
  }
  return error;
}

/** As libpq reads them: a plus is no space. */
function parametersOf(url: string): Map<string, string> {
  return new Map(new URLSearchParams(/\?(.*)/s.exec(url)?.[1]?.replaceAll("+", "%2B")));
}

/** Whether the server was reached, so that it may take a connection of another kind. */
function wasReached(error: unknown): boolean {
  return !/^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E\w+UNREACH|ETIMEDOUT|CONNECT_TIMEOUT)$/.test(codeOf(error));
}

function codeOf(error: unknown): string {
  return String((error as { code?: string }).code);
}

export class PostgresDriver implements Driver {
  #snapshots = 0;
  #pool!: postgres.Sql;
  #session!: postgres.ReservedSql;

  private constructor(public ctx: Context) {}

  static async open(url: string, ctx: Context): Promise<PostgresDriver> {
    const parameters = parametersOf(url);
    const rest = [...parameters].filter(([key]) => !TLS_PARAMETERS.includes(key));
    const plainUrl = `${url.split("?")[0]}?${new URLSearchParams(rest)}`;
    const host = parameters.get("host") || /\/\/(?:[^/?]*@)?([^:/?]*)/.exec(url)![1] || Deno.env.get("PGHOST") || "";
    const { ways, isDirect } = await waysToConnect(parameters, /^(\/|%2f)/i.test(host));
    const driver = new PostgresDriver(ctx);
    const errors: Error[] = [];
    for (const ssl of ways) {
      try {
        await driver.#connect(plainUrl, { ssl, sslnegotiation: isDirect ? "direct" : null });
        return driver;
      } catch (error) {
        errors.push(withDetails(error) as Error);
        if (!wasReached(error)) break;
      }
    }
    const telling = errors.filter((error) => errors.length === 1 || codeOf(error) !== "SSL_NOT_SUPPORTED");
    throw new Error([...new Set(telling.map((error) => error.message || codeOf(error)))].join("\n"));
  }

  async #connect(url: string, tls: Pick<postgres.Options<never>, "ssl" | "sslnegotiation">): Promise<void> {
    const options = Deno.env.get("PGOPTIONS");
    this.#pool = postgres(url, {
      ...tls,
      max: 1,
      max_lifetime: null,
      fetch_types: false,
      types: TYPES,
      onnotice: ({ message }) => this.ctx.log.debug(String(message)),
      connection: {
        ...options && { options },
        application_name: Deno.env.get("PGAPPNAME") || "flow",
        TimeZone: "UTC",
        DateStyle: "ISO",
        standard_conforming_strings: "on",
      },
    }) as unknown as postgres.Sql;
    try {
      this.#session = await this.#pool.reserve();
    } catch (error) {
      await this.#pool.end({ timeout: 0 });
      throw error;
    }
  }

  async #send(text: string, values: readonly Value[], options: { prepare?: boolean; simple: boolean }) {
    const query = this.#session.unsafe(text, values.map(textOf), options);
    const { signal } = this.ctx;
    const cancel = () => void query.cancel();
    signal.addEventListener("abort", cancel);
    try {
      return await query;
    } catch (error) {
      throw withDetails(error);
    } finally {
      signal.removeEventListener("abort", cancel);
    }
  }

  /** They are sent ahead of the answers: after a failure the transaction refuses the rest. */
  async scripts(texts: readonly string[]): Promise<Failure | undefined> {
    for (let start = 0; start < texts.length; start += SENT_AHEAD) {
      const outcomes = await Promise.allSettled(
        texts.slice(start, start + SENT_AHEAD).map((text) => this.script(text)),
      );
      const at = outcomes.findIndex(({ status }) => status === "rejected");
      if (at >= 0) return { at: start + at, error: (outcomes[at] as PromiseRejectedResult).reason };
    }
  }

  /** One round trip. So the server itself must undo it where a row is not found, which a division by zero does. */
  async commit(changes: readonly Change[], isQuick: boolean): Promise<boolean> {
    const setting = isQuick ? ", set_config('synchronous_commit', 'off', true)" : "";
    const queries = changes.map(({ text, values, isOfOneRow }) =>
      this.#session.unsafe(
        isOfOneRow
          ? `WITH flow_found AS (${text} RETURNING 1) SELECT 1 / (count(*) = 1)::int${setting} FROM flow_found`
          : text,
        values.map(textOf),
        { prepare: true },
      )
    );
    const { signal } = this.ctx;
    const cancel = () => queries.forEach((query) => query.cancel());
    signal.addEventListener("abort", cancel);
    try {
      await this.#session.batch(queries);
      return true;
    } catch (error) {
      if (codeOf(error) === DIVISION_BY_ZERO) return false;
      throw withDetails(error);
    } finally {
      signal.removeEventListener("abort", cancel);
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

  async reset(): Promise<void> {
    // A bare ROLLBACK would put a warning in the server's log.
    await this.script("BEGIN; ROLLBACK").catch(() => this.script("ROLLBACK"));
    await this.script("RESET ROLE; RESET ALL");
  }

  async sumOfHashes(table: string, columns: readonly string[]): Promise<string> {
    const half = (side: string) => `sum(('x' || ${side}(hash, 16))::bit(64)::bigint)::text AS "${side}"`;
    const text = `SELECT ${half("left")}, ${half("right")}
      FROM (SELECT md5(ROW(${columns.join(", ")})::text) AS hash FROM ${table} OFFSET 0) hashes`;
    return JSON.stringify(await this.query({ text, values: [] }));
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
    this.#session.release();
    await this.#pool.end({ timeout: 1 });
  }
}
