import { decode } from "../../util/bytes.ts";
import { isRecord } from "../../util/collections.ts";
import { DISCOVERED_KINDS, type OutputEntry, type Result } from "../result.ts";
import { EXISTING_IN_FORMAT_1, renameKind } from "../migrate.ts";
import { decodeValue } from "../value_codec.ts";

const RECORD_FORMAT = 2;
const KINDS_IN_FORMAT_1 = new Set(["depfile", "existing", "setting", "module", "program"]);

/** Format 2 only adds kinds of facts. A result goes in the oldest format that can hold it, so that older flows share it. */
export function formatOf({ discovered }: Pick<Result, "discovered">): number {
  return discovered.every(([kind]) => KINDS_IN_FORMAT_1.has(kind)) ? 1 : RECORD_FORMAT;
}

/** A result in the words of the remote cache. */
export function toShared<R extends Pick<Result, "discovered">>(result: R): R {
  return renameKind(result, "existing", EXISTING_IN_FORMAT_1);
}

export interface Blob {
  readonly digest: string;
  readonly size: number;
}

/** Small files laid end to end in one blob, since a request for each would take longer than building them. */
export interface Pack extends Blob {
  readonly members: readonly Blob[];
}

/** flow's own account of a result, stored as a blob. Other releases read it: add fields, and change none. */
export interface RemoteRecord {
  readonly format: number;
  readonly key: string;
  readonly result: Result;
  readonly packs: readonly Pack[];
}

/** The server has answered, but with something that cannot be right. */
export class WrongContent extends Error {}

function isListOf(value: unknown, test: (item: unknown) => boolean): value is unknown[] {
  return Array.isArray(value) && value.every(test);
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

export function isBlob(value: unknown): boolean {
  return isRecord(value) && isText(value.digest) && /^[0-9a-f]{64}$/.test(value.digest) &&
    Number.isSafeInteger(value.size) && value.size as number >= 0;
}

function isEntry(entry: unknown): boolean {
  if (!isRecord(entry) || !isText(entry.path)) return false;
  if (entry.kind === "link") return isText(entry.target);
  return Number.isInteger(entry.mode) && (entry.kind === "folder" || (entry.kind === "file" && isBlob(entry)));
}

function isResult(result: unknown): boolean {
  if (!isRecord(result)) return false;
  if (result.value !== undefined) decodeValue(result.value as string);
  const isFact = (fact: unknown) =>
    isListOf(fact, isText) && fact.length === 3 && DISCOVERED_KINDS.some((kind) => kind === fact[0]);
  const isChunk = (chunk: unknown) =>
    isListOf(chunk, isText) && ["stdout", "stderr"].includes(chunk[0] as string) &&
    !!Uint8Array.fromBase64(chunk[1] as string);
  return isListOf(result.outputs, isEntry) && isListOf(result.discovered, isFact) && isListOf(result.log, isChunk) &&
    isListOf(result.links ?? [], isText) && Number.isInteger(result.code ?? 0);
}

/** Undefined for a record from a newer flow. */
export function parseRecord(bytes: Uint8Array, key: string): RemoteRecord | undefined {
  try {
    const record = JSON.parse(decode(bytes));
    if (record.format > RECORD_FORMAT) return undefined;
    record.result = renameKind(record.result, EXISTING_IN_FORMAT_1, "existing");
    const isPack = (pack: unknown) => isBlob(pack) && isListOf((pack as Pack).members, isBlob);
    if (record.key === key && isResult(record.result) && isListOf(record.packs, isPack)) return record;
  } catch {
    // Refused below.
  }
  throw new WrongContent("holds an entry that is not a record of this step");
}

export function filesOf({ outputs }: Result): Extract<OutputEntry, { kind: "file" }>[] {
  return outputs.filter((entry) => entry.kind === "file");
}

export function distinct<T extends Blob>(blobs: readonly T[]): T[] {
  return [...new Map(blobs.map((blob) => [blob.digest, blob])).values()];
}
