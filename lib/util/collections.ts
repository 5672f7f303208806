/**
 * Shared by everything that has nothing to list, so that large graphs stay small. It has held an object and is not
 * frozen, so that V8 sees one kind of array in every loop.
 */
export const NONE = [{}].slice(1) as readonly unknown[] as readonly never[];

export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

export function pushTo<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const list = map.get(key);
  if (list) list.push(value);
  else map.set(key, [value]);
}

export function remember<K, V>(
  memo: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  compute: (key: K) => V,
): V {
  let value = memo.get(key);
  if (value === undefined) memo.set(key, value = compute(key));
  return value;
}

/** `list` with `item` added. A list other than `NONE` grows in place. */
export function append<T>(list: readonly T[], item: T): readonly T[] {
  if (list === NONE) return [item];
  (list as T[]).push(item);
  return list;
}
