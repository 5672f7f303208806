import { messageOf } from "../../util/errors.ts";
import { Limiter } from "../../util/limiter.ts";
import { onAbort } from "../../util/timers.ts";
import type { Cache } from "../store.ts";
import { hasBlobs } from "../../workspace/restore.ts";
import type { Fact, Result } from "../result.ts";
import { sha256 } from "../sha256.ts";
import { Downloader, Gone } from "./download.ts";
import { HttpStore } from "./http_store.ts";
import { filesOf, WrongContent } from "./record.ts";
import { Uploader } from "./upload.ts";

/** What only the step's side can say of a result on offer. */
export interface Judge {
  /** It keeps to the step's declared outputs. */
  isSafe(result: Result): boolean;
  /** All that it discovered holds here too. */
  fits(result: Result): Promise<boolean>;
  rediscover(fact: Fact): Promise<Fact>;
}

const STEPS_AT_ONCE = 16;

/** Where a result stands that holds only for these discovered facts. Under the key itself stands the latest. */
function variantAddress(key: string, discovered: readonly Fact[]): Promise<string> {
  return sha256(JSON.stringify([key, discovered]));
}

/** A cache on a server that speaks Bazel's HTTP protocol. Whatever goes wrong there costs one warning. */
export class RemoteCache {
  readonly #store: HttpStore;
  readonly #downloader: Downloader;
  readonly #uploader: Uploader;
  readonly #downloads = new Limiter(STEPS_AT_ONCE);
  readonly #uploads = new Limiter(STEPS_AT_ONCE);
  readonly #pending = new Set<Promise<void>>();
  readonly #stopListening: () => void;
  #isReadOnly: boolean;
  #hasWarned = false;

  constructor(url: string, isReadOnly: boolean, signal: AbortSignal | undefined) {
    this.#store = new HttpStore(url);
    this.#downloader = new Downloader(this.#store);
    this.#uploader = new Uploader(this.#store, this.#downloader.damaged);
    this.#isReadOnly = isReadOnly;
    this.#stopListening = onAbort(signal, () => this.#store.close());
  }

  get isUp(): boolean {
    return !this.#store.isClosed;
  }

  #warn(cache: Cache, error: unknown, consequence: string): void {
    if (this.#hasWarned || !this.isUp) return;
    this.#hasWarned = true;
    const what = (error as { code?: string }).code ? `cannot be used (${messageOf(error)})` : messageOf(error);
    cache.warn(`the remote cache ${this.#store.url} ${what}; ${consequence}`);
  }

  async #find(cache: Cache, key: string, judge: Judge): Promise<Result | undefined> {
    for (let address = key;;) {
      const record = await this.#downloader.record(address, key);
      if (!record) return undefined;
      const { result } = record;
      if (!judge.isSafe(result)) {
        throw new WrongContent("holds an entry that does not keep to its step's declared outputs");
      }
      if (filesOf(result).some(({ size }) => size > cache.maxBytes)) return undefined;
      if (await judge.fits(result)) return await this.#downloader.contents(record, cache.blobs).then(() => result);
      if (address !== key || result.discovered.length === 0) return undefined;
      address = await variantAddress(key, await Promise.all(result.discovered.map(judge.rediscover)));
    }
  }

  /** A result for the key, with its blobs now in the local cache. */
  download(cache: Cache, key: string, judge: Judge): Promise<Result | undefined> {
    return this.#downloads.run(() => this.#find(cache, key, judge)).catch((error) => {
      if (error instanceof WrongContent) this.#warn(cache, error, "it is refused, and the step runs here");
      else if (!(error instanceof Gone)) {
        this.#warn(cache, error, "the run goes on without it");
        this.#store.close();
      }
      return undefined;
    });
  }

  /** Starts to send a result. `drain` waits for it. */
  upload(cache: Cache, key: string, result: Result): void {
    if (this.#isReadOnly || !this.isUp || !hasBlobs(cache, result.outputs)) return;
    const sending = this.#uploads.run(async () => {
      if (this.#isReadOnly) return;
      const variants = result.discovered.length > 0 ? [await variantAddress(key, result.discovered)] : [];
      await this.#uploader.send(key, [key, ...variants], result, cache.blobs);
    }).catch((error) => {
      this.#warn(cache, error, "nothing more is sent to it");
      this.#isReadOnly = true;
      if (!messageOf(error).startsWith("answered")) this.#store.close();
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
