// The escape codes in what commands print.
import { concat, decode, encode } from "../util/bytes.ts";

const [NUL, BELL, NEWLINE, ESCAPE] = [0, 7, 10, 27];
const LONGEST_CODE = 4096;

/** Where the code that starts at `start` ends; undefined if that is not in sight. */
function endOfCode(bytes: Uint8Array, start: number): number | undefined {
  const kind = String.fromCharCode(bytes[start + 1] ?? 0);
  for (let at = start + (kind === "[" || kind === "]" ? 2 : 1); at < bytes.length; at++) {
    const byte = bytes[at]!;
    if (byte === NEWLINE || at - start > LONGEST_CODE) return at;
    // A title or a link ends with a bell or with `ESC \`, which is then dropped as a code of its own.
    if (kind === "]") {
      if (byte === BELL || byte === ESCAPE) return at + Number(byte === BELL);
    } else if (byte >= (kind === "[" ? 0x40 : 0x30)) return at + 1;
  }
}

export function hasEscapes(bytes: Uint8Array): boolean {
  return bytes.includes(ESCAPE);
}

/** Takes the codes out of one stream of text, in any encoding. Once it proves to be no text, it passes unchanged. */
export class EscapeFilter {
  #held: Uint8Array | undefined;
  #isBinary = false;

  pass(given: Uint8Array): Uint8Array {
    const bytes = this.#held ? concat([this.#held, given]) : given;
    this.#held = undefined;
    if ((this.#isBinary ||= bytes.includes(NUL)) || !hasEscapes(bytes)) return bytes;
    const parts = [];
    for (let at: number | undefined = 0; at !== undefined && at < bytes.length;) {
      const start = bytes.indexOf(ESCAPE, at);
      parts.push(bytes.subarray(at, start < 0 ? undefined : start));
      if (start < 0) break;
      if ((at = endOfCode(bytes, start)) === undefined) this.#held = bytes.slice(start);
    }
    return concat(parts);
  }
}

export function withoutEscapes(text: string): string {
  return text.includes("\x1b") ? decode(new EscapeFilter().pass(encode(text.replaceAll("\0", "")))) : text;
}
