import { normalizeSource } from "./bytes.ts";
import { FlowError } from "./errors.ts";

function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second) ? "utf-16be" : "utf-8";
}

/** A file that a person has saved, as UTF-8 or UTF-16. A legacy code page cannot be told, so it is refused. */
export function decodeText(bytes: Uint8Array, name: string): string {
  const encoding = encodingOf(bytes);
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return normalizeSource(text).replaceAll("\r", "\n");
  } catch {
    // Reported below.
  }
  const line = new TextDecoder(encoding).decode(bytes).split(/[\uFFFD\0]/)[0]!.split("\n").length;
  throw new FlowError(`${name} is neither UTF-8 nor UTF-16\n  ${name}:${line}\nSave it as UTF-8.`);
}
