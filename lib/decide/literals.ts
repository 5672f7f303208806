// Describes for a key the values that a buildfile has made, which need not be plain data.
import { Setting } from "../graph/config.ts";
import { linkOf } from "../graph/links.ts";
import { encodeValue } from "../store/value_codec.ts";
import { normalizeSource } from "../util/bytes.ts";

/** `#private` fields, as written or as compilers turn them into weak maps. */
const PRIVATE_FIELD = /\bthis\.#[\w$]|\bprivateField|\b__private[A-Z]|\bclassPrivateField|\.set\(\s*this\s*,/i;

function classesOf(value: object): ((...args: never[]) => unknown)[] {
  const prototype = Object.getPrototypeOf(value);
  if (!prototype || prototype === Object.prototype) return [];
  return [...typeof prototype.constructor === "function" ? [prototype.constructor] : [], ...classesOf(prototype)];
}

function isBuiltIn(type: (...args: never[]) => unknown): boolean {
  const isGlobal = Object.hasOwn(globalThis, type.name) && Reflect.get(globalThis, type.name) === type;
  // Where Temporal is a polyfill, as under QuickJS, only its tag tells.
  const tag = Object.getOwnPropertyDescriptor(type.prototype ?? {}, Symbol.toStringTag)?.value;
  return type !== Object && (isGlobal || /^Temporal\./.test(tag) || /\{\s*\[native code\]\s*\}$/.test(String(type)));
}

/** The content of an object of the runtime's own, or undefined where there is no way to it. */
function contentOfBuiltIn(value: object): unknown {
  if (value instanceof Error) return [value.message, value.cause];
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (value instanceof DataView) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (Symbol.iterator in value && !("next" in value)) return [...value as Iterable<unknown>];
  if ("resolvedOptions" in value) return (value as Intl.Collator).resolvedOptions();
  return typeof value.valueOf() === "object" ? undefined : value.valueOf();
}

/** What an object holds beside its fields: nothing, a value that stands for it, or undefined if it cannot be seen. */
function hiddenIn(value: object): unknown[] | undefined {
  if (Array.isArray(value) || (ArrayBuffer.isView(value) && !(value instanceof DataView))) return [];
  const classes = classesOf(value);
  const hasPrivateFields = classes.some((type) => !isBuiltIn(type) && PRIVATE_FIELD.test(String(type)));
  if (!hasPrivateFields && !classes.some(isBuiltIn)) return [];
  const { toJSON } = value as { toJSON?: unknown };
  const content = typeof toJSON === "function"
    ? toJSON.call(value)
    : hasPrivateFields
    ? undefined
    : contentOfBuiltIn(value);
  return content === undefined ? undefined : [content];
}

/** A stand-in for a value that is not plain data. `onOpaque` hears the class of each that it cannot stand for. */
export function describeLiteral(value: object | symbol, onOpaque?: (className: string) => void): unknown {
  if (value instanceof Setting) return [value.text, value.value];
  if (linkOf(value)) return "source";
  if (typeof value === "function") return normalizeSource(String(value));
  if (typeof value === "symbol" || value instanceof URL || value instanceof RegExp) return String(value);
  const hidden = hiddenIn(value);
  if (!hidden) onOpaque?.(value.constructor?.name || "object");
  return [value.constructor?.name, Object.entries(value), ...hidden ?? []];
}

export function encodeLiteral(value: unknown, onOpaque?: (className: string) => void): string {
  return encodeValue(value, "", (other) => describeLiteral(other, onOpaque));
}
