import { concat, encode } from "../../util/bytes.ts";
import { remember } from "../../util/collections.ts";
import type { Blobs } from "../blobs.ts";
import type { Result } from "../result.ts";
import { sha256 } from "../sha256.ts";
import { encodeActionResult, type ListedFile } from "./action_result.ts";
import { RECORD_PATH } from "./download.ts";
import { type Blob, distinct, filesOf, formatOf, type Pack, type RemoteRecord, toShared } from "./record.ts";
import type { Body, SharedStore } from "./shared_store.ts";

const PACKED_UP_TO = 32 * 1024;
const FEWEST_WORTH_PACKING = 32;
const FILES_IN_A_PACK = 256;

/** Sends results to the remote cache: blobs first, so that no entry names one that is not there yet. */
export class Uploader {
  readonly #sent = new Map<string, Promise<void>>();

  constructor(readonly store: SharedStore, readonly damaged: ReadonlySet<string>) {}

  #send(digest: string, body: Body): Promise<void> {
    return remember(this.#sent, digest, async () => {
      const path = `cas/${digest}`;
      if (this.damaged.has(digest) || !await this.store.has(path)) await this.store.put(path, body);
    });
  }

  async #sendBytes(bytes: Uint8Array<ArrayBuffer>): Promise<Blob> {
    const digest = await sha256(bytes);
    await this.#send(digest, bytes);
    return { digest, size: bytes.length };
  }

  async #sendPacks(small: readonly Blob[], blobs: Blobs): Promise<Pack[]> {
    const packs: Pack[] = [];
    for (let at = 0; at < small.length; at += FILES_IN_A_PACK) {
      const members = small.slice(at, at + FILES_IN_A_PACK).map(({ digest, size }) => ({ digest, size }));
      packs.push({
        ...await this.#sendBytes(concat(members.map(({ digest }) => Deno.readFileSync(blobs.pathOf(digest))))),
        members,
      });
    }
    return packs;
  }

  /** Stores a result under each of `addresses`. */
  async send(key: string, addresses: readonly string[], result: Result, blobs: Blobs): Promise<void> {
    const files = filesOf(result);
    const small = distinct(files.filter(({ size }) => size <= PACKED_UP_TO));
    const isPacked = small.length >= FEWEST_WORTH_PACKING;
    const loose = isPacked ? files.filter(({ size }) => size > PACKED_UP_TO) : files;
    const [packs] = await Promise.all([
      isPacked ? this.#sendPacks(small, blobs) : [],
      ...loose.map(({ digest, size }) => this.#send(digest, { path: blobs.pathOf(digest), size })),
    ]);
    const record: RemoteRecord = { format: formatOf(result), key, result: toShared(result), packs };
    const listed: ListedFile[] = [
      // A server refuses an absolute path. flow itself reads the paths from its record.
      ...loose.map((file) => ({
        ...file,
        path: file.path.replace(/^\//, ".flow/root/"),
        isExecutable: (file.mode & 0o100) !== 0,
      })),
      ...packs.map((pack, at) => ({ ...pack, path: `.flow/pack-${at}` })),
      { ...await this.#sendBytes(encode(JSON.stringify(record))), path: RECORD_PATH },
    ];
    const entry = encodeActionResult(listed);
    await Promise.all(addresses.map((address) => this.store.put(`ac/${address}`, entry)));
  }
}
