// Makes dist/: the JavaScript that every install runs, its import map, and its types.
import { join } from "@std/path";
import { CARRIED, fileOf } from "./carried.ts";
import { declarationsOf } from "./declarations.ts";
import { deno, ROOT, run } from "./tools.ts";

const START = "./lib/commands/start.ts";
const EARLY = "./lib/commands/early.ts";
const SET_UP_SCRIPT = 'import "./lib/project/script.ts";';

/**
 * These share their code. cli.js and early.js stand alone, to be loaded before the rest. Setting up for a script takes
 * a top-level await, which `require()` refuses and QuickJS can hang on, so there are entries without it.
 */
const ENTRIES = {
  "start": `import "${START}";`,
  "mod": `${SET_UP_SCRIPT} export * from "./mod.ts";`,
  "sql": `${SET_UP_SCRIPT} export * from "./sql.ts";`,
  "mod_sync": 'export * from "./mod.ts";',
  "sql_sync": 'export * from "./sql.ts";',
};

/** What `flow run` loads. */
const CORE = ["lib/commands/main.ts", "lib/process/observe/support.ts", "mod.ts"];

function filesIn(folder: string, ending: string): string[] {
  return Array.from(Deno.readDirSync(folder)).flatMap(({ name, isDirectory }) =>
    isDirectory ? filesIn(`${folder}/${name}`, ending) : name.endsWith(ending) ? [`${folder}/${name}`] : []
  );
}

function rewrite(path: string, change: (text: string) => string): void {
  Deno.writeTextFileSync(path, change(Deno.readTextFileSync(path)));
}

/**
 * Each file costs Deno about a millisecond to load, and the bundler makes one for each set of entry points that share
 * some code. Once every entry point imports all of the core, the core is one file.
 */
function uniteCore(source: string, entries: readonly string[]): void {
  const lazy = filesIn(`${source}/lib`, ".ts").flatMap((file) =>
    Array.from(Deno.readTextFileSync(file).matchAll(/\bimport\("(\.[^"]+)"\)/g), ([, path]) => join(file, "..", path!))
  );
  Deno.writeTextFileSync(`${source}/core.ts`, CORE.map((path) => `import "./${path}";\n`).join(""));
  for (const file of new Set([...lazy, ...entries])) {
    rewrite(file, (text) => `${text}\nimport ${JSON.stringify(`${source}/core.ts`)};\n`);
  }
}

async function bundleFlow(scratch: string, dist: string): Promise<void> {
  await run("cp", ["-R", "lib", "mod.ts", "sql.ts", "package.json", scratch]);
  rewrite(`${scratch}/mod.ts`, (text) => text.replace(SET_UP_SCRIPT, ""));
  const entries = Object.entries(ENTRIES).map(([name, text]) => {
    Deno.writeTextFileSync(`${scratch}/${name}.js`, text);
    return `${scratch}/${name}.js`;
  });
  uniteCore(scratch, entries);
  await deno("bundle", "--quiet", "--code-splitting", "--outdir", dist, ...entries);
  await deno("bundle", "--quiet", "--external", START, "--external", EARLY, "--output", `${dist}/cli.js`, "cli.ts");
  await deno("bundle", "--quiet", "--output", `${dist}/early.js`, EARLY);
  rewrite(`${dist}/cli.js`, (text) => text.replace(START, "./start.js").replace(EARLY, "./early.js"));
  // Deno reads and parses at start-up all that an import() with a literal could load.
  for (const file of filesIn(dist, ".js")) {
    rewrite(file, (text) => text.replace(/\bimport\(("[^"]+")\)/g, "import(String($1))"));
  }
}

/** Apart from flow, whose own copy holds only what it uses. Returns their part of the import map. */
async function bundleCarried(scratch: string, dist: string): Promise<Record<string, string>> {
  for (const name of CARRIED) Deno.writeTextFileSync(`${scratch}/${fileOf(name)}.ts`, `export * from "@std/${name}";`);
  await deno("bundle", "--quiet", "--outdir", dist, ...CARRIED.map((name) => `${scratch}/${fileOf(name)}.ts`));
  return Object.fromEntries(CARRIED.map((name) => [`@std/${name}`, `./${fileOf(name)}.js`]));
}

Deno.chdir(ROOT);
// A fixed name, since the bundler's file names depend on it.
const scratch = `${ROOT}/.bundle`;
await Deno.remove(scratch, { recursive: true }).catch(() => {});
Deno.mkdirSync(scratch);
try {
  const dist = `${scratch}/dist`;
  await bundleFlow(scratch, dist);
  // A program of its own, which starts sooner without the rest.
  await deno("bundle", "--quiet", "--output", `${dist}/tracer.js`, "lib/process/observe/tracer.ts");
  const imports = { "flow": "./mod.js", "flow/sql": "./sql.js", ...await bundleCarried(scratch, dist) };
  Deno.writeTextFileSync(`${dist}/import_map.json`, `${JSON.stringify({ imports }, null, 2)}\n`);

  // The copies that end in .txt are for flow itself to read: a compiled binary would not keep a .d.ts as it is.
  for (const [name, text] of Object.entries(await declarationsOf())) {
    if (name === "flow.d.ts" || name === "sql.d.ts") Deno.writeTextFileSync(`${dist}/${name}`, text);
    Deno.writeTextFileSync(`${dist}/${name}.txt`, text);
  }
  await Deno.remove("dist", { recursive: true }).catch(() => {});
  Deno.renameSync(dist, "dist");
} finally {
  Deno.removeSync(scratch, { recursive: true });
}
