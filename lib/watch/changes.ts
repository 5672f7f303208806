import { SMALL_FILE_BYTES } from "../store/digests.ts";
import type { Disk } from "../disk/disk.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import { signatureOf } from "../disk/stat.ts";
import { onAbort, sleep } from "../util/timers.ts";

/** A save is several events, and a checkout is many: they are gathered until there is a lull. */
const LULL_MS = 12;
const LONGEST_GATHERING_MS = 1000;
/** A path that has changed during this many runs in a row, and never between them, is written by a step. */
const ECHOES_SUSPECTED = 2;
const ECHOES_CERTAIN = 10;
const LULL_WHEN_SUSPICIOUS_MS = 400;

/** The changed paths that have not been acted on. It keeps a step that writes to its inputs from running for ever. */
export class Changes {
  /** Steps are at work, so a change may be theirs. */
  isBusy = false;
  #paths = new Set<string>();
  #lastAt = 0;
  #wake: (() => void) | undefined;
  readonly #contents = new Map<string, string>();
  readonly #echoes = new Map<string, number>();

  constructor(readonly disk: Disk, readonly warn: (message: string) => void) {}

  #contentOf(path: string): string {
    const stat = this.disk.statNow(path, true);
    if (stat?.kind !== "file" || stat.size > SMALL_FILE_BYTES) return stat ? `${signatureOf(stat)} ${stat.ctime}` : "";
    try {
      return `${stat.mode} ${fingerprintOf(Deno.readFileSync(this.disk.absolute(path)).toBase64())}`;
    } catch {
      return "";
    }
  }

  add(path: string): void {
    const content = this.#contentOf(path);
    const isSame = this.#contents.get(path) === content;
    this.#contents.set(path, content);
    if (isSame && (this.isBusy || this.#echoes.has(path))) return;
    if (!this.isBusy) this.#echoes.delete(path);
    else if (!this.#paths.has(path)) {
      const echoes = (this.#echoes.get(path) ?? 0) + 1;
      this.#echoes.set(path, echoes);
      if (echoes === ECHOES_CERTAIN) {
        this.warn(`${path} changes in every run, so it starts no more. Does a step write it?`);
      }
      if (echoes >= ECHOES_CERTAIN) return;
    }
    this.#paths.add(path);
    this.#lastAt = performance.now();
    this.#wake?.();
  }

  /** Waits for changes, and gives their paths; none after an abort. */
  async take(signal: AbortSignal): Promise<Set<string>> {
    if (this.#paths.size === 0) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const stopListening = onAbort(signal, this.#wake = resolve);
      await promise;
      stopListening();
    }
    const start = performance.now();
    const isSuspicious = [...this.#paths].some((path) => (this.#echoes.get(path) ?? 0) >= ECHOES_SUSPECTED);
    if (isSuspicious) await sleep(LULL_WHEN_SUSPICIOUS_MS);
    for (let left; (left = Math.min(this.#lastAt + LULL_MS, start + LONGEST_GATHERING_MS) - performance.now()) > 0;) {
      await sleep(left);
    }
    const paths = this.#paths;
    this.#paths = new Set();
    for (const [path, echoes] of this.#echoes) {
      if (!paths.has(path) && echoes < ECHOES_CERTAIN) this.#echoes.delete(path);
    }
    return signal.aborted ? new Set() : paths;
  }
}
