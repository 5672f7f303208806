// flow as a reader of build.ninja, beside ninja on the same file.
import { checkAgreement, type Contender, measure, report, runOnce, shell } from "./measure.ts";
import { SOURCES } from "./real.ts";
import { ninjaFile, type Setting } from "./setting.ts";
import { rulesOf, sourcesOf } from "./wide.ts";

const HEADER = "src/googletest/include/gtest/gtest.h";
const SAMPLE =
  "cmake_minimum_required(VERSION 3.16)\nproject(tiny CXX)\nadd_library(s googletest/samples/sample1.cc)\n";

/** googletest and googlemock, as their CMakeLists.txt builds them. */
export async function cmake(setting: Setting): Promise<void> {
  const all = [[setting.flow, "run"], ["ninja"]].map((command, at) =>
    setting.contender("cmake", at === 0 ? "flow" : "ninja", { "tiny.txt": SAMPLE }, [
      ...command,
      "-C",
      "build",
      `-j${setting.jobs}`,
    ])
  );
  const configure = ({ folder }: Contender) =>
    shell(
      folder,
      `rm -rf src build; cp -R ${SOURCES} src; ${setting.isTiny ? "cp tiny.txt src/CMakeLists.txt;" : ""}
      cmake -G Ninja -S src -B build -DCMAKE_CXX_FLAGS=-ffile-prefix-map=$PWD=.`,
    );
  report("googletest through CMake, from nothing", await measure(all, setting.size(5, 1), configure));
  report("googletest through CMake, nothing to do", await measure(all, setting.quickRuns));

  const header = setting.isTiny ? "src/googletest/samples/sample1.h" : HEADER;
  const thereAndBack = async (contender: Contender, round: number) => {
    shell(
      contender.folder,
      `cp ${header} kept.h; echo 'static int version_${round} __attribute__((used));' | sed -i '/^#define GOOGLETEST_.*_H_$/r /dev/stdin' ${header}`,
    );
    await runOnce(contender);
    shell(contender.folder, `cp kept.h ${header}`);
  };
  report(
    "googletest through CMake, back to a version built before",
    await measure(all, setting.slowRuns, thereAndBack),
  );
  checkAgreement(all, "build -name '*.o'");
}

export async function manyEdges(setting: Setting): Promise<void> {
  for (const groups of [setting.size(30, 1), setting.size(300, 2)]) {
    const rules = rulesOf(groups);
    const files = { ...sourcesOf(groups), ...ninjaFile(rules) };
    const all = ["flow", "ninja"].map((name) => setting.contender(`edges-${groups}`, name, files));
    // The second run is the first that finds every file settled.
    for (const contender of [...all, ...all]) await runOnce(contender);
    const title = `A build.ninja of ${rules.length.toLocaleString("en")} edges`;
    report(`${title}, nothing to do`, await measure(all, setting.size(7, 1)));
    const edit = ({ folder }: Contender, round: number) => shell(folder, `echo ${round} > src/0/0.txt`);
    report(`${title}, one edit`, await measure(all, setting.size(7, 1), edit));
    checkAgreement(all, "out");
  }
}
