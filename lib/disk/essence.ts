// Two kinds of files differ from one checkout to the next in ways that no step's result rests on.
import { resolve } from "@std/path";
import { concat, decode, encode } from "../util/bytes.ts";

const HEADER = 12;
/** Where an entry's mode, its SHA-1, and its flags with the length of its name begin. */
const [MODE, HASH, FLAGS] = [24, 40, 60];

/** Only what is staged: each entry's mode, hash and name. A format that is not known is given back whole. */
function stagedIn(index: Uint8Array<ArrayBuffer>): Uint8Array<ArrayBuffer> {
  const view = new DataView(index.buffer, index.byteOffset, index.length);
  if (index.length < HEADER || ![2, 3].includes(view.getUint32(4))) return index;
  const parts = [];
  for (let at = HEADER, left = view.getUint32(8); left > 0; left--) {
    if (at + FLAGS + 2 > index.length) return index;
    const flags = view.getUint16(at + FLAGS);
    const name = at + FLAGS + (flags & 0x4000 ? 4 : 2);
    const end = index.indexOf(0, name);
    if (end < 0 || Math.min(end - name, 0xfff) !== (flags & 0xfff)) return index;
    parts.push(index.subarray(at + MODE, at + MODE + 4), index.subarray(at + HASH, end + 1));
    at += (end - at + 8) & ~7;
  }
  return concat(parts);
}

/** pnpm puts scripts in `.bin` where npm puts links, and writes the checkout's path into them. */
export function isLauncher(path: string, size: number): boolean {
  return size < 1 << 16 && /(?:^|\/)node_modules\/\.bin\/[^/]+$/.test(path);
}

type Bytes = Uint8Array<ArrayBuffer>;

/** For such a regular file, what gives the part of its bytes that counts. */
export function essenceOf(root: string, path: string, size: number): ((bytes: Bytes) => Bytes) | undefined {
  // git's index holds times and inodes, and is rewritten by as little as `git status`.
  if (path.endsWith(".git/index")) return stagedIn;
  if (!isLauncher(path, size)) return;
  // The root may be one package of the workspace that has it.
  const top = resolve(root, /^(?:\.\.\/)*/.exec(path)![0]);
  return (bytes) => decode(bytes).includes(`${top}/`) ? encode(withoutRoot(decode(bytes), top)) : bytes;
}

/** Its search path also names the folders above the root. */
function withoutRoot(script: string, root: string): string {
  return script.replaceAll(`${root}/`, "./").replace(/:(?:\/[^:"\n]*)?\/node_modules(?=[:"])/g, "");
}
