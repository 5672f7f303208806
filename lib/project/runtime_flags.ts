/** The flags of Deno under which the bundle in a folder runs. bin/flow repeats them. */
export function runtimeFlags(dist: string): string[] {
  return [
    "-A",
    // The project's own lock file and deno.json are not flow's, but its node_modules is for the buildfile.
    "--no-lock",
    "--no-config",
    "--node-modules-dir=manual",
    // A small nursery is used again and again. Touching the pages of a large one costs a big graph a quarter more.
    // Deno caches only what V8 compiles up front. With all of it cached, a short run takes a fifth less.
    "--v8-flags=--max-semi-space-size=2,--no-lazy",
    `--import-map=${dist}/import_map.json`,
  ];
}
