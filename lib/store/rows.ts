// Rows that hold JSON with a checksum, so that a damaged one is never believed.
import { fingerprintOf } from "./fingerprint.ts";

/** The `json` and `checksum` columns for a record that is stored under `key`. */
export function toColumns(key: string, record: unknown): [json: string, checksum: number] {
  const json = JSON.stringify(record);
  return [json, fingerprintOf(key + json)];
}

/** Undefined for a row that is missing or damaged. */
export function fromRow<T>(key: unknown, row: Record<string, unknown> | undefined): T | undefined {
  const isSound = typeof row?.json === "string" && fingerprintOf(key + row.json) === row.checksum;
  return isSound ? JSON.parse(row.json as string) : undefined;
}
