// A file that both flow and ninja append to, and that ninja may replace at any time.
import { dirname } from "@std/path";
import { isAbsence } from "../disk/stat.ts";

/** ninja's own measure for when a log is worth writing anew. */
export function isWasteful(records: number, current: number): boolean {
  return records > 1000 && records > 3 * current;
}

/** Holds what `parse` makes of the file, for as long as no one else has changed it. */
export class LogFile<T> {
  #content: T | undefined;
  #signature: string | undefined;

  constructor(readonly path: string, readonly parse: (bytes: Uint8Array) => T) {}

  #signatureNow(): string {
    try {
      const { ino, size } = Deno.statSync(this.path);
      return `${ino} ${size}`;
    } catch (error) {
      if (isAbsence(error)) return "";
      throw error;
    }
  }

  get content(): T {
    const signature = this.#signatureNow();
    if (signature !== this.#signature) {
      this.#content = this.parse(signature ? Deno.readFileSync(this.path) : new Uint8Array());
    }
    this.#signature = signature;
    return this.#content!;
  }

  /** The caller brings `content` into line. */
  append(bytes: Uint8Array): void {
    Deno.writeFileSync(this.path, bytes, { append: true });
    this.#signature = this.#signatureNow();
  }

  replace(bytes: Uint8Array): void {
    Deno.mkdirSync(dirname(this.path), { recursive: true });
    Deno.writeFileSync(`${this.path}.partial`, bytes);
    Deno.renameSync(`${this.path}.partial`, this.path);
    this.#signature = undefined;
  }
}
