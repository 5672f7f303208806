// A shared cache in a folder, laid out as a WebDAV server lays it out. It takes no lock: a file appears whole, by a rename.
import { dirname, fromFileUrl, resolve, toFileUrl } from "@std/path";
import { FlowError, messageOf } from "../../util/errors.ts";
import { Limiter } from "../../util/limiter.ts";
import { type Body, type OnChunk, Refused, type SharedStore } from "./shared_store.ts";

const FILES_AT_ONCE = 16;
const CHUNK_BYTES = 1024 * 1024;

/** `file:///absolute`, or `file:relative`, which starts at `root`. */
function folderOf(address: string, root: string): string {
  const path = address.slice("file:".length);
  if (/^[^/~]/.test(path)) return resolve(root, path);
  const url = path.startsWith("/") ? URL.parse(address) : null;
  if (url && !url.host && !url.search && !url.hash && url.pathname !== "/") return resolve(fromFileUrl(url));
  throw new FlowError(
    `the remote cache ${address} names no folder\nWrite file:///an/absolute/path, or file:../a/path from the project's root.`,
  );
}

/** Marks a file as used, so that a sweep by age spares it. Whoever can only read leaves no mark. */
function touch(path: string): Promise<void> {
  const now = new Date();
  return Deno.utime(path, now, now).catch(() => {});
}

function refusal(error: unknown): Refused {
  const { code } = error as { code?: string };
  return new Refused(`cannot be used (${messageOf(error)})`, code === "EACCES" || code === "EROFS");
}

export class FolderStore implements SharedStore {
  readonly url: URL;
  readonly #folder: string;
  readonly #limiter = new Limiter(FILES_AT_ONCE);
  isClosed = false;

  constructor(address: string, root: string) {
    this.#folder = folderOf(address, root);
    this.url = toFileUrl(this.#folder);
  }

  #checkOpen(): void {
    if (this.isClosed) throw new Error("is closed");
  }

  get(path: string, onChunk: OnChunk): Promise<boolean> {
    return this.#limiter.run(async () => {
      this.#checkOpen();
      using file = await Deno.open(`${this.#folder}/${path}`).catch((error) => {
        if (!(error instanceof Deno.errors.NotFound)) throw refusal(error);
      }) ?? null;
      if (!file) return false;
      for (let left = file.statSync().size; left > 0;) {
        this.#checkOpen();
        const chunk = new Uint8Array(Math.min(left, CHUNK_BYTES));
        const count = await file.read(chunk).catch((error) => Promise.reject(refusal(error)));
        if (count === null) break;
        left -= count;
        await onChunk(chunk.subarray(0, count));
      }
      await touch(`${this.#folder}/${path}`);
      return true;
    });
  }

  async has(path: string): Promise<boolean> {
    const isThere = await Deno.stat(`${this.#folder}/${path}`).then(({ isFile }) => isFile, () => false);
    if (isThere) await touch(`${this.#folder}/${path}`);
    return isThere;
  }

  put(path: string, body: Body): Promise<void> {
    return this.#limiter.run(async () => {
      this.#checkOpen();
      const whole = `${this.#folder}/${path}`;
      const partial = `${whole}.${crypto.randomUUID()}.partial`;
      try {
        await Deno.mkdir(dirname(whole), { recursive: true });
        await ("path" in body ? Deno.copyFile(body.path, partial) : Deno.writeFile(partial, body));
        await Deno.rename(partial, whole);
      } catch (error) {
        await Deno.remove(partial).catch(() => {});
        throw refusal(error);
      }
    });
  }

  close(): void {
    this.isClosed = true;
  }
}
