// The stored list behind the shortcut: all that the verdict "nothing to do" rests on, for one command line.
//
// A file holds a checksum, the lengths of its parts, and then the parts of `List`: two as text, and three as in memory.
import type { Entry } from "../disk/disk.ts";
import { isSettled, type Stat } from "../disk/stat.ts";
import type { Stream } from "../process/executor.ts";
import { Fingerprint } from "../store/fingerprint.ts";

/** How a path was looked at. */
export const ITSELF = 0;
export const FOLLOWED = 1;
export const LISTED = 2;
/** Followed, by code that may use all that it learns, such as a folder's time. */
export const EXACT = 3;

/** The numbers of one row: the way, the kind, and then size, mtime, ctime, inode and mode. */
export const ROW = 7;
export const FOLDER = 2;
export const OTHER = 4;
const KINDS = { file: 1, folder: FOLDER, link: 3, other: OTHER };

export interface Head {
  /** Of flow itself, the command line, the terminal, and the values of `variables`. */
  readonly fingerprint: number;
  /** Absent where code has gone through all variables. */
  readonly variables: readonly string[] | undefined;
  /** What the run prints. `null` stands for its time as text, and 0 for its time as a number. */
  readonly printed: readonly (readonly [Stream, string | null | 0])[];
  /** The first rows are what the buildfile read while it loaded. While they hold, the graph is the same. */
  readonly loadRows: number;
  /** How many rows there were when all were last worked out anew. */
  readonly wholeRows: number;
  /** The graph grows during a run, so no step's rows can be used without the others. */
  readonly grows: boolean;
}

export interface List {
  readonly head: Head;
  /** One for each row: relative to the root, or absolute. */
  readonly paths: readonly string[];
  readonly rows: Float64Array;
  /** The declared step `n` rests on the rows that `uses` names from `starts[n]` up to `starts[n + 1]`. */
  readonly starts: Uint32Array;
  readonly uses: Uint32Array;
}

export function fingerprintOfEntries(entries: readonly Entry[]): number {
  const print = new Fingerprint();
  const names = entries.map(({ name, isDirectory, isSymlink }) => name + (isDirectory ? "/" : isSymlink ? "/>" : ""));
  for (const name of names.sort()) print.text(name);
  return print.finish();
}

/** Stat data that was too young at `moment` to be trusted gets a ctime that nothing has. A listing's size is its names. */
export function rowOf(way: number, stat: Stat | undefined, moment: number, entries?: readonly Entry[]): number[] {
  if (!stat) return [way, 0, 0, 0, 0, 0, 0];
  const { kind, size, mtime, ctime, inode, mode } = stat;
  const trusted = isSettled(stat, moment) ? ctime : -1;
  return [way, KINDS[kind], entries ? fingerprintOfEntries(entries) : size, mtime, trusted, inode, mode];
}

/** Whether a path is as a row says. A folder that flow has only asked about counts for being there. */
export function isAsInRow(rows: Float64Array, at: number, stat: Stat | undefined, list: () => readonly Entry[]) {
  if (!stat || rows[at + 1] !== KINDS[stat.kind]) return !stat && rows[at + 1] === 0;
  if (stat.kind === "folder" && rows[at]! < LISTED) return rows[at] === ITSELF || stat.inode === rows[at + 5];
  const isSame = stat.ctime === rows[at + 4] && stat.mtime === rows[at + 3] && stat.inode === rows[at + 5] &&
    stat.mode === rows[at + 6];
  if (rows[at] !== LISTED) return isSame && stat.size === rows[at + 2];
  return isSame || fingerprintOfEntries(list()) === rows[at + 2];
}

function checksumOf(buffer: ArrayBuffer): number {
  const words = new Int32Array(buffer, 8);
  let [low, high] = [words.length, 0];
  for (let at = 0; at < words.length; at += 2) {
    low = Math.imul(low << 13 | low >>> 19, 0x9e3779b1) + words[at]! | 0;
    high = Math.imul(high << 15 | high >>> 17, 0x85ebca77) + words[at + 1]! | 0;
  }
  return new Fingerprint().number(low).number(high).finish();
}

const PARTS = 5;

function padded(length: number): number {
  return Math.ceil(length / 8) * 8;
}

export function encodeList({ head, paths, rows, starts, uses }: List): Uint8Array {
  const texts = [JSON.stringify(head), paths.join("\0")].map((text) => new TextEncoder().encode(text));
  const parts = [...texts, ...[rows, starts, uses].map((array) => new Uint8Array(array.buffer, 0, array.byteLength))];
  let at = 8 * (1 + PARTS);
  const bytes = new Uint8Array(parts.reduce((sum, { length }) => sum + padded(length), at));
  const numbers = new Float64Array(bytes.buffer, 0, 1 + PARTS);
  parts.forEach((part, index) => {
    bytes.set(part, at);
    at += padded(numbers[1 + index] = part.length);
  });
  numbers[0] = checksumOf(bytes.buffer);
  return bytes;
}

/** Undefined for a damaged file. */
export function decodeList(bytes: Uint8Array<ArrayBuffer>): List | undefined {
  if (bytes.length % 8 !== 0 || bytes.length < 8 * (1 + PARTS)) return undefined;
  const { buffer } = bytes.length === bytes.buffer.byteLength ? bytes : bytes.slice();
  const [checksum, ...lengths] = new Float64Array(buffer, 0, 1 + PARTS);
  if (checksum !== checksumOf(buffer)) return undefined;
  let [at, part] = [8 * (1 + PARTS), 0];
  const next = <T>(Type: { new (buffer: ArrayBuffer, at: number, length: number): T; BYTES_PER_ELEMENT: number }) => {
    const [start, length] = [at, lengths[part++]!];
    at += padded(length);
    return new Type(buffer, start, length / Type.BYTES_PER_ELEMENT);
  };
  const text = () => new TextDecoder().decode(next(Uint8Array));
  return {
    head: JSON.parse(text()),
    paths: text().split("\0"),
    rows: next(Float64Array),
    starts: next(Uint32Array),
    uses: next(Uint32Array),
  };
}
