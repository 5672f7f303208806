import { assertEquals } from "@std/assert";
import { includes, lacks, PATH, ROOT, test, ts } from "./support/project.ts";

const FILES = {
  "helper.ts": 'export const own: string = "own";',
  "package.json": '{"dependencies":{"local":"*"}}',
  "node_modules/local/package.json": '{"name":"local","version":"1.0.0"}',
  "node_modules/local/index.js": 'module.exports = "package";',
  "deno.json": '{"imports":{"flow":"./wrong.ts"}}',
};

/** A buildfile that imports all that it may, through an installed flow. */
async function checkInstalled(p, flow, env) {
  p.buildfile(
    ts`import { own } from "./helper.ts"; import { EOL } from "node:os"; import { join } from "@std/path";
    import { parse } from "@std/yaml"; import local from "local";
    export const build = graph(() => {
      createTableSql({ table: table("t"), sql: sql‹CREATE TABLE t(a INT)› });
      sh‹printf %s #{join(own, parse("a: yaml").a, local) + EOL} > #{output("out")}›;
    });`,
    FILES,
  );
  includes(await p.shell(`"${flow}" run; "${flow}" run; "${flow}" graph -o g.svg`, { env }), "2 ran", "2 fresh");
  assertEquals(p.read("out"), "own/yaml/package\n");
  const watching = p.spawn(flow, ["watch"], { env });
  await watching.waitFor("2 fresh");
  assertEquals(p.has("deno.lock"), false);
}

test("deno install gives a working flow", async (p) => {
  await p.shell(`cd ${ROOT}; deno run -A scripts/install.ts --root '${p.home}/in stall'`);
  await checkInstalled(p, `${p.home}/in stall/bin/flow`);
});

/** PATH as on a machine that has only Node. */
const WITHOUT_DENO = { PATH: PATH.split(":").filter((folder) => !/deno|node_modules/.test(folder)).join(":") };
const NPM = "npm install --global --prefer-offline --no-audit --no-fund --prefix ../prefix";

test("the npm tarball gives a working flow, with a Deno of its own", async (p) => {
  await p.shell(
    `mkdir ../source; cd ${ROOT}; cp -R bin dist package.json '${p.home}/source'; cd '${p.home}/source'; npm pkg delete scripts; npm pack`,
  );
  await p.shell(
    `${NPM} ../source/flow-*.tgz; rm -r ../source; test -f ../prefix/lib/node_modules/flow/node_modules/@deno/*/deno`,
  );
  await checkInstalled(p, `${p.home}/prefix/bin/flow`, WITHOUT_DENO);
}, { needs: ["npm"] });

test("a git URL gives a working flow", async (p) => {
  await p.shell(
    `mkdir ../repo; cd ${ROOT}; cp -R bin lib scripts types *.ts deno.json package.json .gitignore '${p.home}/repo'; cd '${p.home}/repo'
    git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm all`,
  );
  await p.shell(`${NPM} --install-links 'git+file://${p.home}/repo'`, { env: WITHOUT_DENO });
  await checkInstalled(p, `${p.home}/prefix/bin/flow`, WITHOUT_DENO);
}, { needs: ["npm", "git"] });

test("the compile step embeds all that flow can load, and nothing else", async (p) => {
  // A stand-in for the runtime that `deno compile` would download. The result is listed, not run.
  const listing = await p.shell(`cd ${ROOT}; deno run -A scripts/compile.ts --output '${p.path("flow")}' 2>&1`, {
    env: { DENORT_BIN: "/bin/true", NO_COLOR: "1" },
  });
  for (const { name } of Deno.readDirSync(`${ROOT}/dist`)) {
    if (name.endsWith(".d.ts")) continue;
    includes(listing, name);
    if (name.endsWith(".js")) lacks(Deno.readTextFileSync(`${ROOT}/dist/${name}`), /^import .*"(npm|jsr|https?):/m);
  }
  lacks(listing, "node_modules");
}, { needs: ["/bin/true"] });
