import { stripAnsiCode } from "@std/fmt/colors";
import { toFileUrl } from "@std/path";
import { isOnPath } from "../process/shell.ts";
import { decode } from "../util/bytes.ts";
import { displayPath } from "../util/places.ts";
import { shippedFile } from "./self.ts";

/** `errors` is "" where there are none. */
export type TypeVerdict = { errors: string } | { uncheckedBecause: string };

const TYPED: Record<string, string> = { "flow": "flow.d.ts", "flow/sql": "sql.d.ts" };

/** Copies flow's types out, since another process cannot read what is inside a compiled binary. */
function writeTypes(folder: string): void {
  const { imports } = JSON.parse(Deno.readTextFileSync(shippedFile("import_map.json")));
  const names = Object.keys(imports);
  for (const name of names) imports[name] = toFileUrl(`${folder}/${TYPED[name] ?? "untyped.js"}`).href;
  const files = {
    ...Object.fromEntries(
      Object.values(TYPED).map((file) => [file, Deno.readTextFileSync(shippedFile(`${file}.txt`))]),
    ),
    "untyped.js": "",
    "untyped.d.ts": names.filter((name) => !TYPED[name]).map((name) => `declare module "${name}";\n`).join(""),
    "import_map.json": JSON.stringify({ imports }),
  };
  for (const [name, text] of Object.entries(files)) Deno.writeTextFileSync(`${folder}/${name}`, text);
}

export async function checkTypes(modules: readonly string[]): Promise<TypeVerdict> {
  const deno = !Deno.build.standalone ? Deno.execPath() : isOnPath("deno") ? "deno" : undefined;
  if (!deno) return { uncheckedBecause: "there is no deno on PATH" };
  const folder = Deno.makeTempDirSync({ prefix: "flow-" });
  const check = async (packages: "manual" | "none") => {
    const options = [
      "--quiet",
      "--no-lock",
      "--no-config",
      `--node-modules-dir=${packages}`,
      `--import-map=${folder}/import_map.json`,
    ];
    const { success, stderr } = await new Deno.Command(deno, {
      args: ["check", ...options, `${folder}/untyped.d.ts`, ...modules],
    }).output();
    const text = stripAnsiCode(decode(stderr)).replace(/file:\/\/[^\s:]+/g, displayPath).replace(
      /\n+error: Type checking failed[^]*/,
      "",
    );
    return success ? "" : text.trim() || "deno check failed";
  };
  try {
    writeTypes(folder);
    const errors = await check("manual");
    if (!errors.includes("npm:@types/node")) return { errors };
    // Deno uses its own types for `node:` modules only where it uses no node_modules.
    const second = await check("none");
    return second.includes("not a dependency")
      ? { uncheckedBecause: "the project lacks the package @types/node" }
      : { errors: second };
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}
