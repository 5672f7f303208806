import { isRecord } from "../util/collections.ts";

/** A value that is not plain data. */
export class NotPlainError extends Error {}

/** Stands in for what is not plain data, where a value need only be told apart from others. */
export type Fallback = (value: object | symbol) => unknown;

/** JSON in which every array starts with a tag, so that no value can be taken for another. */
function tag(value: unknown, path: string, parents: unknown[], fallback?: Fallback): unknown {
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (value === undefined) return ["undefined"];
  if (typeof value === "bigint") return ["bigint", String(value)];
  if (typeof value === "number") {
    if (Object.is(value, -0)) return ["number", "-0"];
    return Number.isFinite(value) ? value : ["number", String(value)];
  }
  if (parents.includes(value)) {
    if (fallback) return ["loop", parents.indexOf(value)];
    throw new NotPlainError(`${path} refers back to itself`);
  }
  const inner = (item: unknown, at: string) => tag(item, path + at, [...parents, value], fallback);
  const type = typeof value === "object" ? Object.getPrototypeOf(value)?.constructor : undefined;
  if (type === Array) return ["array", ...Array.from(value as unknown[], (item, at) => inner(item, `[${at}]`))];
  if (isRecord(value) && Object.getOwnPropertySymbols(value).length === 0) {
    return ["record", ...Object.entries(value).map(([key, item]) => [key, inner(item, `.${key}`)])];
  }
  if (type === Date) return ["date", String((value as Date).getTime())];
  if (value instanceof Uint8Array) return [type?.name === "Buffer" ? "buffer" : "bytes", value.toBase64()];
  if (type === Set) return ["set", ...Array.from(value as Set<unknown>, (item) => inner(item, "[…]"))];
  if (type === Map) {
    return ["map", ...Array.from(value as Map<unknown, unknown>, (entry) => entry.map((item) => inner(item, "[…]")))];
  }
  const standIn = fallback?.(value as object);
  if (standIn !== undefined) return ["other", inner(standIn, "")];
  throw new NotPlainError(`${path} is a ${type?.name || typeof value}`);
}

function untag(tagged: unknown): unknown {
  if (!Array.isArray(tagged)) return tagged;
  const [kind, ...items] = tagged;
  switch (kind) {
    case "undefined":
      return undefined;
    case "bigint":
      return BigInt(items[0]);
    case "number":
      return Number(items[0]);
    case "date":
      return new Date(Number(items[0]));
    case "bytes":
      return Uint8Array.fromBase64(items[0]);
    case "buffer":
      return process.getBuiltinModule("node:buffer").Buffer.from(items[0], "base64");
    case "array":
      return items.map(untag);
    case "set":
      return new Set(items.map(untag));
    case "map":
      return new Map(items.map(([key, item]) => [untag(key), untag(item)]));
    case "record":
      return Object.fromEntries(items.map(([key, item]) => [key, untag(item)]));
    default:
      throw new NotPlainError(`a stored value has the unknown tag ${kind}`);
  }
}

/** Throws `NotPlainError`, with the place inside `name`, for what is not plain data and has no stand-in. */
export function encodeValue(value: unknown, name = "the value", fallback?: Fallback): string {
  return JSON.stringify(tag(value, name, [], fallback));
}

export function decodeValue(text: string): unknown {
  return untag(JSON.parse(text));
}

function sortKeys(_key: string, item: unknown): unknown {
  return Array.isArray(item) && item[0] === "record" ? ["record", ...item.slice(1).sort()] : item;
}

/** The same text for equal values, in whatever order their records list the keys. */
export function encodeComparable(value: unknown, fallback: Fallback): string {
  return JSON.stringify(tag(value, "", [], fallback), sortKeys);
}
