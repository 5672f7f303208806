// Projects whose one function step writes out the `value` that value.ts exports.
import { assertEquals } from "@std/assert";

export const json = JSON.stringify;
export const exporting = (value) => `export const value = ${json(value)};`;
export const passingOn = (specifier) => `export { value } from "${specifier}";`;

export function writeValue(p, files) {
  p.buildfile(
    `import { value } from "./value.ts";
    export const build = graph(() => step("write", () => Deno.writeTextFileSync("out", value))().outputs("out"));`,
    { "script.ts": 'import { value } from "./value.ts"; console.log(value);', ...files },
  );
}

export async function underDenoRun(p) {
  return (await p.shell("deno run -A --quiet script.ts")).trim();
}

/** Checks that the step runs, with no warning, and gets this value. */
export async function builds(p, expected, options) {
  const { err } = await p.runs(["out"], "", options);
  assertEquals([p.read("out"), err], [expected, ""]);
}

/** Projects that need nothing fetched. Each holds "right" once in `edited`, and value.ts leads there. */
export const LOCAL_PROJECTS = {
  "imports": {
    "deno.json": json({ imports: { "@/": "./src/", "b": "./src/b.ts" } }),
    "value.ts": passingOn("@/a.ts"),
    "src/a.ts": passingOn("b"),
    edited: "src/b.ts",
  },
  "scopes": {
    "deno.json": json({ imports: { "x": "./wrong.ts" }, scopes: { "./old/": { "x": "./x.ts" } } }),
    "value.ts": passingOn("./old/a.ts"),
    "old/a.ts": passingOn("x"),
    "wrong.ts": exporting("wrong"),
    edited: "x.ts",
  },
  "a mapping of one file to another": {
    "deno.json": json({ imports: { "./wrong.ts": "./x.ts" } }),
    "value.ts": passingOn("./wrong.ts"),
    "wrong.ts": exporting("wrong"),
    edited: "x.ts",
  },
  "a mapping of the root": {
    "deno.json": json({ imports: { "/": "./", "./": "./" } }),
    "value.ts": passingOn("/src/x.ts"),
    edited: "src/x.ts",
  },
  "deno.jsonc in a folder above": {
    "../deno.jsonc": '// Shared.\r\n{ "imports": { /* all */ "x": "./shared/x.ts", }, }\r\n',
    "value.ts": passingOn("x"),
    edited: "../shared/x.ts",
  },
  "importMap": {
    "deno.json": json({ importMap: "maps/map.json" }),
    "maps/map.json": json({ imports: { "x": "./x.ts" } }),
    "value.ts": passingOn("x"),
    edited: "maps/x.ts",
  },
  "a workspace's members": {
    "deno.json": json({ workspace: ["packages/*"], imports: { "x": "./wrong.ts", "flow": "./wrong.ts" } }),
    "packages/a/deno.json": json({ name: "@shop/a", exports: { "./sub": "./sub.ts" } }),
    "packages/a/sub.ts": passingOn("jsr:@shop/b@^1.2"),
    "packages/b/deno.json": json({ name: "@shop/b", version: "1.3.0", exports: "./b.ts", imports: { x: "./x.ts" } }),
    "packages/b/b.ts": passingOn("x"),
    "value.ts": passingOn("@shop/a/sub"),
    "wrong.ts": exporting("wrong"),
    edited: "packages/b/x.ts",
  },
  "a root that is a member": {
    "../deno.json": json({ workspace: { members: ["./project", "./lib"] }, imports: { "x": "./x.ts" } }),
    "deno.json": json({ imports: { "own": "./own.ts", "flow": "./wrong.ts" } }),
    "../lib/deno.json": json({ name: "@shop/lib", exports: "./mod.ts" }),
    "../lib/mod.ts": passingOn("x"),
    "own.ts": passingOn("@shop/lib"),
    "value.ts": passingOn("own"),
    edited: "../x.ts",
  },
  "members with a package.json": {
    "../deno.json": json({ workspace: ["project", "lib"] }),
    "package.json": "{}",
    "../lib/package.json": json({ name: "lib", version: "1.0.0", type: "module", exports: { import: "./x.js" } }),
    "value.ts": passingOn("lib"),
    edited: "../lib/x.js",
  },
  "links": {
    "deno.json": json({ links: ["../lib"] }),
    "../lib/deno.json": json({ name: "@shop/lib", version: "1.0.0", exports: "./mod.ts", imports: { x: "./x.ts" } }),
    "../lib/mod.ts": passingOn("x"),
    "value.ts": passingOn("jsr:@shop/lib@1"),
    edited: "../lib/x.ts",
  },
  "another project's own map": {
    "deno.json": json({ imports: { lib: "../lib/mod.ts" } }),
    "../lib/deno.json": json({ imports: { x: "./x.ts" } }),
    "../lib/mod.ts": passingOn("x"),
    "value.ts": passingOn("lib"),
    edited: "../lib/x.ts",
  },
  "sloppy imports": {
    "deno.json": json({ unstable: ["sloppy-imports"] }),
    "value.ts": passingOn("./lib"),
    "lib/index.ts": passingOn("./x.js"),
    edited: "lib/x.ts",
  },
  "a JSX runtime": {
    "deno.json": json({
      imports: { "ui/jsx-runtime": "./ui.ts" },
      compilerOptions: { jsx: "react-jsx", jsxImportSource: "ui" },
    }),
    "ui.ts": 'import { value } from "./x.ts"; export const jsx = () => value;',
    "page.tsx": "export const value = <p />;",
    "value.ts": passingOn("./page.tsx"),
    edited: "x.ts",
  },
  "the project's own @std": {
    "deno.json": json({ imports: { "@std/path": "./path.ts", "@std/fmt/": "./fmt/" } }),
    "path.ts": 'import "@std/yaml"; export { value } from "@std/fmt/x.ts";',
    "value.ts": passingOn("@std/path"),
    edited: "fmt/x.ts",
    // A plain script has no carried modules.
    skipsDeno: true,
  },
};
