// The results that can be restored, by key.
import { fingerprintOf } from "./fingerprint.ts";
import type { Records, Row } from "./records.ts";
import type { Result } from "./result.ts";
import { fromRow, toColumns } from "./rows.ts";

/** Tells apart the results of one key, which differ in what the step discovered. */
export function variantOf({ discovered }: Result): number {
  return discovered.length === 0 ? 0 : fingerprintOf(JSON.stringify(discovered));
}

export class Results {
  constructor(readonly records: Records) {}

  /** The most recently used first. */
  of(key: string): Result[] {
    return this.records.query("SELECT json, checksum FROM results WHERE key = ? ORDER BY used DESC", key)
      .flatMap((row) => fromRow<Result>(key, row) ?? []);
  }

  save(key: string, result: Result): void {
    const values = [key, variantOf(result), Date.now(), ...toColumns(key, result)];
    this.records.write("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?)", ...values);
  }

  markUsed(key: string, result: Result): void {
    this.records.write("UPDATE results SET used = ? WHERE key = ? AND variant = ?", Date.now(), key, variantOf(result));
  }

  delete(key: string): void {
    this.records.write("DELETE FROM results WHERE key = ?", key);
  }

  /** A damaged one has no `record`. */
  *all(): Generator<{ row: Row; record: Result | undefined }> {
    for (const row of this.records.rowsOf("results", "rowid")) yield { row, record: fromRow(row.key, row) };
  }
}
