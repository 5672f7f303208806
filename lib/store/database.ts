import { DatabaseSync } from "node:sqlite";

/** The version of all that is in `.flowcache`. A change to it comes with a migration from each earlier version. */
export const FORMAT = 1;

const TABLES = {
  /** The digest of each file, for as long as its stat signature stays the same. */
  digests: "path TEXT PRIMARY KEY, signature TEXT NOT NULL, digest TEXT NOT NULL",
  /** What a run with nothing to do needs to know of each step. It is read whole, so it is kept narrow. */
  steps: "id TEXT PRIMARY KEY, seal INTEGER NOT NULL, millis INTEGER NOT NULL, discovered TEXT NOT NULL",
  /** Who each step was when it last ran: its name, its builder's export name, and its declared outputs as JSON. */
  origins: "id TEXT PRIMARY KEY, name TEXT NOT NULL, builder TEXT NOT NULL, outputs TEXT NOT NULL",
  /** The last run of each step. */
  runs: "id TEXT PRIMARY KEY, token TEXT, json TEXT NOT NULL, checksum INTEGER NOT NULL",
  /** Results to restore. One key has several where what the step discovered differs. */
  results: "key TEXT NOT NULL, variant INTEGER NOT NULL, used INTEGER NOT NULL, json TEXT NOT NULL, " +
    "checksum INTEGER NOT NULL, PRIMARY KEY (key, variant)",
  stamps: "writer TEXT NOT NULL, resource TEXT NOT NULL, stamp TEXT NOT NULL, PRIMARY KEY (writer, resource)",
  totals: "name TEXT PRIMARY KEY, value INTEGER NOT NULL",
};

export function isCorruption(error: unknown): boolean {
  return /malformed|not a database|no such (table|column)|unsupported file format/.test(String(error));
}

function createSchema(database: DatabaseSync): void {
  const tables = Object.entries(TABLES).map(([name, columns]) =>
    `CREATE TABLE IF NOT EXISTS ${name} (${columns})${name === "digests" || name === "steps" ? " WITHOUT ROWID" : ""};`
  );
  // A commit writes whole pages, and each step that runs makes two commits of a few short rows.
  database.exec(`
    PRAGMA page_size = 1024;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    BEGIN IMMEDIATE;
    ${tables.join("\n")}
    CREATE INDEX IF NOT EXISTS unfinished ON runs (token) WHERE token IS NOT NULL;
    CREATE INDEX IF NOT EXISTS without_outputs ON origins (name) WHERE outputs = '[]';
    INSERT OR IGNORE INTO totals VALUES ('bytes', 0);
    PRAGMA user_version = ${FORMAT};
    COMMIT;
  `);
}

/** Opens the file, making its tables if it is new. ":memory:" gives a database that keeps nothing. */
export function openDatabase(file: string): DatabaseSync {
  const database = new DatabaseSync(file);
  try {
    // In WAL mode a commit survives the death of the process without an fsync.
    database.exec("PRAGMA busy_timeout = 30000; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 16000");
    if (database.prepare("PRAGMA user_version").get()!.user_version === 0) createSchema(database);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

function removeDatabase(file: string): void {
  for (const suffix of ["-wal", "-shm", ""]) {
    try {
      Deno.removeSync(file + suffix, { recursive: true });
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
}

/** The rows of a damaged table that can still be reached, from either end. */
function readableRows(file: string, table: string): Record<string, string | number | null>[] {
  const rows = [];
  for (const order of ["", table === "digests" ? "ORDER BY path DESC" : "ORDER BY rowid DESC"]) {
    let database;
    try {
      database = new DatabaseSync(file);
      // Lets SQLite open a file that is shorter than its header says.
      database.enableDefensive?.(false);
      database.exec("PRAGMA writable_schema = ON");
      for (const row of database.prepare(`SELECT * FROM ${table} ${order}`).iterate()) rows.push(row);
      break;
    } catch {
      // The damage starts here.
    } finally {
      database?.close();
    }
  }
  return rows as Record<string, string | number | null>[];
}

/** Replaces a damaged database by a sound one with the records that can be saved. Those carry checksums. */
export function salvage(file: string): DatabaseSync {
  const saved = ["runs", "results"].map((table) => [table, readableRows(file, table)] as const);
  removeDatabase(file);
  const database = openDatabase(file);
  database.exec("BEGIN; DELETE FROM totals");
  for (const [table, rows] of saved) {
    for (const values of rows.map(Object.values)) {
      try {
        database.prepare(`INSERT OR IGNORE INTO ${table} VALUES (${values.map(() => "?")})`).run(...values);
      } catch {
        // The row itself is damaged.
      }
    }
  }
  database.exec("COMMIT");
  return database;
}
