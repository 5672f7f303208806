import { checkAgreement, type Contender, measure, report, runOnce, shell } from "./measure.ts";
import { buildfile, makefile, ninjaFile, range, type Rule, type Setting } from "./setting.ts";
import { timeWatch } from "./watch.ts";

const FILES_IN_A_GROUP = 100;

export function sourcesOf(groups: number): Record<string, string> {
  return Object.fromEntries(
    range(groups).flatMap((g) =>
      range(FILES_IN_A_GROUP).map((f) => [`src/${g}/${f}.txt`, `file ${f} of group ${g}\n`])
    ),
  );
}

function flowOf(setting: Setting, workload: string, groups: number): Contender {
  return setting.contender(workload, "flow", {
    ...sourcesOf(groups),
    ...buildfile(`const range = (count) => Array.from({ length: count }, (_, at) => at);
      const groups = range(${groups}).map((g) => {
        const copies = range(${FILES_IN_A_GROUP}).map((f) => sh\`cp \${input(\`src/\${g}/\${f}.txt\`)} \${output(\`out/\${g}/\${f}.txt\`)}\`);
        return sh\`cat \${copies} > \${output(\`out/\${g}.all\`)}\`;
      });
      return sh\`cat \${groups} > \${output("out/all")}\`;`),
  });
}

export function rulesOf(groups: number): Rule[] {
  const joined = (output: string, inputs: string[]) => ({
    output,
    inputs,
    command: `cat ${inputs.join(" ")} > ${output}`,
  });
  const copies = Object.keys(sourcesOf(groups)).map((source) => {
    const output = source.replace("src", "out");
    return { output, inputs: [source], command: `cp ${source} ${output}` };
  });
  const parts = range(groups).map((g) =>
    joined(`out/${g}.all`, range(FILES_IN_A_GROUP).map((f) => `out/${g}/${f}.txt`))
  );
  return [...copies, ...parts, joined("out/all", parts.map(({ output }) => output))];
}

export async function wide(setting: Setting): Promise<void> {
  const { quickRuns, slowRuns } = setting;
  const groups = setting.size(100, 2);
  const [sources, rules] = [sourcesOf(groups), rulesOf(groups)];
  const all = [
    flowOf(setting, "wide", groups),
    setting.contender("wide", "ninja", { ...sources, ...ninjaFile(rules) }),
    setting.contender("wide", "make", { ...sources, ...makefile(rules) }),
  ];
  const withoutRules = { ...all[2]!, name: "make -r", command: [...all[2]!.command, "-r"] };
  const compare = async (title: string, contenders: Contender[], runs: number, script?: (round: number) => string) => {
    report(
      `Wide, ${title}`,
      await measure(contenders, runs, script && (({ folder }, round) => shell(folder, script(round)))),
    );
    checkAgreement(contenders, "out");
  };
  await compare("from nothing", all, slowRuns, () => "rm -rf out .flowcache .ninja_log");
  await compare("nothing to do", [...all, withoutRules], quickRuns);
  await compare(
    "one file edited",
    [all[0]!, all[1]!, withoutRules],
    quickRuns,
    (round) => `echo edit ${round} >> src/1/${round}.txt`,
  );
  await compare("every source touched", all.slice(0, 2), slowRuns, () => "find src -type f -exec touch {} +");
  await compare("outputs deleted", all.slice(0, 2), slowRuns, () => "rm -r out");
  report("Wide, watch: from an edit to the command", [{
    name: "flow",
    millis:
      (await timeWatch(all[0]!, quickRuns, (at) => [`src/${at % 2}/${at}.txt`, `out/${at % 2}/${at}.txt`])).toCommand,
    megabytes: 0,
  }]);
}

export async function huge(setting: Setting): Promise<void> {
  const both = [flowOf(setting, "huge", setting.size(1000, 3)), {
    ...flowOf(setting, "tenth", setting.size(100, 1)),
    name: "flow on wide",
  }];
  for (const contender of both) await runOnce(contender);
  report("100,000 steps, nothing to do", await measure(both, setting.size(7, 1)));
}
