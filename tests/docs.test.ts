// The manual is true: its code runs and prints what it shows, and its links lead somewhere.
// docs/architecture.md says how to write a block.
import { assert, assertEquals } from "@std/assert";
import { dirname, join } from "@std/path";
import { anchorsOf, blocksOf, linksOf, pageOfComments } from "./support/markdown.ts";
import { includes, Project, ROOT, test } from "./support/project.ts";
import { isAsShown, Reader } from "./support/reader.ts";

const read = (path) => Deno.readTextFileSync(`${ROOT}/${path}`);

function filesIn(folder) {
  return Array.from(Deno.readDirSync(`${ROOT}/${folder}`))
    .flatMap(({ name, isDirectory }) => isDirectory ? filesIn(`${folder}/${name}`) : `${folder}/${name}`).sort();
}

const PAGES = ["README.md", ...filesIn("docs").filter((path) => path.endsWith(".md"))];
const SOURCES = ["mod.ts", "sql.ts", ...filesIn("lib")];
const TOOLS = ["cc", "cmake", "git", "make", "ninja", "npm", "python3"];

/** The blocks that share a project. */
function partsOf(blocks) {
  const parts = [[]];
  for (const block of blocks) block.kind === "new project" ? parts.push([block]) : parts.at(-1).push(block);
  return parts.filter((part) => part.some(({ kind }) => ["file", "session", "script"].includes(kind)));
}

async function follow(path, parts) {
  const differences = [];
  for (const part of parts) {
    await using project = new Project();
    const reader = new Reader(project);
    for (const block of part) await reader.follow(block);
    differences.push(...reader.differences);
  }
  if (Deno.env.get("FLOW_UPDATE_DOCS")) {
    const replace = (page, { shown, printed, end }) => page.slice(0, end - shown.length) + printed + page.slice(end);
    return Deno.writeTextFileSync(`${ROOT}/${path}`, differences.reduceRight(replace, read(path)));
  }
  const report = differences.map(({ line, command, shown, printed }) =>
    `${path}:${line}: $ ${command}\nThe page shows:\n${shown}It printed:\n${printed}`
  );
  assert(report.length === 0, report.join("\n"));
}

for (const path of PAGES) {
  const parts = partsOf(blocksOf(read(path)));
  const code = parts.flat().filter(({ kind }) => kind !== "fragment" && kind !== "not-run").map(({ text }) => text);
  const needs = TOOLS.filter((tool) => new RegExp(`\\b${tool}\\b`).test(code.join("\n")));
  if (parts.length > 0) test(`${path} does what it shows`, () => follow(path, parts), { needs });
}

Deno.test("output that differs from the page is noticed", () => {
  assert(
    isAsShown("ran      b 3ms\nran      a 1.2s\n2 ran in 1.3s\n", "ran      a 5ms\nran      b 9ms\n2 ran in 20ms\n"),
  );
  assert(isAsShown("a\nb\nc d\n", "…\nc …\n"));
  assert(!isAsShown("fresh    a\n", "ran      a 5ms\n"));
  assert(!isAsShown("warning: x\na\n", "a\n"));
  assert(!isAsShown("a b\nc\n", "a …\n"));
});

Deno.test("every code block is run, or is marked as not run", () => {
  const unknown = PAGES.flatMap((path) =>
    blocksOf(read(path)).filter(({ kind }) => !kind).map(({ line }) => `${path}:${line}`)
  );
  assertEquals(unknown, []);
});

/** A module that exports the fragment's builders, or the whole fragment as the body of one. */
function moduleOf(fragment) {
  if (/^import /m.test(fragment)) return fragment;
  const names = (path) =>
    read(path).match(/(?<=^export (?:type )?\{)[^}]*/gm).join(",").replace(/\s+/g, " ").replace(/, ?,/g, ",");
  const imports = `import {${names("mod.ts")}} from "flow"; import {${names("sql.ts")}} from "flow/sql";`;
  if (/^(export|await) /m.test(fragment)) return `${imports}\n${fragment}`;
  return `${imports} export default graph(() => { sh\`:\`;\n${fragment}});`;
}

