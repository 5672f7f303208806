// How soon `flow watch` is watching, and how soon an edit starts its command.
import { Running, until } from "../tests/support/processes.ts";
import { type Contender, median, report, shell, writeFiles } from "./measure.ts";
import { buildfile, range, type Setting } from "./setting.ts";

const IDLE = "watching for changes";
/** As between two saves by hand. */
const PAUSE_MS = 700;

/**
 * Medians, in milliseconds. `toCommand` lasts until the command has written the copy of the edited file, which is a
 * little later than its start. `pathsOf` gives that file and its copy.
 */
export async function timeWatch(
  { folder, command }: Contender,
  runs: number,
  pathsOf: (round: number) => [source: string, copy: string],
): Promise<{ toWatching: number; toCommand: number }> {
  const watching = new Running(command[0]!, ["watch"], { cwd: folder });
  const samples = [];
  try {
    await until(() => /^\d+ \w+.* in \S+$/m.test(watching.out), () => `a summary in:\n${watching.all}`);
    const ended = performance.now();
    await watching.waitFor(IDLE);
    const toWatching = performance.now() - ended;
    for (const round of range(runs)) {
      await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
      const [[source, copy], text, start] = [pathsOf(round), `watched ${round} ${Date.now()}\n`, Date.now()];
      writeFiles(folder, { [source]: text });
      await until(() => Deno.readTextFile(`${folder}/${copy}`).then((now) => now === text, () => false));
      samples.push(Deno.statSync(`${folder}/${copy}`).mtime!.getTime() - start);
      await watching.waitFor(IDLE);
    }
    return { toWatching, toCommand: median(samples) };
  } finally {
    await watching.kill();
  }
}

/** A workspace as pnpm lays it out: each package links to the three before it, and to a store of others. */
export async function watch(setting: Setting): Promise<void> {
  const count = setting.size(100, 2);
  const sources = Object.fromEntries(
    range(count).flatMap((n) =>
      range(20).flatMap((at) => [
        [`packages/p${n}/src/m${at}.js`, `export default ${at};\n`],
        [`node_modules/.pnpm/dep${n}@1.0.0/node_modules/dep${n}/lib/m${at}.js`, ""],
      ])
    ),
  );
  const links = range(count).flatMap((n) => [
    `mkdir packages/p${n}/node_modules`,
    `ln -s ../../../node_modules/.pnpm/dep${n}@1.0.0/node_modules/dep${n} packages/p${n}/node_modules`,
    ...range(n).slice(-3).map((used) => `ln -s ../../p${used} packages/p${n}/node_modules`),
  ]);
  const commands = `const built = [];
    for (let n = 0; n < ${count}; n++) {
      built.push(sh\`mkdir -p dist && cp src/*.js dist\`.cwd("packages/p" + n).after(built.slice(-3))
        .inputs(\`packages/p\${n}/src/**/*.js\`).outputs(\`packages/p\${n}/dist\`));
    }`;
  const variants = { "": "", ", beside a function step": 'step("note", () => {})().after(built);' };
  for (const [remark, more] of Object.entries(variants)) {
    const flow = setting.contender(`watch${more.length}`, "flow", { ...sources, ...buildfile(commands + more) });
    shell(flow.folder, `rm -rf packages/*/node_modules; ${links.join("\n")}`);
    const { toWatching, toCommand } = await timeWatch(flow, setting.quickRuns, (round) => {
      const home = `packages/p${round * 7 % count}`;
      return [`${home}/src/m0.js`, `${home}/dist/m0.js`];
    });
    const row = (title: string, millis: number) => report(title, [{ name: "flow", millis, megabytes: 0 }]);
    if (!more) row("Workspace, watch: from the first run's end to watching", toWatching);
    row(`Workspace, watch: from an edit to the command${remark}`, toCommand);
  }
}
