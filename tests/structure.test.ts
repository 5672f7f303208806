import { assert, assertEquals } from "@std/assert";
import { dirname, join } from "@std/path";
import { includes, ROOT, test } from "./support/project.ts";

const CORE = ["run", "runners", "decide", "workspace", "store", "disk"];

/** Each may import only from itself and from those after it. */
const LAYERS = [
  "commands",
  "shortcut",
  "watch",
  "ninja",
  "project",
  "ninja",
  "api",
  "report",
  ...CORE,
  "process",
  "imports",
  "graph",
  "shell",
  "util",
];

function layerOf(file) {
  return file.split("/")[1];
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

Deno.test("no file of the core imports itself by way of others", () => {
  const cleared = new Set();
  const visit = (file, trail) => {
    assert(!trail.includes(file), `a circle of imports: ${[...trail.slice(trail.indexOf(file)), file].join(" → ")}`);
    if (cleared.has(file) || !CORE.includes(layerOf(file))) return;
    for (const imported of importsOf(file)) visit(imported, [...trail, file]);
    cleared.add(file);
  };
  for (const name of CORE) for (const file of filesIn(`lib/${name}`)) visit(file, []);
});

Deno.test("only the workspace removes or replaces a file of the user's", () => {
  const changes = /Deno\.(remove|rename|copyFile|symlink|link|truncate|write(Text)?File|create)(Sync)?\(/;
  // The store keeps to .flowcache, and copies a blob only to a path where nothing is.
  for (const name of [...CORE.filter((name) => name !== "workspace" && name !== "store"), "api", "graph", "watch"]) {
    for (const file of filesIn(`lib/${name}`)) {
      assertEquals(changes.exec(Deno.readTextFileSync(`${ROOT}/${file}`))?.[0], undefined, file);
    }
  }
  for (const file of filesIn("lib/store")) {
    assertEquals(
      /(remove\w*|rename\w*)\([^)]*disk\.absolute/.exec(Deno.readTextFileSync(`${ROOT}/${file}`)),
      null,
      file,
    );
  }
});

test("the types accept right buildfiles and refuse wrong ones, from the source and as shipped", async (p) => {
  await p.shell(
    `cp ${ROOT}/tests/fixtures/typed_buildfile.ts buildfile.ts; cd ${ROOT}; deno check tests/fixtures/typed_buildfile.ts`,
  );
  includes((await p.flow("check")).out, "ok types");
});
