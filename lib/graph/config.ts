// Parameters: how a given value gets its type, and what a scope inherits.
import { isRecord } from "../util/collections.ts";
import { FlowError } from "../util/errors.ts";
import type { Scope } from "./scope.ts";

export type Config = Readonly<Record<string, unknown>>;

/** A value from outside the program. Its text is kept, since only a `param()` default says which type is meant. */
export class Setting {
  constructor(
    readonly text: string,
    /** What it is where no default gives a type. */
    readonly value: unknown,
    /** Where it was set, for messages. */
    readonly origin: string,
    /** Why it cannot be used. This is an error only for a run that needs it. */
    readonly problem?: string,
  ) {}
}

function isBroken(value: unknown): boolean {
  if (value instanceof Setting) return value.problem !== undefined;
  return (Array.isArray(value) || isRecord(value)) && Object.values(value).some(isBroken);
}

/** `value` with plain values in the place of its `Setting`s. A broken one throws when its key is read. */
export function plain(value: unknown): unknown {
  if (value instanceof Setting) {
    if (value.problem) throw new FlowError(value.problem);
    return value.value;
  }
  if (!holdsSetting(value)) return value;
  if (Array.isArray(value)) return value.map(plain);
  const record: Record<string, unknown> = {};
  for (const [key, item] of Object.entries(value as Config)) {
    const property = isBroken(item) ? { get: () => plain(item) } : { value: plain(item), writable: true };
    Object.defineProperty(record, key, { ...property, enumerable: true, configurable: true });
  }
  return record;
}

function holdsSetting(value: unknown, depth = 0): boolean {
  if (value instanceof Setting) return true;
  // Settings come from flow.yaml, which is shallow; a value from code may be cyclic.
  if (depth > 20 || !(Array.isArray(value) || isRecord(value))) return false;
  return Object.values(value).some((item) => holdsSetting(item, depth + 1));
}

function typeOf(value: unknown): string {
  return Array.isArray(value) ? "list" : isRecord(value) ? "record" : typeof value;
}

const BOOLEANS = new Map([
  ...["true", "1", "yes", "on"].map((text) => [text, true] as const),
  ...["false", "0", "no", "off"].map((text) => [text, false] as const),
]);

function parseText(text: string, type: string): unknown {
  if (type === "string") return text;
  if (type === "boolean") return BOOLEANS.get(text.trim().toLowerCase());
  if (type === "number") return text.trim() !== "" && Number.isFinite(Number(text)) ? Number(text) : undefined;
  if (type === "bigint") return /^-?\d+$/.test(text) ? BigInt(text) : undefined;
  if (type === "list" && !text.startsWith("[")) return text === "" ? [] : text.split(",");
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** A given value as the type of a parameter's default. */
export function convert(name: string, given: unknown, fallback: unknown): unknown {
  const type = fallback === undefined ? "string" : typeOf(fallback);
  let value = plain(given);
  if (!["string", "boolean", "number", "bigint", "list", "record"].includes(type)) return value;
  const text = given instanceof Setting ? given.text : typeof given === "string" ? given : undefined;
  if (text !== undefined) value = parseText(text, type);
  else if (type === "string" && typeof value !== "object") value = String(value);
  if (typeOf(value) !== type) {
    const origin = given instanceof Setting ? ` (${given.origin})` : "";
    const wanted = type === "boolean" ? "true or false" : type === "string" ? "text" : `a ${type}`;
    throw new FlowError(
      `the parameter ${name} must be ${wanted}, not ${JSON.stringify(text ?? plain(given))}${origin}`,
    );
  }
  const sample = Array.isArray(fallback) ? fallback[0] : undefined;
  if (sample === undefined || typeof sample === "object") return value;
  return ((Array.isArray(given) ? given : value) as unknown[]).map((item) => convert(name, item, sample));
}

/** A scope's config without the defaults that its callers declare. It may hold `Setting`s. */
export function ownConfig(scope: Scope): Config {
  const config = { ...scope.config };
  for (const [name, { value }] of scope.parameters) config[name] = value;
  return config;
}

/** What the `param()` calls of a scope's callers add to its config. */
export function inheritedConfig(scope: Scope): Config {
  const config: Record<string, unknown> = {};
  for (let caller = scope.caller; caller; caller = caller.caller) {
    for (const [name, { value }] of caller.parameters) {
      if (!scope.parameters.has(name) && scope.config[name] === caller.config[name]) config[name] ??= value;
    }
  }
  return config;
}

export function configOf(scope: Scope): Config {
  return plain({ ...ownConfig(scope), ...inheritedConfig(scope) }) as Config;
}
