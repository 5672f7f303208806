// What flow learns of code in its own process. The hooks change the runtime, so each test has a process of its own.
import { assertEquals } from "@std/assert";
import { ROOT, test, ts } from "./support/project.ts";

const FILES = { a: "", b: "", c: "", "d/e/f": "", log: "" };

/** Runs the code as a module. Gives what was recorded, and what the runtime's own audit has seen it ask for. */
async function record(p, code, files = FILES) {
  p.write({ ...files, "code.js": code });
  Deno.writeTextFileSync(
    `${p.home}/main.js`,
    `import { recordInto, recordNodeToo } from "${ROOT}/lib/process/observe/hooks.ts";
     import { Recording } from "${ROOT}/lib/process/observe/recording.ts";
     const recording = new Recording();
     recordNodeToo();
     recordInto(() => recording);
     await import("${p.path("code.js")}");
     const { accesses, variables, workers, hasListedVariables } = recording;
     console.log(JSON.stringify({ accesses: [...accesses], variables: [...variables.keys()], workers: [...workers], hasListedVariables }));`,
  );
  const env = { DENO_AUDIT_PERMISSIONS: `${p.home}/audit` };
  const out = await p.shell(`${Deno.execPath()} run -A --config=${ROOT}/deno.json ../main.js`, { env });
  const { accesses, ...rest } = JSON.parse(out);
  const inside = (path) => path.replace(`${p.dir}/`, "");
  const seen = Object.fromEntries(accesses.map(([path, { isRead, isLookedUp, isListed, write }]) => [
    inside(path),
    [isRead && "read", isListed && "listed", isLookedUp && !isRead && !isListed && !write && "looked", write]
      .filter(Boolean).join(" "),
  ]));
  const audited = Deno.readTextFileSync(env.DENO_AUDIT_PERMISSIONS).trim().split("\n").map((line) => JSON.parse(line))
    .filter(({ permission, value }) => permission === "read" && value && inside(value) in files)
    .map(({ value }) => inside(value));
  assertEquals(audited.filter((path) => !(path in seen)), []);
  return { seen, ...rest };
}

test("files, listings and writes through Deno are recorded", async (p) => {
  const { seen } = await record(
    p,
    `await Deno.readTextFile("a"); Deno.openSync(new URL("b", import.meta.url)).close(); Deno.statSync("c");
     await Deno.readFile("none").catch(() => {}); await Array.fromAsync(Deno.readDir("d"));
     Deno.writeTextFileSync("new", ""); Deno.readTextFileSync("new"); await Deno.writeTextFile("log", "", { append: true });`,
  );
  assertEquals(seen, { a: "read", b: "read", c: "looked", none: "looked", d: "listed", new: "replace", log: "edit" });
});

test("every way to import node:fs is recorded, and works as before", async (p) => {
  const { seen } = await record(
    p,
    `import { createReadStream, existsSync, exists, globSync, readFileSync, realpathSync } from "node:fs";
     import { readFile } from "node:fs/promises";
     import { createRequire } from "node:module";
     import { promisify } from "node:util";
     readFileSync("a"); await readFile("b"); await createReadStream("c").toArray(); existsSync("none");
     createRequire(import.meta.url)("fs").openSync("log", "r+"); globSync("d/**/*");
     realpathSync.native("."); if (await promisify(exists)("a") !== true) throw new Error("promisify");`,
  );
  const { a, b, c, none, log, d, "d/e": e } = seen;
  assertEquals([a, b, c, none, log, d, e], ["read", "read", "read", "looked", "read edit", "listed", "listed"]);
});

test("variables count by name, and all of them only where the project's own code goes through them", async (p) => {
  const named = await record(
    p,
    `import "./node_modules/debug/index.js";
     Deno.env.get("A"); process.env.B; "C" in process.env; const { D } = Deno.env.toObject();
     Deno.env.set("E", "1"); process.env.E;`,
    { "node_modules/debug/index.js": "export const all = { ...process.env }; await 0; process.env.DEBUG;" },
  );
  assertEquals([named.variables, named.hasListedVariables], [["DEBUG", "A", "B", "C", "D"], false]);
  for (const code of ["({ ...process.env })", "Object.entries(Deno.env.toObject())"]) {
    assertEquals((await record(p, code)).hasListedVariables, true);
  }
});

test("a Worker's module is recorded", async (p) => {
  const code = `const w = new Worker(import.meta.resolve("./w.js"), { type: "module" });
    if (!(w instanceof Worker)) throw new Error("instanceof");
    await new Promise((done) => w.onmessage = done); w.terminate();`;
  assertEquals((await record(p, code, { "w.js": "postMessage(1)" })).workers, [p.path("w.js")]);
});

for (const path of ['"link/../v"', 'Deno.realPathSync("link") + "/../v"']) {
  test(`a function step that reads ${path} follows the file that it got, and each link`, async (p) => {
    p.build(ts`step("copy", () => Deno.writeTextFileSync("out", Deno.readTextFileSync(${path})))().outputs("out");`, {
      "a/e/keep": "",
      "a/v": "one",
      "b/e/keep": "",
      "b/v": "three",
    });
    const changes = { one: "ln -s a/e next; ln -s next link", two: "printf two > a/v", three: "ln -sfn b/e next" };
    for (const [text, change] of Object.entries(changes)) {
      await p.shell(change);
      await p.flow("run");
      assertEquals(p.read("out"), text);
    }
  });
}
