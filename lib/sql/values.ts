// Values on their way into a database and out of it.
import { FlowError } from "../../mod.ts";
import type { Dialect, Value } from "./driver.ts";
import { isSource } from "./fragment.ts";

function forJson(_key: string, item: unknown): unknown {
  if (isSource(item)) {
    throw new FlowError("a step inside a JSON value has no value yet: put the step itself in the SQL");
  }
  if (item instanceof Map || item instanceof Set) {
    throw new FlowError(`JSON would lose what is in a ${item.constructor.name}: give a record or an array`);
  }
  return typeof item === "bigint"
    ? (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(String(item))
    : item;
}

/** A value as both databases take it: a date as ISO text, an array or record as JSON. `what` names it in an error. */
export function toValue(value: unknown, what: string): Value {
  if (typeof value === "string" || typeof value === "boolean" || typeof value === "bigint" || value === null) {
    return value;
  }
  if (Number.isFinite(value) || value instanceof Uint8Array) return value as Value;
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (value instanceof URL) return value.href;
  const isJson = typeof value === "object" &&
    [Array.prototype, Object.prototype, null].includes(Object.getPrototypeOf(value));
  if (isJson) return JSON.stringify(value, forJson);
  if (value === undefined) throw new FlowError(`${what} is undefined\nGive null for NULL.`);
  throw new FlowError(`${what} is ${Deno.inspect(value, { depth: 0 })}, which no database can hold`);
}

/** For statements that take no parameters, and for showing. */
export function literalOf(value: Value, dialect: Dialect): string {
  if (value instanceof Uint8Array) return dialect === "sqlite" ? `X'${value.toHex()}'` : `'\\x${value.toHex()}'::bytea`;
  if (typeof value === "string") {
    if (value.includes("\0")) throw new FlowError("text with a NUL character cannot stand in this statement");
    return `'${value.replaceAll("'", "''")}'`;
  }
  // After a minus, a negative number would start a comment.
  return String(value).startsWith("-") ? `(${value})` : String(value).toUpperCase();
}

/** A parameter, typed as its literal would be. */
export function placeholderOf(value: Value, position: number, dialect: Dialect): string {
  if (dialect === "sqlite") return "?";
  if (typeof value === "string" || value === null) return `$${position}`;
  if (value instanceof Uint8Array) return `$${position}::bytea`;
  if (typeof value === "boolean") return `$${position}::boolean`;
  const isWithin = (bits: number) =>
    (typeof value === "bigint" || Number.isSafeInteger(value)) && value >= -(2 ** bits) && value < 2 ** bits;
  return `$${position}::${isWithin(31) ? "int4" : isWithin(63) ? "int8" : "numeric"}`;
}

/** An integer is a number where that is exact, and otherwise a bigint. */
export function narrowed(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}

/** An integer too large for a number comes back as a bigint. */
export function parseJson(text: string): unknown {
  const keepDigits = (_key: string, item: unknown, { source = "" } = {}) =>
    /^-?\d{16,}$/.test(source) ? narrowed(BigInt(source)) : item;
  return /\d{16}/.test(text) ? JSON.parse(text, keepDigits) : JSON.parse(text);
}

/** A date may have been stored in another spelling, or with microseconds, and only that text finds its row again. */
export const storedDates = new WeakMap<Date, string>();

/** A date or time as either database prints it. Without a zone it is in UTC. What is no date stays text. */
export function parseDate(text: string, isDay = false): Date | string {
  const [, day, time = "00:00", zone = "Z"] = /^(\d{4}-\d\d-\d\d)(?:[ T]([\d:.]+)(Z|[+-][\d:]+)?)?$/.exec(text) ?? [];
  const date = new Date(isDay ? `${day}` : `${day}T${time}${zone.length === 3 ? `${zone}:00` : zone}`);
  if (!day || Number.isNaN(date.getTime())) return text;
  storedDates.set(date, text);
  return date;
}
