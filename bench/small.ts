import { checkAgreement, measure, report, runOnce, shell } from "./measure.ts";
import { buildfile, ninjaFile, range, type Setting } from "./setting.ts";

function denoScript(setting: Setting, workload: string, name: string, text: string) {
  return setting.contender(workload, name, { "script.ts": text }, [
    Deno.execPath(),
    "run",
    "-A",
    "--no-config",
    "script.ts",
  ]);
}

export async function startup(setting: Setting): Promise<void> {
  const both = [
    setting.contender("one", "flow", { in: "x", ...buildfile('sh`cp ${input("in")} ${output("out")}`;') }),
    denoScript(setting, "one", "empty Deno script", ""),
  ];
  await measure(both, setting.size(5, 1));
  report("One fresh step", await measure(both, setting.size(60, 1)));
}

/** `-B` runs the step each time, so that the buildfile is always loaded. */
export async function denoJson(setting: Setting): Promise<void> {
  const project = (specifier: string) => ({
    "src/name.ts": 'export const name = "out";',
    "buildfile.ts": `import { name } from "${specifier}";\n${buildfile("sh`touch ${output(name)}`;")["buildfile.ts"]}`,
  });
  const command = [setting.flow, "run", "-B"];
  const config = { "deno.json": '{ "imports": { "@/": "./src/" } }' };
  const both = [
    setting.contender("config", "flow", { ...project("@/name.ts"), ...config }, command),
    setting.contender("config", "without one", project("./src/name.ts"), command),
  ];
  await measure(both, setting.size(5, 1));
  report("One step, with a deno.json", await measure(both, setting.size(60, 1)));
}

/** Both times are of whole processes, so flow's holds its start-up too. */
export async function hashing(setting: Setting): Promise<void> {
  const both = [
    setting.contender("hash", "flow", buildfile('sh`true ${input("../big")}`;')),
    denoScript(
      setting,
      "hash",
      "bare node:crypto",
      `import { createHash } from "node:crypto";
      const [file, hash, buffer] = [Deno.openSync("../big"), createHash("sha256"), new Uint8Array(1 << 20)];
      for (let length; (length = file.readSync(buffer));) hash.update(buffer.subarray(0, length));
      console.log(hash.digest("hex"));`,
    ),
  ];
  shell(setting.home, `head -c ${setting.size(2e9, 5e6)} /dev/urandom > big`);
  report("Hashing a 2 GB input", await measure(both, setting.size(5, 1), () => shell(setting.home, "touch big")));
  shell(setting.home, "rm big");
}

export async function longestFirst(setting: Setting): Promise<void> {
  const unit = setting.size(0.25, 0.01);
  const steps = [...range(8 * (setting.jobs - 1)).map(() => unit), 8 * unit].map((seconds, at) => ({
    seconds,
    output: `out/${at}`,
  }));
  const both = [
    setting.contender(
      "long",
      "flow",
      buildfile(
        steps.map(({ seconds, output }) => `sh\`sleep ${seconds}; touch \${output("${output}")}\`;`).join("\n"),
      ),
    ),
    setting.contender(
      "long",
      "ninja",
      ninjaFile(
        steps.map(({ seconds, output }) => ({ output, inputs: [], command: `sleep ${seconds}; touch ${output}` })),
      ),
    ),
  ];
  for (const contender of both) await runOnce(contender);
  const forced = [{ ...both[0]!, command: [...both[0]!.command, "-B"] }, both[1]!];
  report(
    "One long step declared last, built before",
    await measure(forced, setting.slowRuns, ({ folder }) => shell(folder, "rm -r out")),
  );
  checkAgreement(both, "out");
}

/** Four times the globs and outputs would take sixteen times as long if finding edges were quadratic. */
export async function edges(setting: Setting): Promise<void> {
  const both = [setting.size(20_000, 40), setting.size(5000, 10)].map((count) =>
    setting.contender(
      "edges",
      `flow with ${count}`,
      buildfile(`for (let i = 0; i < ${count}; i++) {
      sh\`make \${output(\`gen/part\${i}_a.h\`)}\`;
      sh\`use \${output(\`out/\${i}.o\`)}\`.inputs(i % 2 ? \`gen/part\${i}_*.h\` : \`**/*t\${i}_a.h\`);
    }`),
      [setting.flow, "order"],
    )
  );
  report("Edges between 20,000 globs and 40,000 outputs", await measure(both, setting.slowRuns));
}
