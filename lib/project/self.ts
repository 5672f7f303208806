import { dirname, fromFileUrl, toFileUrl } from "@std/path";
import { runtimeFlags } from "./runtime_flags.ts";

const isBundled = !import.meta.url.endsWith(".ts");

/** A file that ships beside the bundle. From the source, `deno task bundle` must have made it. */
export function shippedFile(name: string): string {
  return fromFileUrl(new URL(isBundled ? name : `../../dist/${name}`, import.meta.url));
}

/** The program and arguments that start this flow again. */
export function selfCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  const config = fromFileUrl(new URL("../../deno.json", import.meta.url));
  const entry = isBundled ? shippedFile("cli.js") : Deno.mainModule;
  const flags = isBundled ? runtimeFlags(dirname(entry)) : ["-A", `--config=${config}`];
  return [Deno.execPath(), "run", "--quiet", ...flags, entry];
}

/** The URL of "flow", "flow/sql" and each carried `@std` module. */
export function ownImports(): Record<string, string> {
  const map = toFileUrl(shippedFile("import_map.json"));
  const entries = Object.entries<string>(JSON.parse(Deno.readTextFileSync(map)).imports);
  return Object.fromEntries(entries.map(([name, path]) => [name, new URL(path, map).href]));
}

/** The declarations of "flow", "flow/sql" and the carried `@std` packages, as one file that needs no other. */
export function editorTypes(): string {
  return Deno.readTextFileSync(shippedFile("flow-env.d.ts.txt"));
}
