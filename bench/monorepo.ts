import { checkAgreement, measure, report, runOnce, shell, writeFiles } from "./measure.ts";
import { compareRemote } from "./restoring.ts";
import { buildfile, makefile, ninjaFile, range, type Setting } from "./setting.ts";

const PEERS = { turbo: "2.11.14", wireit: "0.15.0" };
const SCRIPT = "mkdir -p dist && cp -R src/. dist";

export async function monorepo(setting: Setting): Promise<void> {
  const names = range(setting.size(100, 2)).map((at) => `p${at}`);
  const filesOf = (name: string) => range(100).map((at) => `packages/${name}/src/m${at}.js`);
  const sources = Object.fromEntries(
    names.flatMap(filesOf).map((path) => [path, `export default "${path}";\n`.repeat(20)]),
  );
  const workspace = (root: object, each: object) => ({
    ...sources,
    ".gitignore": "dist\nnode_modules\n.turbo\n.wireit\n",
    "package.json": JSON.stringify({
      name: "root",
      private: true,
      packageManager: "npm@10.0.0",
      workspaces: ["packages/*"],
      ...root,
    }),
    ...Object.fromEntries(
      names.map((name) => [`packages/${name}/package.json`, JSON.stringify({ name, version: "1.0.0", ...each })]),
    ),
  });
  const rules = names.map((name) => ({
    output: `stamps/${name}`,
    inputs: filesOf(name),
    command: `(cd packages/${name} && ${SCRIPT}) && touch stamps/${name}`,
  }));

  const tools = `${setting.home}/tools`;
  writeFiles(tools, { "package.json": JSON.stringify({ dependencies: PEERS }) });
  shell(tools, "npm install --prefer-offline --no-audit --no-fund");
  // turbo's own binary, without the Node script that npm puts before it.
  const turbo = shell(tools, "find $PWD/node_modules -type f -name turbo -size +1000k").trim();
  const all = [
    setting.contender("monorepo", "flow", {
      ...sources,
      ...buildfile(`for (const name of ${JSON.stringify(names)}) {
        sh\`${SCRIPT}\`.cwd(\`packages/\${name}\`).inputs(\`packages/\${name}/src/**/*.js\`).outputs(\`packages/\${name}/dist\`);
      }`),
    }),
    {
      ...setting.contender("monorepo", "turbo", {
        ...workspace({}, { scripts: { build: SCRIPT } }),
        "turbo.json": JSON.stringify({ tasks: { build: { inputs: ["src/**/*.js"], outputs: ["dist/**"] } } }),
      }, [turbo, "run", "build", `--concurrency=${setting.jobs}`]),
      env: { TURBO_TELEMETRY_DISABLED: "1", TURBO_NO_UPDATE_NOTIFIER: "1" },
    },
    {
      ...setting.contender(
        "monorepo",
        "wireit",
        workspace(
          {
            scripts: { build: "wireit" },
            wireit: { build: { dependencies: names.map((name) => `./packages/${name}:build`) } },
          },
          {
            scripts: { build: "wireit" },
            wireit: { build: { command: SCRIPT, files: ["src/**/*.js"], output: ["dist/**"] } },
          },
        ),
        ["npm", "run", "build"],
      ),
      env: {
        WIREIT_PARALLEL: String(setting.jobs),
        WIREIT_CACHE: "local",
        PATH: `${tools}/node_modules/.bin:${Deno.env.get("PATH")}`,
      },
    },
    setting.contender("monorepo", "ninja", { ...sources, ...ninjaFile(rules) }),
    setting.contender("monorepo", "make -r", { ...sources, ...makefile(rules) }),
  ];
  // turbo takes the hashes of unchanged files from git.
  shell(
    all[1]!.folder,
    "npm install --package-lock-only --offline; git init -q; git add .; git -c user.name=b -c user.email=b@example.com commit -qm all",
  );

  const wipe = "rm -rf packages/*/dist packages/*/.wireit .wireit .turbo .flowcache stamps";
  report("Monorepo, from nothing", await measure(all, setting.slowRuns, ({ folder }) => shell(folder, wipe)));
  for (const contender of all) await runOnce(contender);
  report("Monorepo, nothing to do", await measure(all, setting.quickRuns));
  checkAgreement(all, "packages/*/dist");
  await compareRemote("Monorepo", all[0]!, "packages/*/dist", setting.size(5, 1));
}
