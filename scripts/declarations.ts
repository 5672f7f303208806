// Gathers the declarations that an entry point exports, and those that they mention, into one file.
// `deno bundle --declaration` would, but it leaves imports of inner modules dangling.
import { dirname, join } from "@std/path";
import ts from "typescript";
import { remember } from "../lib/util/collections.ts";
import { CARRIED, declarationsOfCarried, fileOf } from "./carried.ts";
import { ROOT } from "./tools.ts";

interface Module {
  /** The text of each name's declarations, with their comments. */
  readonly declared: Map<string, string>;
  /** The module that each imported or re-exported name comes from. */
  readonly origins: Map<string, string>;
}

const modules = new Map<string, Module>();

function readModule(path: string): Module {
  const text = ts.transpileDeclaration(Deno.readTextFileSync(path), { fileName: path }).outputText;
  const module: Module = { declared: new Map(), origins: new Map() };
  for (const [, names, from] of text.matchAll(/^(?:import|export)(?: type)? \{([^}]*)\} from "(\.[^"]+)"/gm)) {
    for (const name of names!.split(",")) {
      module.origins.set(name.replace("type ", "").trim(), join(dirname(path), from!));
    }
  }
  const declaration =
    /^(\/\*\*(?:(?!\*\/)[^])*\*\/\n)?(?:export )?(?:declare )?((?:abstract )?(?:class|function|const|interface|type) (\w+).*\n(?:[ }].*\n)*)/gm;
  for (const [, comment = "", body, name] of text.matchAll(declaration)) {
    module.declared.set(name!, `${module.declared.get(name!) ?? ""}${comment}\0${body}`);
  }
  return module;
}

/** Names from outside `within` are imported from "flow". */
function rollUp(entry: string, within: (path: string) => boolean): string {
  const exported = readModule(entry).origins;
  const texts = new Map<string, string>();
  const imported = new Set<string>();
  const visit = (name: string, path: string): void => {
    if (!within(path)) return void imported.add(name);
    const { declared, origins } = remember(modules, path, readModule);
    const text = declared.get(name);
    if (text === undefined) return origins.has(name) ? visit(name, origins.get(name)!) : undefined;
    if (texts.has(name)) return;
    texts.set(name, text.replaceAll("\0", exported.has(name) ? "export declare " : "declare "));
    for (const [word] of text.replace(/\/\*[^]*?\*\//g, "").matchAll(/\b[A-Z]\w*/g)) visit(word, path);
  };
  for (const name of exported.keys()) visit(name, entry);
  const imports = imported.size > 0 ? `import type { ${[...imported].join(", ")} } from "flow";\n` : "";
  return `${imports}${[...texts.values()].join("\n")}export {};\n`;
}

/** The type files of the package, by name. */
export async function declarationsOf(): Promise<Record<string, string>> {
  const carried = await Promise.all(CARRIED.map(async (name) => ({ name, text: await declarationsOfCarried(name) })));
  const flow = rollUp(`${ROOT}/mod.ts`, () => true);
  const sql = rollUp(`${ROOT}/sql.ts`, (path) => !path.endsWith("/mod.ts"));
  const ambient = (name: string, text: string) =>
    `declare module "${name}" {\n${text.replace(/^(export )?declare /gm, "$1").replace(/^(?=.)/gm, "  ")}}\n`;
  return {
    "flow.d.ts": flow,
    "sql.d.ts": sql,
    ...Object.fromEntries(carried.map(({ name, text }) => [`${fileOf(name)}.d.ts`, text])),
    "flow-env.d.ts": [
      "// Types for your editor, from `flow init`. To update them, delete this file and run that again.\n",
      "// deno-lint-ignore-file\n// deno-fmt-ignore-file\n",
      ambient("flow", flow),
      ambient("flow/sql", sql),
      ...carried.map(({ name, text }) => ambient(`@std/${name}`, text)),
    ].join("\n"),
  };
}
