// Checks the buildfile's types with `deno check`, under the settings that it was loaded with.
import { stripAnsiCode } from "@std/fmt/colors";
import { basename, toFileUrl } from "@std/path";
import { loading } from "../imports/resolver.ts";
import { isOnPath } from "../process/shell.ts";
import { decode } from "../util/bytes.ts";
import { displayPath } from "../util/places.ts";
import { mapWithFlow, writeSettings } from "./restart.ts";
import { ownImports, shippedFile } from "./self.ts";

/** `errors` is "" where there are none. */
export type TypeVerdict = { errors: string } | { uncheckedBecause: string };

/** Copies flow's types out, since another process cannot read what is inside a compiled binary. Gives the flags. */
function writeTypes(folder: string, modules: readonly string[]): string[] {
  const write = (name: string, text: string) => {
    Deno.writeTextFileSync(`${folder}/${name}`, text);
    return toFileUrl(`${folder}/${name}`).href;
  };
  const typed = Object.entries(ownImports()).map(([specifier, url]) => {
    const name = `${specifier.startsWith("flow") ? basename(specifier) : basename(url, ".js")}.d.ts`;
    return [specifier, write(name, Deno.readTextFileSync(shippedFile(`${name}.txt`)))];
  });
  const project = loading.resolver?.project;
  const map = mapWithFlow(project, Object.fromEntries(typed));
  // The editor's file may be from an older flow, and would hide the types of the project's own @std.
  for (const path of modules) map.imports[new URL("flow-env.d.ts", toFileUrl(path)).href] = write("none.d.ts", "");
  return writeSettings(folder, project, map);
}

export async function checkTypes(modules: readonly string[]): Promise<TypeVerdict> {
  const deno = !Deno.build.standalone ? Deno.execPath() : isOnPath("deno") ? "deno" : undefined;
  if (!deno) return { uncheckedBecause: "there is no deno on PATH" };
  const folder = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "flow-" }));
  const check = async (flags: readonly string[], files = modules): Promise<string> => {
    const { success, stderr } = await new Deno.Command(deno, { args: ["check", ...flags, ...files] }).output();
    const text = stripAnsiCode(decode(stderr));
    // Deno passes over the files that deno.json excludes, but not over what another file imports.
    if (files === modules && text.includes("No matching files")) {
      Deno.writeTextFileSync(`${folder}/all.ts`, modules.map((path) => `import "${toFileUrl(path)}";`).join(""));
      return await check(flags, [`${folder}/all.ts`]);
    }
    const errors = text.replace(/^(Check|Download|Initialize) .*\n|\n+error: Type checking failed[^]*/gm, "");
    return success ? "" : errors.replace(/file:\/\/[^\s:]+/g, displayPath).trim() || "deno check failed";
  };
  try {
    const flags = writeTypes(folder, modules);
    const errors = await check(flags);
    if (!errors.includes("npm:@types/node")) return { errors };
    // Deno uses its own types for `node:` modules only where it uses no node_modules.
    const second = await check([...flags.filter((flag) => !flag.startsWith("--node-mod")), "--node-modules-dir=none"]);
    return /not a dependency|npm package/.test(second)
      ? { uncheckedBecause: "the project lacks the package @types/node" }
      : { errors: second };
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}
