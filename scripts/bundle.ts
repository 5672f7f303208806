// Makes dist/: the JavaScript that every install runs, its import map, and its types.
import { declarationsOf } from "./declarations.ts";
import { deno, ROOT } from "./tools.ts";

/** What a buildfile can import with no set-up, by the entry point that serves it. */
const CARRIED = ["assert", "cli/parse-args", "fmt/bytes", "fmt/colors", "fmt/duration", "path", "yaml"];

Deno.chdir(ROOT);
const scratch = Deno.makeTempDirSync({ dir: ROOT, prefix: ".bundle-" });
try {
  const imports: Record<string, string> = { "flow": "./mod.js", "flow/sql": "./sql.js" };
  const entries = {
    cli: 'import "../cli.ts";',
    mod: 'export * from "../mod.ts";',
    sql: 'export * from "../sql.ts";',
  } as Record<string, string>;
  for (const name of CARRIED) {
    const entry = `std_${name.replace(/\W/g, "_")}`;
    entries[entry] = `export * from "@std/${name}";`;
    imports[`@std/${name}`] = `./${entry}.js`;
  }
  for (const [name, text] of Object.entries(entries)) Deno.writeTextFileSync(`${scratch}/${name}.ts`, text);
  const dist = `${scratch}/dist`;
  await deno(
    "bundle",
    "--quiet",
    "--code-splitting",
    "--outdir",
    dist,
    ...Object.keys(entries).map((name) => `${scratch}/${name}.ts`),
  );
  Deno.writeTextFileSync(`${dist}/import_map.json`, `${JSON.stringify({ imports }, null, 2)}\n`);

  // The copies that end in .txt are for flow itself to read: a compiled binary would not keep a .d.ts as it is.
  for (const [name, text] of Object.entries(declarationsOf(CARRIED))) {
    if (name !== "flow-env.d.ts") Deno.writeTextFileSync(`${dist}/${name}`, text);
    Deno.writeTextFileSync(`${dist}/${name}.txt`, text);
  }
  await Deno.remove("dist", { recursive: true }).catch(() => {});
  Deno.renameSync(dist, "dist");
} finally {
  Deno.removeSync(scratch, { recursive: true });
}
