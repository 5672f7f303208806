import { createHash } from "node:crypto";
import { concat } from "../../util/bytes.ts";
import { type Blobs, writeAllTo } from "../blobs.ts";
import { SMALL_FILE_BYTES } from "../digests.ts";
import { sha256 } from "../sha256.ts";
import { decodeActionResult } from "./action_result.ts";
import {
  type Blob,
  distinct,
  filesOf,
  isBlob,
  type Pack,
  parseRecord,
  type RemoteRecord,
  WrongContent,
} from "./record.ts";
import type { SharedStore } from "./shared_store.ts";

/** The name under which an `ActionResult` lists flow's record. */
export const RECORD_PATH = ".flow/record.json";

/** The most that is held in memory of an entry, a record or a pack. */
const LARGEST_IN_MEMORY = 256 * 1024 * 1024;

/** A blob that an entry names is not there. */
export class Gone extends Error {}

/** Takes from the remote cache, and verifies all that it takes. */
export class Downloader {
  /** Blobs that the server has in a damaged state, and that are therefore worth sending again. */
  readonly damaged = new Set<string>();

  constructor(readonly store: SharedStore) {}

  async #stream({ digest, size }: Blob, onChunk: (bytes: Uint8Array) => unknown): Promise<void> {
    const hash = createHash("sha256");
    let received = 0;
    const refuse = () => {
      this.damaged.add(digest);
      throw new WrongContent(`holds a blob that does not match its digest (${digest.slice(0, 12)})`);
    };
    const isThere = size === 0 || await this.store.get(`cas/${digest}`, async (bytes) => {
      if ((received += bytes.length) > size) refuse();
      hash.update(bytes);
      await onChunk(bytes);
    });
    if (!isThere) throw new Gone();
    if (received !== size || hash.digest("hex") !== digest) refuse();
  }

  async #bytes(blob: Blob): Promise<Uint8Array<ArrayBuffer>> {
    if (!isBlob(blob) || blob.size > LARGEST_IN_MEMORY) throw new WrongContent("holds an entry that is not flow's");
    const chunks: Uint8Array[] = [];
    await this.#stream(blob, (bytes) => chunks.push(bytes));
    return concat(chunks);
  }

  /** The record that the entry at `address` names, which must be one for `key`. */
  async record(address: string, key: string): Promise<RemoteRecord | undefined> {
    const chunks: Uint8Array[] = [];
    let size = 0;
    const isThere = await this.store.get(`ac/${address}`, (bytes) => {
      if ((size += bytes.length) > LARGEST_IN_MEMORY) throw new Error("sends an entry without end");
      chunks.push(bytes);
    });
    if (!isThere) return undefined;
    let listed;
    try {
      listed = decodeActionResult(concat(chunks)).findLast(({ path }) => path === RECORD_PATH);
    } catch {
      // Refused below.
    }
    if (!listed) throw new WrongContent("holds an entry that is not flow's");
    return parseRecord(await this.#bytes(listed), key);
  }

  async #unpack(pack: Pack, blobs: Blobs): Promise<void> {
    const bytes = await this.#bytes(pack);
    let at = 0;
    for (const { digest, size } of pack.members) {
      const member = bytes.subarray(at, at += size);
      if (await sha256(member) !== digest) throw new WrongContent("holds a pack that does not match its record");
      blobs.addForRestore(digest, member);
    }
  }

  async #fetch(blob: Blob, blobs: Blobs): Promise<void> {
    if (blob.size <= SMALL_FILE_BYTES) return blobs.addForRestore(blob.digest, await this.#bytes(blob));
    await blobs.add(blob.digest, blob.size, async (path) => {
      let file: Deno.FsFile | undefined;
      try {
        await this.#stream(
          blob,
          (bytes) => writeAllTo(file ??= Deno.openSync(path, { write: true, createNew: true }), bytes),
        );
      } finally {
        file?.close();
      }
    });
  }

  /** Puts the contents of a record's files among the local blobs. */
  async contents({ result, packs }: RemoteRecord, blobs: Blobs): Promise<void> {
    const lacking = new Map(
      distinct(filesOf(result)).filter(({ digest, size }) => !blobs.has(digest, size)).map((
        file,
      ) => [file.digest, file]),
    );
    const wanted = packs.filter(({ members }) => members.filter(({ digest }) => lacking.delete(digest)).length > 0);
    const transfers = [
      ...wanted.map((pack) => this.#unpack(pack, blobs)),
      ...lacking.values().map((file) => this.#fetch(file, blobs)),
    ];
    for (const outcome of await Promise.allSettled(transfers)) if (outcome.status === "rejected") throw outcome.reason;
  }
}
