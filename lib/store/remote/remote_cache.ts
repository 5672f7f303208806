import { messageOf } from "../../util/errors.ts";
import { Limiter } from "../../util/limiter.ts";
import { onAbort } from "../../util/timers.ts";
import type { Cache } from "../cache.ts";
import type { Fact, Result } from "../result.ts";
import { sha256 } from "../sha256.ts";
import { Downloader, Gone } from "./download.ts";
import { filesOf, formatOf, toShared, WrongContent } from "./record.ts";
import { Refused, type SharedStore } from "./shared_store.ts";
import { Uploader } from "./upload.ts";

/** What only the step's side can say of a result on offer. */
export interface Judge {
  /** The formats in which its result may stand, the likelier first. */
  readonly formats: readonly number[];
  /** It keeps to the step's declared outputs. */
  isSafe(result: Result): boolean;
  /** All that it discovered holds here too. */
  fits(result: Result): Promise<boolean>;
  rediscover(fact: Fact): Promise<Fact>;
}

const STEPS_AT_ONCE = 16;
/** So many forbidden uploads in a row show credentials that can only read. */
const FORBIDDEN_UPLOADS_BORNE = 8;

/** The store that a URL names. A relative `file:` path starts at `root`. */
export async function openStore(url: string, root: string): Promise<SharedStore> {
  if (/^file:/i.test(url)) return new (await import("./folder_store.ts")).FolderStore(url, root);
  return new (await import("./http_store.ts")).HttpStore(url);
}

/** Where the latest result for a key stands. Each format has its place, so that no release writes over another's. */
async function latestAddress(key: string, format: number): Promise<string> {
  return format === 1 ? key : await sha256(JSON.stringify([key, format]));
}

/** Where a result stands that holds only for these discovered facts. */
function variantAddress(key: string, discovered: readonly Fact[]): Promise<string> {
  return sha256(JSON.stringify([key, toShared({ discovered }).discovered]));
}

/** A cache that others share. Failed requests cost one warning between them, and losing it altogether another. */
export class RemoteCache {
  readonly #store: SharedStore;
  readonly #downloader: Downloader;
  readonly #uploader: Uploader;
  readonly #downloads = new Limiter(STEPS_AT_ONCE);
  readonly #uploads = new Limiter(STEPS_AT_ONCE);
  readonly #pending = new Set<Promise<void>>();
  readonly #stopListening: () => void;
  #isReadOnly: boolean;
  #forbiddenUploads = 0;
  #hasWarned = false;

  constructor(store: SharedStore, isReadOnly: boolean, signal: AbortSignal | undefined) {
    this.#store = store;
    this.#downloader = new Downloader(this.#store);
    this.#uploader = new Uploader(this.#store, this.#downloader.damaged);
    this.#isReadOnly = isReadOnly;
    this.#stopListening = onAbort(signal, () => this.#store.close());
  }

  get isUp(): boolean {
    return !this.#store.isClosed;
  }

  /** A fault of one request has the given consequence. Any other is the end of the cache for this run. */
  #onFault(cache: Cache, error: unknown, consequence: string): void {
    const isOfOneRequest = error instanceof Refused || error instanceof WrongContent;
    if (!this.isUp || (isOfOneRequest && this.#hasWarned)) return;
    this.#hasWarned = true;
    if (!isOfOneRequest) this.#store.close();
    const what = (error as { code?: string }).code ? `cannot be used (${messageOf(error)})` : messageOf(error);
    cache.warn(
      `the remote cache ${this.#store.url} ${what}; ${isOfOneRequest ? consequence : "the run goes on without it"}`,
    );
  }

  async #find(cache: Cache, key: string, judge: Judge): Promise<Result | undefined> {
    for (const format of judge.formats) {
      const result = await this.#findFrom(await latestAddress(key, format), cache, key, judge);
      if (result) return result;
    }
  }

  async #findFrom(latest: string, cache: Cache, key: string, judge: Judge): Promise<Result | undefined> {
    for (let address = latest;;) {
      const record = await this.#downloader.record(address, key);
      if (!record) return undefined;
      const { result } = record;
      if (!judge.isSafe(result)) {
        throw new WrongContent("holds an entry that does not keep to its step's declared outputs");
      }
      if (filesOf(result).some(({ size }) => size > cache.maxBytes)) return undefined;
      if (await judge.fits(result)) return await this.#downloader.contents(record, cache.blobs).then(() => result);
      if (address !== latest || result.discovered.length === 0) return undefined;
      address = await variantAddress(key, await Promise.all(result.discovered.map(judge.rediscover)));
    }
  }

  /** A result for the key, with its blobs now in the local cache. */
  download(cache: Cache, key: string, judge: Judge): Promise<Result | undefined> {
    return this.#downloads.run(() => this.#find(cache, key, judge)).catch((error) => {
      const consequence = `${error instanceof WrongContent ? "it is refused, and " : ""}the step runs here`;
      if (!(error instanceof Gone)) this.#onFault(cache, error, consequence);
      return undefined;
    });
  }

  /** Starts to send a result. `drain` waits for it. */
  upload(cache: Cache, key: string, result: Result): void {
    if (this.#isReadOnly || !this.isUp || !cache.blobs.hasAll(result.outputs)) return;
    const sending = this.#uploads.run(async () => {
      if (this.#isReadOnly) return;
      const variants = result.discovered.length > 0 ? [await variantAddress(key, result.discovered)] : [];
      await this.#uploader.send(key, [await latestAddress(key, formatOf(result)), ...variants], result, cache.blobs);
      this.#forbiddenUploads = 0;
    }).catch((error) => {
      this.#onFault(cache, error, "what it does not take is not shared");
      if (error instanceof Refused && error.isForbidden) this.#forbiddenUploads++;
      if (this.#forbiddenUploads >= FORBIDDEN_UPLOADS_BORNE) this.#isReadOnly = true;
    }).finally(() => this.#pending.delete(sending));
    this.#pending.add(sending);
  }

  async drain(): Promise<void> {
    await Promise.all(this.#pending);
  }

  [Symbol.dispose](): void {
    this.#stopListening();
    this.#store.close();
  }
}
