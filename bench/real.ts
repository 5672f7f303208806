import { checkAgreement, type Contender, measure, report, shell } from "./measure.ts";
import { compareRemote } from "./restoring.ts";
import { buildfile, makefile, ninjaFile, type Rule, type Setting } from "./setting.ts";

/** Where Debian's googletest package puts its sources. */
export const SOURCES = "/usr/src/googletest";
const FLAGS = "-std=c++14 -Igoogletest -Igoogletest/include -Igooglemock -Igooglemock/include";

export async function real(setting: Setting): Promise<void> {
  const sourcesOf = (folder: string) =>
    shell(SOURCES, `ls ${folder}/src/*.cc | grep -v -e -all -e _main`).trim().split("\n");
  const libraries = setting.isTiny ? { "out/libsample.a": ["googletest/samples/sample1.cc"] } : {
    "out/libgtest.a": [...sourcesOf("googletest"), "googletest/src/gtest_main.cc"],
    "out/libgmock.a": sourcesOf("googlemock"),
  };
  const sample = setting.isTiny ? [] : ["googletest/samples/sample1.cc", "googletest/samples/sample1_unittest.cc"];
  const objectOf = (source: string) => `out/${source}.o`;
  const linked = [...sample.map(objectOf), "out/libgtest.a"];
  const rules: Rule[] = [
    ...[...Object.values(libraries).flat(), ...sample].map((source) => {
      const [output, depfile] = [objectOf(source), `out/${source}.d`];
      return {
        output,
        depfile,
        inputs: [source],
        command: `c++ ${FLAGS} -MMD -MF ${depfile} -c ${source} -o ${output}`,
      };
    }),
    ...Object.entries(libraries).map(([output, sources]) => {
      return { output, inputs: sources.map(objectOf), command: `ar rcsD ${output} ${sources.map(objectOf).join(" ")}` };
    }),
    ...setting.isTiny
      ? []
      : [{ output: "out/sample1", inputs: linked, command: `c++ ${linked.join(" ")} -pthread -o out/sample1` }],
  ];
  const all = [
    setting.contender(
      "real",
      "flow",
      buildfile(`
      const compile = (src) => sh\`c++ ${FLAGS} -MMD -MF \${depfile(\`out/\${src}.d\`)} -c \${input(src)} -o \${output(\`out/\${src}.o\`)}\`;
      const [gtest] = Object.entries(${
        JSON.stringify(libraries)
      }).map(([name, sources]) => sh\`ar rcsD \${output(name)} \${sources.map(compile)}\`);
      const sample = ${JSON.stringify(sample)}.map(compile);
      if (sample.length > 0) sh\`c++ \${sample} \${gtest} -pthread -o \${output("out/sample1")}\`;`),
    ),
    setting.contender("real", "ninja", ninjaFile(rules)),
    setting.contender("real", "make", makefile(rules)),
  ];
  for (const { folder } of all) shell(folder, `cp -R ${SOURCES}/googletest ${SOURCES}/googlemock .`);
  const wipe = ({ folder }: Contender) => shell(folder, "rm -rf out .flowcache .ninja_*");
  report("Real, from nothing", await measure(all, setting.size(5, 1), wipe));
  const observed = { ...all[0]!, env: { FLOW_OBSERVE: "all" } };
  report(
    "Real, from nothing, all observed",
    await measure([observed, { ...all[0]!, name: "unobserved" }], setting.slowRuns, wipe),
  );
  report("Real, nothing to do", await measure(all, setting.quickRuns));
  checkAgreement(all, "out ! -name '*.d'");
  await compareRemote("Real", all[0]!, "out", setting.slowRuns);
}
