// Random projects with random histories, and a model that says what each build must give and may run.
import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { Project, until } from "./project.ts";

const SOURCES = 3;
const KINDS = ["command", "lossy", "folder", "depfile", "function"];

const stepArbitrary = fc.record({
  kind: fc.constantFrom(...KINDS),
  /** A source, or the glob over extra/. */
  source: fc.nat(SOURCES),
  takes: fc.array(fc.nat(), { maxLength: 2 }),
  byPath: fc.boolean(),
});

const actionArbitrary = fc.record({
  what: fc.constantFrom(
    "edit",
    "edit",
    "revert",
    "touch",
    "extra",
    "salt",
    "delete",
    "spoil",
    "fail",
    "interrupt",
    "kill",
    "wipe",
  ),
  which: fc.nat(),
  value: fc.nat(2),
});

export const historyArbitrary = fc.record({
  steps: fc.array(stepArbitrary, { minLength: 2, maxLength: 6 }),
  actions: fc.array(actionArbitrary, { minLength: 3, maxLength: 6 }),
  jobs: fc.constantFrom(1, 3),
});

/** Every step runs this. A trap lets it write half of its output, and then fail or hang. */
const TOOL = `#!/bin/sh
name=$1 kind=$2 salt=$3 out=$4; shift 4
echo $name >> ran$ROUND
if test $kind = folder; then file=$out/part$salt; else file=$out; fi
printf '%s(' $salt > $file
if test -e trap-$name; then test $(cat trap-$name) = fail && exit 1; touch trapped; exec sleep 100; fi
for input; do if test -d $input; then cat $input/*; elif test -e $input; then cat $input; fi; done | if test $kind = lossy; then tr -d 1; else cat; fi >> $file
printf ')' >> $file
if test $kind = depfile; then echo "$out: $1" > $out.d; fi
`;

class World {
  sources = Array.from({ length: SOURCES }, () => "0");
  earlier = [];
  extras = {};
  /** The work that has been done before, and that need never be done again. */
  known = new Set();

  constructor(p, steps, jobs) {
    Object.assign(this, { p, jobs });
    p.env.ROUND = "0";
    this.steps = steps.map((step, at) => ({
      ...step,
      salt: "a",
      source: step.kind === "depfile" ? step.source % SOURCES : step.source,
      takes: at === 0 ? [] : [...new Set(step.takes.map((n) => n % at))],
    }));
    p.write({ tool: TOOL, "extra/.keep": "" });
    this.sources.forEach((text, at) => p.write({ [`s${at}`]: text }));
    // The salts come from a file of their own, so that a change to one leaves the code as it is.
    const lines = this.steps.map(({ kind, source, takes, byPath }, at) => {
      const own = source === SOURCES ? "extra" : `s${source}`;
      const out = `"out/${at}${kind === "folder" ? "/" : ""}"`;
      const taken = takes.map((n) => byPath ? `"out/${n}"` : `n${n}`);
      const words = `[${[
        at,
        `"${kind}"`,
        `salts[${at}]`,
        `"out/${at}"`,
        `"${own}"`,
        ...takes.map((n) => `"out/${n}"`),
      ]}]`;
      const step = kind === "function" ? `call(${words})` : `sh\`./tool \${${words}}\``;
      const files = kind === "depfile"
        ? `.inputs(depfile("out/${at}.d"), [${taken}])`
        : `.inputs("${own === "extra" ? "extra/*" : own}", [${taken}])`;
      return `const n${at} = ${step}${files}.outputs(${out}).alias("${at}");`;
    });
    p.buildfile(`const salts = Deno.readTextFileSync("salts");
      const call = step("call", async (ctx, args) => {
        if (!(await new Deno.Command("sh", { args: ["-c", 'echo $$ > called; exec ./tool "$@"', "sh", ...args.map(String)], signal: ctx.signal }).output()).success) throw new Error("failed");
      });
      export const build = graph(() => { ${lines.join("\n")} });`);
    this.writeSalts();
  }

  writeSalts() {
    this.p.write({ salts: this.steps.map(({ salt }) => salt).join("") });
  }

  /** What a build from nothing gives, and what tells each step's work from other work. */
  expected() {
    const results = [];
    for (const [at, { kind, salt, source, takes }] of this.steps.entries()) {
      const extras = Object.entries(this.extras).sort();
      const own = source === SOURCES ? extras.map(([, text]) => text).join("") : this.sources[source];
      const body = own + takes.map((n) => results[n].text).join("");
      const work = JSON.stringify([at, salt, source === SOURCES ? extras : own, takes.map((n) => results[n].text)]);
      results.push({
        file: kind === "folder" ? `out/${at}/part${salt}` : `out/${at}`,
        text: `${salt}(${kind === "lossy" ? body.replaceAll("1", "") : body})`,
        work,
      });
    }
    return results;
  }