test("the fragments in the manual and the JSDoc have right types, and their graphs can be built", async (p) => {
  const pages = [
    ...PAGES.map((path) => [path, read(path)]),
    ...SOURCES.map((path) => [path, pageOfComments(read(path))]),
  ];
  const modules = Object.fromEntries(
    pages.flatMap(([path, page]) =>
      blocksOf(page).filter(({ kind }) => kind === "fragment")
        .map(({ line, text }) => [`${path.replaceAll("/", "_")}_${line}.ts`, moduleOf(text)])
    ),
  );
  assert(Object.keys(modules).length > 20);
  p.write({
    ...modules,
    ".env": "",
    "buildfile.ts": Object.keys(modules).map((name) => `import "./${name}";\n`).join(""),
  });
  p.write({
    "buildfile.ts": `${p.read("buildfile.ts")}import { graph, sh } from "flow"; export default graph(() => sh\`:\`);`,
  });
  includes((await p.flow("check")).out, "ok types");
  const { err } = await p.script(`
    for (const name of ${JSON.stringify(Object.keys(modules))}) {
      for (const builder of Object.values(await import("./" + name))) {
        try { await builder.getExecutionOrder?.(); } catch (error) { console.error("error:", name, error.message); }
      }
    }`);
  assert(!/^(warning|error):/m.test(err), err);
});

Deno.test("every link leads to a file, and to a heading that is there", () => {
  const leadsSomewhere = (from, link) => {
    const [file, anchor] = link.split("#");
    const path = file ? join(dirname(from), file) : from;
    try {
      return anchor === undefined ? !!Deno.statSync(`${ROOT}/${path}`) : anchorsOf(read(path)).has(anchor);
    } catch {
      return false;
    }
  };
  const broken = PAGES.flatMap((path) =>
    linksOf(read(path)).filter((link) => !/^https:/.test(link) && !leadsSomewhere(path, link))
      .map((link) => `${path}: ${link}`)
  );
  assertEquals(broken, []);
});

Deno.test("the README leads to every page", () => {
  const linked = linksOf(read("README.md")).map((link) => link.split("#")[0]);
  assertEquals(PAGES.slice(1).filter((path) => !linked.includes(path)), []);
});

/** The warnings that the manual explains, each as the phrases between its names. */
const WARNINGS = Array.from(read("docs/why.md").split("\n## Warnings\n")[1].matchAll(/\*\*`(.*?)`\*\*/g))
  .map(([, message]) => message.split(/ ?\b[A-Z]{3,}\b ?/));

Deno.test("the warnings that the manual explains are flow's own words", () => {
  const code = SOURCES.map(read).join("\n");
  assert(WARNINGS.length > 50);
  assertEquals(WARNINGS.flat().filter((phrase) => !code.includes(phrase)), []);
});

Deno.test("the manual explains each warning whose words stand where it is given", () => {
  const given = /(?:\b(?:warn|warningLine)\(\s*(?:\w+,\s*)?|\bproblem:\s*)([`"].*)/g;
  const messages = SOURCES.map(read).filter((code) => /\bwarn/.test(code))
    .flatMap((code) => Array.from(code.matchAll(given), ([, message]) => message))
    .filter((message) => !/^`(?:\S+ )?\$\{(?:problem|advice)\b/.test(message))
    .filter((message) => /(?:\b[a-z]+ ){3}/.test(message.replace(/\$\{.*?\}/g, "…")));
  assert(messages.length > 40);
  const isExplained = (message) => WARNINGS.some((phrases) => phrases.every((phrase) => message.includes(phrase)));
  assertEquals(messages.filter((message) => !isExplained(message)), []);
});

Deno.test("the source files that the architecture names are there", () => {
  const named = Array.from(read("docs/architecture.md").matchAll(/`([\w/]+\/\w+\.ts)`/g), ([, path]) => path);
  const files = [...SOURCES, ...filesIn("tests")];
  assert(named.length > 10);
  assertEquals(named.filter((path) => !files.includes(path) && !files.includes(`lib/${path}`)), []);
});
