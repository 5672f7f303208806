// The system's notice of changes in single folders. Nothing here is recursive, so nothing is walked.
import { decode, encode } from "../util/bytes.ts";
import { remember } from "../util/collections.ts";
import { absolute, childOf } from "../util/paths.ts";

export interface Folders extends Disposable {
  /** Watches the folder that is at this path now. One that is missing or unreadable is passed over. */
  add(folder: string): void;
  keepOnly(isWanted: (folder: string) => boolean): void;
  /** The paths that may have changed since the last call; undefined if any may have. */
  take(): ReadonlySet<string> | undefined;
}

export interface FolderListener {
  /** Folders such as /tmp are watched for one name, and the rest of their events is noise. */
  cares(path: string): boolean;
  /** There is something to take. */
  onStir(): void;
  onLimit(): void;
}

const INOTIFY = {
  inotify_init1: { parameters: ["i32"], result: "i32" },
  inotify_add_watch: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  inotify_rm_watch: { parameters: ["i32", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  poll: { parameters: ["buffer", "usize", "i32"], result: "i32", nonblocking: true },
  close: { parameters: ["i32"], result: "i32" },
  __errno_location: { parameters: [], result: "pointer" },
} as const;

type Libc = Deno.DynamicLibrary<typeof INOTIFY>["symbols"];

const NONBLOCKING = 0o4000, CLOSE_ON_EXEC = 0o2000000, READABLE = 1, NO_SPACE = 28;
/** Written, its attributes changed, closed after writing, moved out, moved in, created, deleted; for a folder only. */
const EVENTS = 0x2 | 0x4 | 0x8 | 0x40 | 0x80 | 0x100 | 0x200 | 0x1000000;
const OVERFLOW = 0x4000, HEADER_BYTES = 16;
/** The wait for events holds a thread, which learns this soon that it is no longer needed. */
const POLL_MS = 1000;

/**
 * Linux's own interface. `Deno.watchFs` compares each event, reads too, with every watched path, and cannot say that
 * all events so far have been delivered.
 */
class Inotify implements Folders {
  readonly #watches = new Map<string, number>();
  /** Through links, a folder can have several paths. */
  readonly #paths = new Map<number, Set<string>>();
  readonly #buffer = new Uint8Array(64 * 1024);
  readonly #errno: Int32Array;
  #changed: Set<string> | undefined = new Set();
  #isClosed = false;

  constructor(readonly c: Libc, readonly descriptor: number, readonly root: string, readonly listener: FolderListener) {
    this.#errno = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(c.__errno_location()!, 4));
    this.#listen();
  }

  async #listen(): Promise<void> {
    const request = Int32Array.of(this.descriptor, READABLE);
    while (!this.#isClosed) {
      if (await this.c.poll(request, 1n, POLL_MS) > 0 && !this.#isClosed && this.#read()) this.listener.onStir();
    }
    this.c.close(this.descriptor);
  }

  /** Gives whether there is something new. In the midst of a look, the listener cannot say yet what it cares about. */
  #read(keepsAll = false): boolean {
    let isNews = false;
    const [buffer, view] = [this.#buffer, new DataView(this.#buffer.buffer)];
    for (let length; (length = Number(this.c.read(this.descriptor, buffer, BigInt(buffer.length)))) > 0;) {
      for (let at = 0, end; at < length; at = end) {
        end = at + HEADER_BYTES + view.getUint32(at + 12, true);
        if (view.getUint32(at + 4, true) & OVERFLOW) [this.#changed, isNews] = [undefined, true];
        const name = decode(buffer.subarray(at + HEADER_BYTES, end)).replace(/\0+$/, "");
        for (const folder of this.#paths.get(view.getInt32(at, true)) ?? []) {
          const path = name ? childOf(folder, name) : folder;
          if (!keepsAll && !this.listener.cares(path)) continue;
          this.#changed?.add(path);
          isNews = true;
        }
      }
    }
    return isNews;
  }

  #drop(folder: string): void {
    const watch = this.#watches.get(folder);
    if (watch === undefined) return;
    // Its events must be read while their folder is still known.
    if (this.#read(true)) this.listener.onStir();
    this.#watches.delete(folder);
    this.#paths.get(watch)!.delete(folder);
    if (this.#paths.get(watch)!.size > 0) return;
    this.#paths.delete(watch);
    this.c.inotify_rm_watch(this.descriptor, watch);
  }

  add(folder: string): void {
    const watch = this.c.inotify_add_watch(this.descriptor, encode(`${absolute(this.root, folder)}\0`), EVENTS);
    if (watch < 0 && this.#errno[0] === NO_SPACE) this.listener.onLimit();
    if (watch === this.#watches.get(folder)) return;
    this.#drop(folder);
    if (watch < 0) return;
    this.#watches.set(folder, watch);
    remember(this.#paths, watch, () => new Set()).add(folder);
  }

  keepOnly(isWanted: (folder: string) => boolean): void {
    for (const folder of this.#watches.keys()) if (!isWanted(folder)) this.#drop(folder);
  }

  take(): ReadonlySet<string> | undefined {
    this.#read();
    const changed = this.#changed;
    this.#changed = new Set();
    return changed;
  }

  [Symbol.dispose](): void {
    this.#isClosed = true;
  }
}

function close(watcher: Deno.FsWatcher): void {
  try {
    watcher.close();
  } catch {
    // It is closing already.
  }
}

/** For other systems. Its events come late and under other spellings, so each only says that a look is due. */
export class PortableFolders implements Folders {
  readonly #watchers = new Map<string, { watcher: Deno.FsWatcher; identity: string }>();

  constructor(readonly root: string, readonly listener: FolderListener) {}

  async #listen(watcher: Deno.FsWatcher): Promise<void> {
    for await (const { kind } of watcher) if (kind !== "access") this.listener.onStir();
  }

  add(folder: string): void {
    const path = absolute(this.root, folder);
    try {
      const { ino, birthtime } = Deno.statSync(path);
      const [identity, earlier] = [`${ino} ${birthtime?.getTime()}`, this.#watchers.get(folder)];
      if (earlier?.identity === identity) return;
      // Deno lets go of a path only once its listener has ended. The look that follows then adds the folder again.
      if (earlier) return close(earlier.watcher);
      const watcher = Deno.watchFs(path, { recursive: false });
      this.#watchers.set(folder, { watcher, identity });
      this.#listen(watcher).catch(() => {}).then(() => {
        this.#watchers.delete(folder);
        this.listener.onStir();
      });
    } catch (error) {
      if (/limit/i.test(String(error))) this.listener.onLimit();
    }
  }

  keepOnly(isWanted: (folder: string) => boolean): void {
    for (const [folder, { watcher }] of this.#watchers) if (!isWanted(folder)) close(watcher);
  }

  take(): undefined {
    return undefined;
  }

  [Symbol.dispose](): void {
    this.keepOnly(() => false);
  }
}

export function openFolders(root: string, listener: FolderListener): Folders {
  try {
    const c = Deno.dlopen("libc.so.6", INOTIFY).symbols;
    const descriptor = c.inotify_init1(NONBLOCKING | CLOSE_ON_EXEC);
    if (descriptor >= 0) return new Inotify(c, descriptor, root, listener);
  } catch {
    // Another system, or another C library.
  }
  return new PortableFolders(root, listener);
}
