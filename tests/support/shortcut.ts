// Tells a run that the stored list answered from a full one: only a full run signs the lock.
import { until } from "./project.ts";

export async function tryShortcut(p, line = "run", options = {}) {
  const lock = `${options.root ?? "."}/.flowcache/lock`;
  const before = p.has(lock) && p.read(lock);
  const result = await p.flow(line, options);
  return Object.assign(result, { isShortcut: p.read(lock) === before });
}

/** Runs until the files are old enough for the list to answer. */
export async function untilShortcut(p, line, options) {
  let result;
  await until(async () => (result = await tryShortcut(p, line, options)).isShortcut, "the shortcut to answer");
  return result;
}
