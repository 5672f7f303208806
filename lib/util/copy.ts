import { isRecord } from "./collections.ts";

/** A record with methods has a life of its own, and a frozen one of plain values needs no copy. */
function isData(value: object): value is Record<string, unknown> {
  if (!isRecord(value) || Object.getOwnPropertySymbols(value).length > 0) return false;
  const items = Object.values(Object.getOwnPropertyDescriptors(value)).map((property) => property.value);
  return !items.some((item) => typeof item === "function") &&
    !(Object.isFrozen(value) && items.every((item) => typeof item !== "object" || item === null));
}

/** A deep copy of the plain data in a value. Functions and instances of other classes stay the same objects. */
export function copyData<T>(value: T, copies = new Map<unknown, unknown>()): T {
  if (typeof value !== "object" || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  const start = <C>(copy: C) => (copies.set(value, copy), copy);
  const inner = (item: unknown) => copyData(item, copies);
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Date.prototype) start(new Date(value as unknown as Date));
  else if (value instanceof Uint8Array) start(Uint8Array.prototype.slice.call(value));
  else if (prototype === Set.prototype) {
    const copy = start(new Set());
    for (const item of value as unknown as Set<unknown>) copy.add(inner(item));
  } else if (prototype === Map.prototype) {
    const copy = start(new Map());
    for (const [key, item] of value as unknown as Map<unknown, unknown>) copy.set(inner(key), inner(item));
  } else if (prototype === Array.prototype) {
    const copy = start((value as unknown[]).slice());
    copy.forEach((item, at) => copy[at] = inner(item));
  } else if (isData(value)) {
    const copy = start(Object.create(prototype));
    for (const key of Object.getOwnPropertyNames(value)) {
      // A getter stays one, since it may throw.
      const property = Object.getOwnPropertyDescriptor(value, key)!;
      if ("value" in property) property.value = inner(property.value);
      Object.defineProperty(copy, key, property);
    }
  } else return value;
  return copies.get(value) as T;
}
