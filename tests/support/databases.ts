// One suite for both databases.
import { DatabaseSync } from "node:sqlite";
import postgres from "postgres";
import { test } from "./project.ts";
import { INITDB, startPostgres } from "./servers.ts";

let server;
let made = 0;

Deno.test.afterAll(async () => await (await server)?.[Symbol.asyncDispose]());

/** `db(text)` gives rows as arrays, through the driver alone. */
export function testBoth(name, body, { needs = [] } = {}) {
  test(`${name} (SQLite)`, (p) =>
    body(p, (text) => {
      const database = new DatabaseSync(p.path("flow.db"), { timeout: 60_000 });
      try {
        if (!text.startsWith("SELECT")) return database.exec(text);
        return database.prepare(text).all().map(Object.values);
      } finally {
        database.close();
      }
    }, "sqlite"), { needs });

  test(`${name} (PostgreSQL)`, async (p) => {
    const { url } = await (server ??= startPostgres());
    const ask = async (address, text) => {
      const sql = postgres(address, {
        onnotice() {},
        types: { count: { to: 20, from: [20], parse: Number, serialize: String } },
      });
      try {
        return [...await sql.unsafe(text).values()];
      } finally {
        await sql.end();
      }
    };
    const database = `test${made++}`;
    await ask(url(), `CREATE DATABASE ${database}`);
    p.env.DB_URL = url(database);
    p.write({ "flow.yaml": 'connections: { main: { url: "${DB_URL}" } }\n' });
    await body(p, (text) => ask(url(database), text), "postgres");
  }, { needs: [INITDB, ...needs] });
}

export async function tablesIn(db, dialect) {
  const rows = await db(
    dialect === "sqlite"
      ? "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'"
      : "SELECT regexp_replace(table_schema || '.' || table_name, '^public.', '') FROM information_schema.tables WHERE table_schema NOT IN ('pg_catalog', 'information_schema')",
  );
  return rows.flat().filter((name) => name !== "flow_steps").sort();
}

export async function columnsIn(db, dialect, table) {
  const rows = await db(
    dialect === "sqlite"
      ? `SELECT name FROM pragma_table_info('${table}')`
      : `SELECT column_name::text FROM information_schema.columns WHERE table_name = '${table}' ORDER BY ordinal_position`,
  );
  return rows.flat();
}
