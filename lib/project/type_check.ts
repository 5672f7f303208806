import { stripAnsiCode } from "@std/fmt/colors";
import { toFileUrl } from "@std/path";
import { isOnPath } from "../process/shell.ts";
import { decode } from "../util/bytes.ts";
import { displayPath } from "../util/places.ts";
import { shippedFile } from "./self.ts";

const TYPED = { "flow": "flow.d.ts", "flow/sql": "sql.d.ts" };

/** Deno's complaints about some modules: "" for none, and undefined where there is no Deno to ask. */
export async function checkTypes(modules: readonly string[]): Promise<string | undefined> {
  const deno = !Deno.build.standalone ? Deno.execPath() : isOnPath("deno") ? "deno" : undefined;
  if (!deno) return undefined;
  // Copied out, since another process cannot read what is inside a compiled binary.
  const folder = Deno.makeTempDirSync({ prefix: "flow-" });
  try {
    const { imports } = JSON.parse(Deno.readTextFileSync(shippedFile("import_map.json")));
    Deno.writeTextFileSync(`${folder}/untyped.js`, "");
    const lines = [];
    for (const name of Object.keys(imports)) {
      const file = TYPED[name as keyof typeof TYPED];
      if (file) Deno.writeTextFileSync(`${folder}/${file}`, Deno.readTextFileSync(shippedFile(`${file}.txt`)));
      else lines.push(`declare module ${JSON.stringify(name)};`);
      imports[name] = toFileUrl(`${folder}/${file ?? "untyped.js"}`).href;
    }
    Deno.writeTextFileSync(`${folder}/std.d.ts`, lines.join("\n"));
    Deno.writeTextFileSync(`${folder}/import_map.json`, JSON.stringify({ imports }));
    const options = [
      "--quiet",
      "--no-lock",
      "--no-config",
      "--node-modules-dir=manual",
      `--import-map=${folder}/import_map.json`,
    ];
    const { success, stderr } = await new Deno.Command(deno, {
      args: ["check", ...options, `${folder}/std.d.ts`, ...modules],
    }).output();
    const text = stripAnsiCode(decode(stderr)).replace(/file:\/\/[^\s:]+/g, displayPath).replace(
      /\n+error: Type checking failed[^]*/,
      "",
    );
    return success ? "" : text.trim() || "deno check failed";
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}
