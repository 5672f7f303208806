// A TypeScript and Vite build that declares only its outputs: what observing costs, and what it saves.
import { checkAgreement, measure, report, runOnce, shell, writeFiles } from "./measure.ts";
import { buildfile, range, type Setting } from "./setting.ts";

const TOOLS = { "typescript": "5.9.3", "vite": "8.4.5", "vite-plus": "0.3.3" };

function sourcesOf(count: number): Record<string, string> {
  const module = (at: number) =>
    range(20).map((item) =>
      `export const f${item} = (x: number[]): string => x.map((n) => n * ${at}).join("${item}");\n`
    );
  const compilerOptions = { strict: true, noEmit: true, target: "es2022", moduleResolution: "bundler", types: [] };
  return {
    ...Object.fromEntries(range(count).map((at) => [`src/m${at}.ts`, module(at).join("")])),
    "src/main.ts": range(count).map((at) => `import * as m${at} from "./m${at}";\nconsole.log(m${at});\n`).join(""),
    "index.html": '<script type="module" src="/src/main.ts"></script>\n',
    "tsconfig.json": JSON.stringify({ compilerOptions: { ...compilerOptions, module: "esnext" }, include: ["src"] }),
    "package.json": JSON.stringify({ name: "web", private: true, type: "module", dependencies: TOOLS }),
  };
}

export async function web(setting: Setting): Promise<void> {
  const sources = sourcesOf(setting.size(200, 2));
  const files = { ...sources, ...buildfile('sh`tsc && vite build`.outputs("dist/");') };
  const observed = setting.contender("web", "flow", files);
  const unobserved = {
    ...setting.contender("web", "unobserved", files, [...observed.command]),
    env: { FLOW_OBSERVE: "off" },
  };
  const viteTask = setting.contender("web", "Vite Task", sources, ["node_modules/.bin/vp", "run", "all"]);
  const tasks = { all: { command: "tsc && vite build" } };
  writeFiles(viteTask.folder, { "vite.config.js": `export default ${JSON.stringify({ run: { tasks } })};\n` });
  shell(observed.folder, "npm install --prefer-offline --no-audit --no-fund");
  for (const { folder } of [unobserved, viteTask]) {
    shell(observed.folder, `cp -a node_modules package-lock.json ${folder}`);
  }

  const wipe = "rm -rf dist .flowcache node_modules/.vite";
  const all = [observed, unobserved, viteTask];
  report("Web, from nothing", await measure(all, setting.size(7, 1), ({ folder }) => shell(folder, wipe)));
  const caching = [observed, viteTask];
  for (const contender of caching) await runOnce(contender);
  report("Web, nothing to do", await measure(caching, setting.quickRuns));
  report("Web, restored", await measure(caching, setting.quickRuns, ({ folder }) => shell(folder, "rm -rf dist")));
  checkAgreement(all, "dist");
}