  /** Checks that nothing ran without need, and notes what has been done. */
  account(statuses) {
    const log = `ran${this.p.env.ROUND}`;
    const ran = this.p.has(log) ? this.p.read(log).split("\n").filter(Boolean).map(Number) : [];
    const expected = this.expected();
    assertEquals(ran.length, new Set(ran).size, "a step ran twice");
    for (const at of ran) assert(!this.known.has(expected[at].work), `step ${at} ran without need`);
    for (const [at, status] of Object.entries(statuses)) if (status === "ran") this.known.add(expected[at].work);
    // A log for each run, since a command that outlives a killed one may write late.
    this.p.env.ROUND = String(Number(this.p.env.ROUND) + 1);
  }

  async build() {
    this.account((await this.p.run(`-j${this.jobs}`)).statuses);
    for (const [at, { file, text }] of this.expected().entries()) {
      assertEquals(this.p.read(file), text, `wrong build: ${file} holds ${this.p.read(file)}, not ${text}`);
      if (this.steps[at].kind === "folder") {
        assertEquals(this.p.list(`out/${at}`).length, 1, `wrong build: stale files in out/${at}`);
      }
    }
  }

  async buildWithTrap(at, how) {
    const { p } = this;
    p.write({ [`trap-${at}`]: how });
    const running = p.start(`run --json -j${this.jobs}`);
    await until(() => running.hasEnded || p.has("trapped"));
    await (p.has("trapped") ? running.kill(how === "kill" ? "SIGKILL" : "SIGINT") : running.done);
    // flow cannot stop what a function has started once it is killed itself.
    if (how === "kill" && p.has("trapped") && this.steps[at].kind === "function") {
      await p.shell("kill $(cat called) || true");
    }
    this.account(running.statuses);
    p.remove(`trap-${at}`, "trapped");
  }

  setSource(at, text) {
    // The same size and mtime, so that only the content tells.
    const { atime, mtime } = Deno.statSync(this.p.path(`s${at}`));
    this.p.write({ [`s${at}`]: this.sources[at] = text });
    Deno.utimeSync(this.p.path(`s${at}`), atime, mtime);
  }

  async apply({ what, which, value }) {
    const { p } = this;
    const [source, at] = [which % SOURCES, which % this.steps.length];
    if (what === "edit") {
      this.earlier.push([source, this.sources[source]]);
      this.setSource(source, String(value));
    } else if (what === "revert" && this.earlier.length > 0) this.setSource(...this.earlier.pop());
    else if (what === "touch") await p.shell("touch s* out/* tool");
    else if (what === "extra" && `x${source}` in this.extras) {
      p.remove(`extra/x${source}`), delete this.extras[`x${source}`];
    } else if (what === "extra") p.write({ [`extra/x${source}`]: this.extras[`x${source}`] = String(value) });
    else if (what === "delete") p.remove(value === 0 ? "out" : `out/${at}`);
    else if (what === "spoil") p.write({ [this.expected()[at].file]: "spoilt" });
    else if (what === "wipe") p.remove(".flowcache", "out"), this.known.clear();
    else if (what !== "revert") {
      this.steps[at].salt = "abc"[value];
      this.writeSalts();
      if (what !== "salt") await this.buildWithTrap(at, what);
    }
  }
}

/** `program` lets a test run a flow that it has broken. */
export async function playHistory({ steps, actions, jobs }, program) {
  await using p = new Project();
  if (program) p.start = (line, options) => p.spawn(program, line.split(" "), options);
  const world = new World(p, steps, jobs);
  await world.build();
  for (const action of actions) {
    await world.apply(action);
    await world.build();
  }
}

/** Kills a run at a moment that `fraction` picks, from start-up to exit, and checks the build that follows. */
export async function playKill({ steps, actions, jobs }, fraction) {
  await using p = new Project();
  const world = new World(p, steps.map((step) => step.kind === "function" ? { ...step, kind: "command" } : step), jobs);
  const start = performance.now();
  await world.build();
  const millis = performance.now() - start;
  for (const action of actions.filter(({ what }) => !["fail", "interrupt", "kill"].includes(what))) {
    await world.apply({ ...action, what: action.what.replace(/touch|spoil/, "salt") });
  }
  const running = p.start(`run --json -j${jobs}`);
  await new Promise((resolve) => setTimeout(resolve, millis * (0.5 + fraction / 2)));
  const { code } = await running.kill("SIGKILL");
  world.account(running.statuses);
  await world.build();
  return code === 137;
}
