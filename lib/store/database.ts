// The SQLite file of `.flowcache`: its tables, and how it is opened and salvaged.
import { DatabaseSync } from "node:sqlite";
import { migrate } from "./migrate.ts";

/** The version of all that is in `.flowcache`. A change to it comes with a migration from each earlier version. */
export const FORMAT = 2;

const TABLES = {
  /** The digest of each file, for as long as its stat signature stays the same. */
  digests: "path TEXT PRIMARY KEY, signature TEXT NOT NULL, digest TEXT NOT NULL",
  /** What a run with nothing to do needs to know of each step. It is read whole, so it is kept narrow. */
  steps: "id TEXT PRIMARY KEY, seal INTEGER NOT NULL, millis INTEGER NOT NULL, discovered TEXT NOT NULL",
  /** Who each step was when it last started. Its declared outputs are JSON. */
  origins: "id TEXT PRIMARY KEY, name TEXT NOT NULL, builder TEXT NOT NULL, outputs TEXT NOT NULL, " +
    "target TEXT NOT NULL DEFAULT '', shape TEXT NOT NULL DEFAULT ''",
  /** The state of each step. `token` is set while it runs. */
  runs: "id TEXT PRIMARY KEY, token TEXT, json TEXT NOT NULL, checksum INTEGER NOT NULL",
  /** The ledger: what steps have written, by path. */
  files: "id TEXT PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL",
  /** By step, and by path: see notes.ts. */
  notes: "id TEXT PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL",
  byproducts: "id TEXT PRIMARY KEY, json TEXT NOT NULL, checksum INTEGER NOT NULL",
  /** Results to restore. One key has several where what the step discovered differs. */
  results: "key TEXT NOT NULL, variant INTEGER NOT NULL, used INTEGER NOT NULL, json TEXT NOT NULL, " +
    "checksum INTEGER NOT NULL, PRIMARY KEY (key, variant)",
  stamps: "writer TEXT NOT NULL, resource TEXT NOT NULL, stamp TEXT NOT NULL, PRIMARY KEY (writer, resource)",
  totals: "name TEXT PRIMARY KEY, value INTEGER NOT NULL",
};

export function isCorruption(error: unknown): boolean {
  return /malformed|not a database|no such (table|column)|unsupported file format/.test(String(error));
}

/** Small rows that are looked up by their key, which is quicker without a second tree. */
const WITHOUT_ROWID = new Set(["digests", "steps", "files", "byproducts"]);

function versionOf(database: DatabaseSync): number {
  return database.prepare("PRAGMA user_version").get()!.user_version as number;
}

/** Makes the tables that are missing, and brings the rows that `fill` adds, or that are there, to this version. */
function upgrade(database: DatabaseSync, fill?: () => void): void {
  const tables = Object.entries(TABLES).map(([name, columns]) =>
    `CREATE TABLE IF NOT EXISTS ${name} (${columns})${WITHOUT_ROWID.has(name) ? " WITHOUT ROWID" : ""};`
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
  `);
  fill?.();
  migrate(database);
  database.exec(`PRAGMA user_version = ${FORMAT}; COMMIT`);
}

/** Copies the rows that can be read into another database. */
function copyRows(file: string, tables: readonly string[]): (database: DatabaseSync) => void {
  const copied = tables.flatMap((table) => readableRows(file, table).map((row) => [table, row] as const));
  return (database) => {
    for (const [table, row] of copied) {
      const values = Object.values(row);
      try {
        database.prepare(`INSERT OR IGNORE INTO ${table} (${Object.keys(row)}) VALUES (${values.map(() => "?")})`)
          .run(...values);
      } catch {
        // The row itself is damaged.
      }
    }
  };
}

/** Opens the file at this version. A reader of an older one gets a copy in memory, and the file stays as it is. */
export function openDatabase(file = ":memory:", isReadOnly = false, fill?: (database: DatabaseSync) => void) {
  const database = new DatabaseSync(file);
  try {
    // In WAL mode a commit survives the death of the process without an fsync.
    database.exec("PRAGMA busy_timeout = 30000; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 16000");
    if (versionOf(database) >= FORMAT) return database;
    if (!isReadOnly) return upgrade(database, () => fill?.(database)), database;
  } catch (error) {
    database.close();
    throw error;
  }
  database.close();
  const copy: DatabaseSync = openDatabase(":memory:", false, copyRows(file, Object.keys(TABLES)));
  return copy;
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
  for (const order of ["", `ORDER BY ${WITHOUT_ROWID.has(table) ? 1 : "rowid"} DESC`]) {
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
  const fill = copyRows(file, ["runs", "results", "files"]);
  removeDatabase(file);
  const database = openDatabase(file, false, fill);
  database.exec("DELETE FROM totals");
  return database;
}
