// The flags of Deno under which flow runs.

/** What does not depend on the project. */
export const BASE_FLAGS = [
  "-A",
  // A small nursery is used again and again. Touching the pages of a large one costs a big graph a quarter more.
  // What a run allocates mostly lives to its end, so an early collection of the old space finds nothing.
  // Deno caches only what V8 compiles up front. With all of it cached, a short run takes a fifth less.
  "--v8-flags=--max-semi-space-size=2,--initial-old-space-size=48,--no-lazy",
];

/** Until flow knows the project, no deno.json counts, but a buildfile finds the packages in its node_modules. */
export const NO_CONFIG = ["--no-config", "--node-modules-dir=manual"];

/** The flags with which the bundle in a folder is first started. bin/flow repeats them. */
export function runtimeFlags(dist: string): string[] {
  return [...BASE_FLAGS, "--no-lock", ...NO_CONFIG, `--import-map=${dist}/import_map.json`];
}
