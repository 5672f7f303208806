import { assert, assertEquals } from "@std/assert";
import { dirname, join } from "@std/path";
import { includes, ROOT, test } from "./support/project.ts";

/** Each may import only from itself and from those after it. */
const LAYERS = [
  "commands",
  "watch",
  "project",
  "api",
  "report",
  "core",
  "process",
  "imports",
  "graph",
  "shell",
  "util",
];

const CORE = ["run", "runners", "decide", "workspace", "store", "disk"];

function layerOf(file) {
  return CORE.includes(file.split("/")[1]) ? "core" : file.split("/")[1];
}

function* filesIn(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(`${ROOT}/${folder}`)) {
    yield* isDirectory ? filesIn(`${folder}/${name}`) : [`${folder}/${name}`];
  }
}

function importsOf(file) {
  const text = Deno.readTextFileSync(`${ROOT}/${file}`);
  return Array.from(
    text.matchAll(/(?:from |import\(?\s*)"(\.\.?\/[^"]+\.ts)"/g),
    ([, path]) => join(dirname(file), path),
  );
}

Deno.test("imports point down the layers, and flow/sql uses only the public API and extension.ts", () => {
  for (const file of filesIn("lib")) {
    const layer = layerOf(file);
    for (const imported of importsOf(file)) {
      const isAllowed = layer === "sql"
        ? ["mod.ts", "lib/api/extension.ts"].includes(imported) || imported.startsWith("lib/sql/")
        : LAYERS.indexOf(layerOf(imported)) >= LAYERS.indexOf(layer) && LAYERS.includes(layer);
      assert(isAllowed, `${file} imports ${imported}`);
    }
  }
});

Deno.test("the graph layer does no I/O, and the engine prints nothing", () => {
  for (const file of [...filesIn("lib/graph"), ...CORE.flatMap((name) => [...filesIn(`lib/${name}`)])]) {
    const forbidden = file.startsWith("lib/graph") ? /Deno\.(?!inspect)|console\./ : /console\.(log|error)\(/;
    assertEquals(forbidden.exec(Deno.readTextFileSync(`${ROOT}/${file}`))?.[0], undefined, file);
  }
});

test("the types accept right buildfiles and refuse wrong ones, from the source and as shipped", async (p) => {
  await p.shell(
    `cp ${ROOT}/tests/fixtures/typed_buildfile.ts buildfile.ts; cd ${ROOT}; deno check tests/fixtures/typed_buildfile.ts`,
  );
  includes((await p.flow("check")).out, "ok types");
});
