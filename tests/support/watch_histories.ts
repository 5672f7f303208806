// Random edits under `flow watch`, to a project that depends on files in every way that it can.
import { assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { Project, ts, until } from "./project.ts";

export const IDLE = "watching for changes";

/** Each source, with the text of its file for a value. */
const SOURCES = {
  "src/plain": String,
  "inc/header.h": String,
  "../far/linked": String,
  "VERSION": String,
  "src/remembered": String,
  "lib/word.ts": (value) => `export default "${value}";`,
  "lib/late.js": (value) => `export default "${value}";`,
  ".env": (value) => `SETTING=${value}`,
  "flow.yaml": (value) => `parameters: { n: "${value}" }`,
};
const OPTIONAL = ["parts/a.txt", "parts/deep/b.txt", "parts/deep/er/c.txt"];

const COMMANDS = ts`
  const plain = sh‹./gate; cp #{input("src/plain")} #{output("out/plain")}; ./gate; ! grep -q bad out/plain›;
  sh‹cat #{plain} #{input("src/link")} > #{output("out/chain")}›;
  sh‹cp inc/header.h #{output("out/header")}; ./gate; echo out/header: inc/header.h > #{depfile("out/header.d")}›;
  sh‹printf %s #{Deno.readTextFileSync("VERSION")} #{word} #{param("n", "")} "$SETTING" > #{output("out/loaded")}›.env(".env");
  sh‹printf %s #{glob("parts/**/*.txt")} > #{output("out/names")}›;
  sh‹cat /dev/null $(find parts -name '*.txt' | sort) > #{output("out/parts")}›.inputs("parts/**/*.txt");`;
const FUNCTIONS = ts`
  step("remembers", () => Deno.writeTextFileSync("out/remembered", memo ??= Deno.readTextFileSync("src/remembered")))()
    .inputs("src/remembered").outputs("out/remembered");
  step("imports", async () => Deno.writeTextFileSync("out/late", (await import("./lib/" + "late.js")).default))()
    .outputs("out/late");`;

export const watchHistoryArbitrary = fc.record({
  /** Without them a worker takes many rounds, and with them one. */
  hasFunctions: fc.boolean(),
  actions: fc.array(
    fc.record({
      what: fc.constantFrom("write", "write", "save", "save", "part", "part", "swap", "relink", "break"),
      which: fc.nat(),
      when: fc.constantFrom("at once", "once settled", "in a run"),
    }),
    { minLength: 4, maxLength: 8 },
  ),
});

class World {
  values = {};
  count = 0;
  linked = "../far/linked";

  constructor(p, hasFunctions) {
    Object.assign(this, { p, hasFunctions });
    for (const name of Object.keys(SOURCES)) this.write(name);
    p.write({
      "parts/.keep": "",
      gate: "#!/bin/sh\nwhile test -e ../hold; do touch ../held; sleep 0.01; done",
    });
    Deno.symlinkSync("../../far/linked", p.path("src/link"));
    p.buildfile(`import word from "./lib/word.ts"; let memo;
      export const build = graph(() => { ${COMMANDS} ${hasFunctions ? FUNCTIONS : ""} });`);
  }

  write(name, to = name) {
    this.values[name] = `v${this.count++}`;
    this.p.write({ [to]: (SOURCES[name] ?? String)(this.values[name]) });
  }

  /** What a build from nothing gives. */
  expected() {
    const join = (...names) => names.map((name) => this.values[name]).join("");
    const parts = OPTIONAL.filter((name) => name in this.values);
    return {
      plain: join("src/plain"),
      chain: join("src/plain", this.linked),
      header: join("inc/header.h"),
      loaded: join("VERSION", "lib/word.ts", "flow.yaml", ".env"),
      names: parts.join(""),
      parts: join(...parts),
      ...this.hasFunctions && { remembered: join("src/remembered"), late: join("lib/late.js") },
    };
  }

  actual() {
    const read = (name) => Promise.try(() => this.p.read(`out/${name}`)).catch(() => undefined);
    return Promise.all(Object.keys(this.expected()).map(async (name) => [name, await read(name)])).then(
      Object.fromEntries,
    );
  }

  async settle(running) {
    const [expected, show] = [this.expected(), JSON.stringify];
    let actual;
    await until(
      async () => show(actual = await this.actual()) === show(expected) && running.all.endsWith(`${IDLE}\n`),
      () => `${show(expected)}, not ${show(actual)}, after:\n${running.all}`,
    );
  }

  async apply({ what, which }, running) {
    const { p } = this;
    const pick = (list) => list[which % list.length];
    const source = pick(Object.keys(SOURCES).map((name) => name === "../far/linked" ? this.linked : name));
    if (what === "write") this.write(source);
    else if (what === "save") {
      this.write(source, `${source}.new`);
      Deno.renameSync(p.path(`${source}.new`), p.path(source));
    } else if (what === "part" && pick(OPTIONAL) in this.values) {
      p.remove(pick(OPTIONAL));
      delete this.values[pick(OPTIONAL)];
    } else if (what === "part") this.write(pick(OPTIONAL));
    else if (what === "swap") {
      const file = pick(["src/plain", "inc/header.h", "lib/word.ts", "parts/deep/b.txt"]);
      const folder = file.split("/")[0];
      await p.shell(`cp -RP ${folder} ../next`);
      this.write(file, file.replace(folder, "../next"));
      await p.shell(`rm -rf ../old; mv ${folder} ../old; mv ../next ${folder}`);
    } else if (what === "relink") {
      this.write(this.linked = `../far${this.count}/linked`);
      await p.shell(`ln -sf ../${this.linked} src/link`);
    } else {
      const [name, seen] = [pick(["src/plain", "lib/word.ts", "flow.yaml"]), running.all.length];
      p.remove("../hold");
      p.write({ [name]: "bad: [" });
      await until(() => running.all.includes("error:", seen), () => `an error in:\n${running.all}`);
      this.write(name);
    }
  }
}

export async function playWatchHistory({ hasFunctions, actions }) {
  await using p = new Project();
  const world = new World(p, hasFunctions);
  const running = p.start("watch -j3");
  for (const action of actions) {
    if (action.when === "once settled") await world.settle(running);
    else if (action.when === "in a run") {
      p.write({ "../hold": "" });
      world.write("src/plain");
      await until(() => p.has("../held"), () => `a run in:\n${running.all}`);
    }
    await world.apply(action, running);
    p.remove("../hold", "../held");
  }
  await world.settle(running);
  // The records agree: a plain run finds nothing to do, and the watch alone has brought that about.
  await until(async () => (await p.start("run -q").done).code === 0, () => `a run with no work after:\n${running.all}`);
  await running.kill();
  await p.run();
  assertEquals(await world.actual(), world.expected());
}
