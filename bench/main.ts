// `deno task bench [--tiny] [--in DIR] [case…]` prints the table in docs/performance.md.
import { parseArgs } from "@std/cli/parse-args";
import { ROOT } from "../scripts/tools.ts";
import { shell } from "./measure.ts";
import { monorepo } from "./monorepo.ts";
import { cmake, manyEdges } from "./ninja.ts";
import { real } from "./real.ts";
import { Setting } from "./setting.ts";
import { denoJson, edges, hashing, longestFirst, startup } from "./small.ts";
import { sql } from "./sql.ts";
import { watch } from "./watch.ts";
import { web } from "./web.ts";
import { huge, wide } from "./wide.ts";

const CASES: Record<string, (setting: Setting) => Promise<void>> = {
  startup,
  "deno.json": denoJson,
  wide,
  huge,
  monorepo,
  watch,
  real,
  cmake,
  ninja: manyEdges,
  web,
  longest: longestFirst,
  hashing,
  edges,
  sql,
};

const { _: chosen, tiny, in: kept } = parseArgs(Deno.args, { boolean: ["tiny"], string: ["in"] });
const unknown = chosen.find((name) => !Object.hasOwn(CASES, name));
if (unknown) {
  console.error(`no case is named ${unknown}. The cases are: ${Object.keys(CASES).join(", ")}`);
  Deno.exit(2);
}

const home = Deno.realPathSync(kept as string | undefined ?? Deno.makeTempDirSync({ prefix: "flow-bench-" }));
try {
  shell(ROOT, `deno run -A scripts/install.ts --root ${home}`);
  const setting = new Setting(home, Deno.env.get("FLOW_BIN") || `${home}/bin/flow`, tiny === true);
  console.log(
    `${setting.jobs} jobs; medians of wall time and peak memory${
      tiny ? "; at a tiny size, so the figures mean nothing" : ""
    }\n`,
  );
  console.log("| Case | flow | Others (flow's time over theirs) |\n| --- | --- | --- |");
  for (const name of chosen.length > 0 ? chosen : Object.keys(CASES)) await CASES[name]!(setting);
} finally {
  if (!kept) Deno.removeSync(home, { recursive: true });
}
