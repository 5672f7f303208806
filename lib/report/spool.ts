import type { Stream } from "../process/executor.ts";
import { concat, encode, writeAll } from "../util/bytes.ts";

const KEPT_IN_MEMORY = 1024 * 1024;
const TAIL_BYTES = 16 * 1024;
const HEADER_BYTES = 5;

function readExactly(file: Deno.FsFile, length: number): Uint8Array | undefined {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length;) {
    const count = file.readSync(bytes.subarray(at));
    if (count === null) return undefined;
    at += count;
  }
  return bytes;
}

/** Output that waits for its turn on the screen. Past a size it goes to a temporary file. */
export class Spool {
  #chunks: [Stream, Uint8Array][] = [];
  #size = 0;
  #file: Deno.FsFile | undefined;
  #lostBytes = 0;

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  add(stream: Stream, bytes: Uint8Array): void {
    this.#size += bytes.length;
    if (this.#size <= KEPT_IN_MEMORY) return void this.#chunks.push([stream, bytes]);
    try {
      if (this.#lostBytes > 0) throw new Error("the disk is full");
      const header = new Uint8Array(HEADER_BYTES);
      new DataView(header.buffer).setUint32(0, bytes.length);
      header[4] = Number(stream === "stderr");
      writeAll(this.#file ??= openNameless(), concat([header, bytes]));
    } catch {
      this.#lostBytes += bytes.length;
    }
  }

  /** Gives all that it holds, and is then empty. */
  *drain(): Generator<[Stream, Uint8Array]> {
    using file = this.#file;
    const [chunks, lost] = [this.#chunks, this.#lostBytes];
    this.#reset();
    yield* chunks;
    file?.seekSync(0, Deno.SeekMode.Start);
    for (let header; file && (header = readExactly(file, HEADER_BYTES));) {
      const bytes = readExactly(file, new DataView(header.buffer).getUint32(0));
      if (bytes) yield [header[4] ? "stderr" : "stdout", bytes];
    }
    if (lost > 0) yield ["stderr", encode(`\n… ${lost} more bytes found no room on the disk\n`)];
  }

  discard(): void {
    this.#file?.close();
    this.#reset();
  }

  #reset(): void {
    [this.#chunks, this.#size, this.#file, this.#lostBytes] = [[], 0, undefined, 0];
  }
}

/** A file that is gone when it is closed, or when flow is killed. */
function openNameless(): Deno.FsFile {
  const path = Deno.makeTempFileSync({ prefix: "flow-" });
  const file = Deno.openSync(path, { read: true, write: true });
  Deno.removeSync(path);
  return file;
}

/** The end of what was added, in bounded memory. */
export class Tail {
  isCut = false;
  #bytes: Uint8Array = new Uint8Array();

  add(bytes: Uint8Array): void {
    this.isCut ||= this.#bytes.length + bytes.length > TAIL_BYTES;
    this.#bytes = concat([this.#bytes, bytes.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
  }

  /** Whole lines, where there are any. */
  get bytes(): Uint8Array {
    const start = this.isCut ? this.#bytes.subarray(0, -1).indexOf(10) + 1 : 0;
    return this.#bytes.subarray(start);
  }
}
