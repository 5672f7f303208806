// Keeps a step or a service that writes to its own inputs from running for ever.
import { signatureOf, statReader } from "../disk/stat.ts";
import { SMALL_FILE_BYTES } from "../store/digests.ts";
import { fingerprintOf } from "../store/fingerprint.ts";
import { absolute, parentOf } from "../util/paths.ts";
import type { Change } from "./sources.ts";

/** After this many runs that one path may have set off by itself, with no sure edit between them. */
const SUSPECTED = 2;
const CERTAIN = 10;

interface Content {
  readonly size: number;
  readonly digest: string;
}

/** An echo is a change that a step may have made. No system says who has written a file, so they are counted. */
export class Echoes {
  readonly #counts = new Map<string, { runs: number; lastRun: number }>();
  readonly #contents = new Map<string, Content>();
  #run = 0;

  constructor(readonly root: string, readonly warn: (message: string) => void) {}

  /** Of a file, or of its first `length` bytes. */
  #contentOf(path: string, length?: number): Content {
    try {
      const stat = statReader(this.root)(path, true)!;
      if (stat.kind !== "file" || stat.size > SMALL_FILE_BYTES) return { size: stat.size, digest: signatureOf(stat) };
      const bytes = Deno.readFileSync(absolute(this.root, path)).subarray(0, length);
      return { size: stat.size, digest: `${stat.mode} ${fingerprintOf(bytes.toBase64())}` };
    } catch {
      return { size: 0, digest: "" };
    }
  }

  /** Whether a file has only been added to since its last change, as a log is. */
  hasGrown(path: string): boolean {
    const before = this.#contents.get(path);
    const now = before && this.#contentOf(path, before.size);
    return !!now && now.size > before.size && (now.digest === before.digest || now.size > SMALL_FILE_BYTES);
  }

  /** Whether a run may be the echo of the last one. */
  get isSuspicious(): boolean {
    return this.#counts.values().some(({ runs, lastRun }) => lastRun === this.#run && runs >= SUSPECTED);
  }

  onRun(): void {
    this.#run++;
  }

  /** Whether a change is to start a run. */
  admit({ path, isNew }: Change, mayBeEcho: boolean): boolean {
    const [before, now] = [this.#contents.get(path), this.#contentOf(path)];
    this.#contents.set(path, now);
    // A step may give its file a new name each time.
    const name = isNew ? `a new file in ${parentOf(path)}` : path;
    if (!mayBeEcho) {
      for (const [other, { runs }] of this.#counts) if (runs < CERTAIN || other === name) this.#counts.delete(other);
      return true;
    }
    const count = this.#counts.get(name);
    // A formatter writes the same again.
    if (count && count.lastRun < this.#run && before?.digest === now.digest) return false;
    const runs = (count?.runs ?? 0) + Number(count?.lastRun !== this.#run);
    this.#counts.set(name, { runs, lastRun: this.#run });
    if (runs === CERTAIN && count?.runs !== runs) {
      const problem = `${name} ${
        isNew ? "appears" : "changes"
      } in every run, so it starts no more. Does a step write it?`;
      this.warn(`${problem}\nThen leave it out of the inputs, as in .inputs(…, ${JSON.stringify(`!${path}`)}).`);
    }
    return runs < CERTAIN;
  }
}
