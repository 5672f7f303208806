// Warnings about a buildfile that works, but likely not as its author meant.
import { warningLine } from "../report/errors.ts";
import { print } from "../report/streams.ts";
import { isRecord } from "../util/collections.ts";
import { placeOf } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";
import { program } from "./program.ts";

const warned = new Set<unknown>();

export interface Warning {
  /** One warning is given for each topic, however often a builder runs. By default it is `problem`. */
  readonly topic?: unknown;
  readonly problem: string;
  /** What to write instead. */
  readonly advice: string;
  /** By default, where the buildfile's code is now. */
  readonly site?: Error;
}

export function warn({ problem, advice, topic = problem, site }: Warning): void {
  if (program.isSurveying || warned.has(topic)) return;
  warned.add(topic);
  const place = placeOf(site ?? new Error());
  print(warningLine(`${problem}${place && `\n  ${place}`}\n${advice}`), "stderr");
}

/** `flow run` checks no types, so a misspelled option would pass unseen. */
export function checkKeys(options: unknown, where: string, known: readonly string[], advise?: (key: string) => string) {
  for (const key of isRecord(options) ? Object.keys(options) : []) {
    if (known.includes(key)) continue;
    const advice = didYouMean(key, known, advise?.(key) ?? `Its options are: ${known.join(", ")}.`).trim();
    warn({ problem: `${where} has no option ${key}, so that is ignored`, advice });
  }
}
