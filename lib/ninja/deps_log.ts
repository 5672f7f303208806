// .ninja_deps, version 4: the headers of each output of a rule with `deps = gcc`. After the signature come records of
// 32-bit words, each led by its size in bytes:
//   a path, which gets the next id:  size, the text padded with NULs, the complement of the id
//   what an output depends on:       size with the top bit set, its id, its time in ns (two words), the ids
import { concat, decode, encode } from "../util/bytes.ts";
import { nanosecondsAfter } from "./build_log.ts";
import { isWasteful, LogFile } from "./log_file.ts";

const SIGNATURE = encode("# ninjadeps\n\x04\0\0\0");
const IS_LIST = 2 ** 31;
const LARGEST_RECORD = 2 ** 19 - 1;

interface Content {
  readonly ids: Map<string, number>;
  /** What to write in place of the file, if it is absent, torn or wasteful. */
  readonly replacement: Uint8Array | undefined;
  /** It is in a version that flow does not know. ninja then finds its entries out of date, by the outputs' times. */
  readonly isForeign: boolean;
}

function parse(bytes: Uint8Array): Content {
  const ids = new Map<string, number>();
  if (bytes.length < SIGNATURE.length) return { ids, replacement: SIGNATURE, isForeign: false };
  if (SIGNATURE.some((byte, at) => byte !== bytes[at])) return { ids, replacement: undefined, isForeign: true };
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const [paths, lists]: [Uint8Array[], Map<number, Uint8Array>] = [[], new Map()];
  let [at, count] = [SIGNATURE.length, 0];
  while (at + 8 <= bytes.length) {
    const head = view.getUint32(at, true);
    const end = at + 4 + head % IS_LIST;
    if (end < at + 8 || end > bytes.length) break;
    if (head >= IS_LIST) {
      lists.set(view.getUint32(at + 4, true), bytes.subarray(at, end));
      count++;
    } else if (~view.getInt32(end - 4, true) === paths.length) {
      ids.set(decode(bytes.subarray(at + 4, end - 4)).replace(/\0+$/, ""), paths.length);
      paths.push(bytes.subarray(at, end));
    } else break;
    at = end;
  }
  const isFine = at === bytes.length && !isWasteful(count, lists.size) && ids.size === paths.length;
  const kept = ids.size === paths.length ? [...paths, ...lists.values()] : [];
  return { ids, replacement: isFine ? undefined : concat([SIGNATURE, ...kept]), isForeign: false };
}

function words(values: readonly number[]): Uint8Array {
  return new Uint8Array(Uint32Array.from(values).buffer);
}

function pathRecord(path: string, id: number): Uint8Array {
  const text = encode(path);
  const padding = new Uint8Array(-text.length & 3);
  return concat([words([text.length + padding.length + 4]), text, padding, words([~id])]);
}

export class DepsLog {
  readonly #file: LogFile<Content>;

  constructor(folder: string) {
    this.#file = new LogFile(`${folder}/.ninja_deps`, parse);
  }

  record(outputs: readonly string[], time: number, dependencies: readonly string[]): void {
    const { replacement, isForeign } = this.#file.content;
    const size = 4 * (3 + dependencies.length);
    if (isForeign || size > LARGEST_RECORD) return;
    if (replacement) this.#file.replace(replacement);
    const { ids } = this.#file.content;
    const records: Uint8Array[] = [];
    const idOf = (path: string) => {
      if (!ids.has(path)) records.push(pathRecord(path, ids.set(path, ids.size).size - 1));
      return ids.get(path)!;
    };
    const nanoseconds = nanosecondsAfter(time);
    const rest = [Number(nanoseconds & 0xffffffffn), Number(nanoseconds >> 32n), ...dependencies.map(idOf)];
    for (const id of outputs.map(idOf)) records.push(words([IS_LIST + size, id, ...rest]));
    this.#file.append(concat(records));
  }
}
