// SHA-256 by whichever way is quickest for the size, and for what has been loaded so far.
import { sha256 as inScript } from "@noble/hashes/sha2.js";
import { encode } from "../util/bytes.ts";

type NodeCrypto = typeof import("node:crypto");

/** Up to this size, hashing in JavaScript costs less than a call of Web Crypto, and up to the next, of node:crypto. */
const [SHORT_BYTES, ONE_BLOCK_BYTES] = [512, 55];
/** Those two are there at once, but slow. Once they have wasted what it takes to load node:crypto, it is loaded. */
const MICROS = { script: 13, webCrypto: 60, loading: 40_000 };
const CHUNK_BYTES = 4 * 1024 * 1024;

let wasted = 0;
let loaded: NodeCrypto | undefined;

function nodeCrypto(): NodeCrypto {
  return loaded ??= process.getBuiltinModule("node:crypto");
}

export async function sha256(data: string | Uint8Array<ArrayBuffer>): Promise<string> {
  if (data.length > ONE_BLOCK_BYTES) {
    wasted += data.length <= SHORT_BYTES ? MICROS.script : MICROS.webCrypto;
    if (loaded || wasted > MICROS.loading) return nodeCrypto().hash("sha256", data);
  }
  const bytes = typeof data === "string" ? encode(data) : data;
  if (data.length <= SHORT_BYTES) return inScript(bytes).toHex();
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex();
}

/** Hashes a file of any size in bounded memory, letting other work go on. `onChunk` sees what was hashed. */
export async function sha256OfFile(path: string, onChunk?: (bytes: Uint8Array) => Promise<void>): Promise<string> {
  const hash = nodeCrypto().createHash("sha256");
  using file = await Deno.open(path);
  // The next chunk is read on another thread while this one is hashed.
  let [current, next] = [new Uint8Array(CHUNK_BYTES), new Uint8Array(CHUNK_BYTES)];
  for (let length = await file.read(current); length !== null; [current, next] = [next, current]) {
    const chunk = current.subarray(0, length);
    const pending = Promise.all([file.read(next), onChunk?.(chunk)]);
    hash.update(chunk);
    [length] = await pending;
  }
  return hash.digest("hex");
}
