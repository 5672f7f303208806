// What stands in for the content of databases and other things that steps say they write.
import { holdsSecret, redact } from "../util/secrets.ts";
import { fingerprintOf } from "./fingerprint.ts";
import type { Records } from "./records.ts";

/** A resource may be named by a URL with its password. */
function storable(name: string): string {
  return holdsSecret(name) ? `${redact(name)} ${fingerprintOf(name)}` : name;
}

/** Stands in for the content of what cannot be hashed: a writer's stamp is new whenever it may have changed anything. */
export class Stamps {
  /** By resource, then by writer. */
  #stamps: Map<string, Map<string, string>> | undefined;

  constructor(readonly records: Records) {}

  #writersOf(resource: string): Map<string, string> {
    if (!this.#stamps) {
      this.#stamps = new Map();
      for (const row of this.records.query("SELECT * FROM stamps")) {
        this.#writersOf(String(row.resource)).set(String(row.writer), String(row.stamp));
      }
    }
    if (!this.#stamps.has(resource)) this.#stamps.set(resource, new Map());
    return this.#stamps.get(resource)!;
  }

  renew(writer: string, resources: readonly string[], stamp: string = crypto.randomUUID()): string {
    [writer, stamp] = [storable(writer), storable(stamp)];
    for (const resource of resources.map(storable)) {
      if (this.#writersOf(resource).get(writer) === stamp) continue;
      this.#writersOf(resource).set(writer, stamp);
      this.records.write("INSERT OR REPLACE INTO stamps VALUES (?, ?, ?)", writer, resource, stamp);
    }
    return stamp;
  }

  /** A writer without a stamp gets one, since nothing is known of what it has done. */
  of(writer: string, resources: readonly string[]): string {
    return this.#writersOf(storable(resources[0]!)).get(storable(writer)) ?? this.renew(writer, resources);
  }

  /** The stamps of all that have ever written a resource here, in this run or not. */
  listOf(resource: string): string[] {
    return [...this.#writersOf(storable(resource)).values()].sort();
  }

  ofResource(resource: string): string {
    return this.listOf(resource).join(" ");
  }
}
