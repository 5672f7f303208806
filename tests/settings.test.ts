import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts } from "./support/project.ts";

test("config follows the designed precedence, with false and 0 like any value", async (p) => {
  const names = ["a", "b", "c", "d", "e", "f", "g"];
  const from = (first, value) => names.slice(names.indexOf(first)).map((name) => `${name}: ${value}`).join(", ");
  p.module(
    "tasks.ts",
    ts`const show = graph(() => sh‹echo #{${
      JSON.stringify(names)
    }.map((name) => param(name, 9))} #{String(param("on", true))}›);
    export const one = graph(() => show.with({ config: { g: 6 } })());
    export const two = graph(() => sh‹true›);`,
  );
  p.buildfile("", {
    "flow.yaml": `parameters: { ${from("b", 1)}, on: true }
groups: { tasks: { module: tasks.ts, parameters: { ${from("c", 2)} }, tags: [nightly] } }
profiles: { dev: { parameters: { ${from("d", 0)}, on: false } }, prod: }
default_profile: dev`,
  });
  const env = { FLOW_PARAM_e: "4", FLOW_PARAM_f: "4", FLOW_PARAM_g: "4" };
  assertEquals((await p.flow("run -s tasks:one f=5 g=5", { env })).out, "9 1 2 0 4 5 6 false\n");
  assertEquals((await p.flow("run -s tasks", { env: { FLOW_PROFILE: "prod" } })).out, "9 1 2 2 2 2 6 true\n");
  assertEquals((await p.flow("run -s tasks -p dev", { env: { FLOW_PROFILE: "prod" } })).out, "9 1 2 0 0 0 6 false\n");
  assertEquals((await p.flow("order tasks --tag nightly")).lines.length, 2);
  await p.refuses("run tasks -p prd", "Did you mean prod?");
});

const SHOW =
  ts`console.log(JSON.stringify([param("day", ""), param("code", ""), param("n", 0), param("list", [1]), param("who", "")])); sh‹true›;`;
const YAML =
  "x-base: &base { code: 010, n: 010 }\nparameters:\n  <<: *base\n  day: 2024-01-02\n  list: [1, 2]\n  who: Zoë\n";

test("flow.yaml reads the same however it was saved", async (p) => {
  p.build(SHOW);
  const utf16 = (text, isLittle) =>
    Uint8Array.from(
      [...text].flatMap((one) =>
        isLittle ? [one.charCodeAt(0), one.charCodeAt(0) >> 8] : [one.charCodeAt(0) >> 8, one.charCodeAt(0)]
      ),
    );
  for (
    const content of [
      YAML,
      `\uFEFF${YAML}`,
      YAML.replaceAll("\n", "\r\n"),
      utf16(`\uFEFF${YAML}`, true),
      utf16(`\uFEFF${YAML}`),
      utf16(YAML, true),
    ]
  ) {
    p.write({ "flow.yaml": content });
    assertEquals((await p.flow("run -s")).out, '["2024-01-02","010",10,[1,2],"Zoë"]\n');
  }
  for (const content of ["", "# only a comment\n", "parameters:\n"]) {
    p.write({ "flow.yaml": content });
    assertEquals((await p.flow("run -s")).out, '["","",0,[1],""]\n');
  }
});

test("a fault in flow.yaml is named with its key", async (p) => {
  p.build(SHOW);
  for (
    const [yaml, ...parts] of [
      ["paramters: {}", "unknown key paramters", "Did you mean parameters?"],
      ["profiles: { dev: { table_prefx: a } }", "profiles.dev.table_prefx", "Did you mean table_prefix?"],
      ["parameters: [a]", "parameters must be a mapping"],
      ["parameters: { n: many }", "must be a number", "parameters.n"],
      ["cache: { max_size: big }", "cache.max_size must be a size"],
      ["groups: { a: { module: gone.ts } }", "groups.a.module", "gone.ts"],
      ["groups: { a: {} }", "groups.a.module must be given"],
      ["profiles: { dev: {} }\ndefault_profile: dve", "Did you mean dev?"],
      ["parameters:\n  a: b: c", "flow.yaml:2"],
      ["parameters: { who: '${NOBODY}' }", "parameters.who needs the variable NOBODY"],
      [Uint8Array.from([0x23, 0x0a, 0x23, 0xe9, 0x0a]), "flow.yaml:2", "Save it as UTF-8"],
    ]
  ) {
    p.write({ "flow.yaml": yaml });
    await p.refuses("run", "flow.yaml", ...parts);
  }
});

test("a missing variable matters only to a run that needs it", async (p) => {
  p.buildfile(
    ts`export const build = graph(() => step("f", (ctx) => ctx.config.n)().cache());
    export const bill = graph(() => step("bill", (ctx) => ctx.connection("billing").token)());`,
    {
      "flow.yaml": 'parameters: { n: 1, key: "${KEY}" }\nconnections: { billing: { token: "${TOKEN}" } }',
    },
  );
  await p.run();
  includes((await p.run("bill", { code: 1 })).err, "connections.billing.token needs the variable TOKEN");
});

test("secrets are never printed, logged or stored", async (p) => {
  p.env = { TOKEN: "s3cr3t'value" };
  p.build(
    ts`sh‹echo #{param("key")}; test ! -e bad; touch #{output("o")}›;
    step("f", (ctx) => { const { token } = ctx.connection("api"); console.log(token); ctx.log.warn(token); return token; })().cache();`,
    {
      "flow.yaml": 'parameters: { key: "${TOKEN}" }\nconnections: { api: { token: "${TOKEN}" } }',
    },
  );
  for (
    const line of ["-n", "run -d --trace trace.json", "describe", "describe --out said", "list", "list --json", "log"]
  ) {
    lacks((await p.flow(line)).all, "s3cr3t");
  }
  p.write({ bad: "" });
  lacks((await p.run("-Bk", { code: 1 })).all, "s3cr3t");
  assertEquals(await p.shell("grep -rl s3cr3t . || true"), "");
  p.remove("bad");
  await p.run();
  await p.runs(["f", "o"], "", { env: { TOKEN: "another" } });
});
