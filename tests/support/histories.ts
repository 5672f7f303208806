// Random projects with random histories, and a model that says what each build must give, may run and must not lose.
import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { Project, until } from "./project.ts";
import { tryShortcut } from "./shortcut.ts";

const SOURCES = 3;
const KINDS = ["command", "lossy", "folder", "folder", "stateful", "depfile", "function"];

const stepArbitrary = fc.record({
  kind: fc.constantFrom(...KINDS),
  /** A source, or the glob over extra/. */
  source: fc.nat(SOURCES),
  takes: fc.array(fc.nat(), { maxLength: 2 }),
  byPath: fc.boolean(),
  /** A hand-written file is in its folder before the first build. */
  hasHandFile: fc.boolean(),
  /** Neither the buildfile nor the command names its source: a command is observed, and a function reads it itself. */
  hidesSource: fc.boolean(),
});

const TRAPS = ["fail", "interrupt", "kill", "hold"];
const EDITS = [
  "edit",
  "edit",
  "revert",
  "touch",
  "extra",
  "salt",
  "relist",
  "delete",
  "spoil",
  "hand",
  "clear",
  "wipe",
];

const actionArbitrary = fc.record({
  what: fc.constantFrom(...EDITS, ...TRAPS),
  which: fc.nat(),
  value: fc.nat(2),
  /** After a deletion a source is edited too. In a trap, a file is written by hand while the step is held. */
  andMore: fc.boolean(),
});

export const historyArbitrary = fc.record({
  steps: fc.array(stepArbitrary, { minLength: 2, maxLength: 6 }),
  actions: fc.array(actionArbitrary, { minLength: 3, maxLength: 6 }),
  jobs: fc.constantFrom(1, 3),
  observes: fc.boolean(),
  idles: fc.boolean(),
});

/**
 * Every step runs this. A trap lets it write half of its output, and then fail or wait. The stateful kind writes
 * `fixed` only if its state does not say that it has, as `tsc -b` would.
 */
const TOOL = `#!/bin/sh
name=$1 kind=$2 salt=$3 out=$4 note=$5; shift 5
echo $name >> "$SIDE/ran$ROUND"
case $kind in folder) file=$out/part$salt;; stateful) file=$out/part;; *) file=$out;; esac
if test $kind = stateful && ! test -e state/$name; then : > $out/fixed; : > state/$name; fi
if test $note != -; then : > $note; fi
printf '%s(' $salt > $file
if test -e "$SIDE/trap-$name"; then
  test $(cat "$SIDE/trap-$name") = fail && exit 1
  touch "$SIDE/trapped"; while test -e "$SIDE/trap-$name"; do sleep 0.01; done
fi
for input; do input=\${input#hidden:}; if test -d $input; then cat $input/*; elif test -e $input; then cat $input; fi; done | if test $kind = lossy; then tr -d 1; else cat; fi >> $file
printf ')' >> $file
if test $kind = depfile; then echo "$out: $1" > $out.d; fi
`;

function hasFolder({ kind }) {
  return kind === "folder" || kind === "stateful";
}

function* filesIn(folder) {
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    yield* isDirectory ? filesIn(`${folder}/${name}`) : [`${folder}/${name}`];
  }
}

export class World {
  /** How often the shortcut has answered, in all histories. */
  static shortcuts = 0;
  sources = Array.from({ length: SOURCES }, () => "0");
  earlier = [];
  extras = {};
  /** The work that has been done before, and that need never be done again. */
  known = new Set();
  /** The steps with a hand-written file in their folder. They and their readers may run again over it. */
  crowded = new Set();
  /** What the user has written among the outputs. One that `stays` must not even be moved. */
  handWritten = [];
  #texts = 0;

  constructor(p, { steps, jobs, observes, idles }) {
    Object.assign(this, { p, jobs, idles });
    // The test's own files lie outside the project, where they are no step's inputs.
    Object.assign(p.env, { ROUND: "0", SIDE: p.home, FLOW_OBSERVE: observes ? "auto" : "off" });
    this.steps = steps.map((step, at) => ({
      ...step,
      hidesSource: step.hidesSource && step.kind !== "depfile" && (observes || step.kind === "function"),
      salt: "a",
      list: 0,
      source: step.kind === "depfile" ? step.source % SOURCES : step.source,
      takes: at === 0 ? [] : [...new Set(step.takes.map((n) => n % at))],
    }));
    p.write({ tool: TOOL, "extra/.keep": "" });
    this.sources.forEach((text, at) => p.write({ [`s${at}`]: text }));
    this.steps.forEach((step, at) => step.hasHandFile && this.writeByHand(at, true));
    this.writeBuildfile();
  }

  /** A step's list of outputs has three forms. In the last its first output is another, and so its id. */
  #declare({ kind, source, takes, byPath, salt, list, hidesSource }, at) {
    const own = source === SOURCES ? "extra" : `s${source}`;
    const note = list === 2 ? `notes/${at}${salt}` : "-";
    const main = `out/${at}${hasFolder({ kind }) ? (list === 1 ? "/*" : "/") : ""}`;
    const outputs = [...list === 2 ? [note] : [], main, ...kind === "stateful" ? [`state/${at}`] : []];
    const taken = takes.map((n) => byPath ? `"out/${n}"` : `n${n}`);
    const words = JSON.stringify([
      at,
      kind,
      salt,
      `out/${at}`,
      note,
      hidesSource ? `hidden:${own}` : own,
      ...takes.map((n) => `out/${n}`),
    ]);
    const step = kind === "function" ? `call(${words})` : `sh\`./tool \${${words}}\``;
    const first = hidesSource
      ? "[]"
      : kind === "depfile"
      ? `depfile("out/${at}.d")`
      : `"${own === "extra" ? "extra/*" : own}"`;
    const policy = kind === "stateful" ? ".incremental()" : "";
    return `const n${at} = ${step}.inputs(${first}, [${taken}]).outputs(${
      JSON.stringify(outputs)
    })${policy}.alias("${at}");`;
  }

  writeBuildfile() {
    this.code = this.steps.map((step, at) => this.#declare(step, at)).join("\n");
    this.p.buildfile(`const call = step("call", async (ctx, args) => {
        const read = (path) => Deno.statSync(path).isFile ? Deno.readFileSync(path) : [...Deno.readDirSync(path)].map(({ name }) => read(path + "/" + name));
        if (args[5].startsWith("hidden:")) read(args[5].slice("hidden:".length));
        const script = 'echo $$ > "$SIDE/called"; exec ./tool "$@"';
        if (!(await new Deno.Command("sh", { args: ["-c", script, "sh", ...args.map(String)], signal: ctx.signal }).output()).success) throw new Error("failed");
      });
      export const build = graph(() => { ${this.code} });`);
  }

  /** What a build from nothing gives, and what tells each step's work from other work. */
  expected() {
    const results = [];
    for (const [at, { kind, salt, source, takes, list }] of this.steps.entries()) {
      const extras = Object.entries(this.extras).sort();
      const own = source === SOURCES ? extras.map(([, text]) => text).join("") : this.sources[source];
      const body = own + takes.map((n) => results[n].text).join("");
      const taken = takes.map((n) => [results[n].text, this.steps[n].list]);
      // Any edit to the buildfile is one to its functions.
      const work = JSON.stringify([
        at,
        salt,
        list,
        source === SOURCES ? extras : own,
        taken,
        kind === "function" && this.code,
      ]);
      const names = { folder: [`part${salt}`], stateful: ["fixed", "part"] }[kind];
      const text = `${salt}(${kind === "lossy" ? body.replaceAll("1", "") : body})`;
      results.push({ file: names ? `out/${at}/${names.at(-1)}` : `out/${at}`, names, text, work });
    }
    return results;
  }

  /** Checks that nothing ran without need, and notes what has been done. */
  account(statuses) {
    const log = `../ran${this.p.env.ROUND}`;
    const ran = this.p.has(log) ? this.p.read(log).split("\n").filter(Boolean).map(Number) : [];
    const expected = this.expected();
    assertEquals(ran.length, new Set(ran).size, "a step ran twice");
    for (const at of ran.filter((at) => ![at, ...this.steps[at].takes].some((n) => this.crowded.has(n)))) {
      assert(!this.known.has(expected[at].work), `step ${at} ran without need`);
    }
    for (const [at, status] of Object.entries(statuses)) if (status === "ran") this.known.add(expected[at].work);
    // A log for each run, since a command that outlives a killed one may write late.
    this.p.env.ROUND = String(Number(this.p.env.ROUND) + 1);
  }

  /** The first property: the outputs are those of a build from nothing. */
  checkOutputs() {
    const { p } = this;
    for (const [at, { file, text, names }] of this.expected().entries()) {
      const found = p.has(file) ? p.read(file) : "nothing";
      assertEquals(found, text, `wrong build: ${file} holds ${found}, not ${text}`);
      const listed = names && p.list(`out/${at}`).filter((name) => !name.startsWith(".hand"));
      assertEquals(listed, names, `wrong build: out/${at} holds ${listed}, not ${names}`);
    }
  }

  /** The second: every byte that the user wrote is in its place or in saved/. */
  checkNothingIsLost() {
    const { p } = this;
    const saved = p.has(".flowcache/saved") ? [...filesIn(p.path(".flowcache/saved"))] : [];
    const copies = new Set(saved.map((path) => Deno.readTextFileSync(path)));
    for (const { path, text, stays } of this.handWritten) {
      const isInPlace = p.has(path) && p.read(path) === text;
      assert(isInPlace || copies.has(text), `lost: ${path}, which held "${text}"`);
      assert(isInPlace || !stays, `moved: ${path}, which was there first`);
    }
  }

  async build() {
    await this.#runOnce();
    this.checkOutputs();
    this.checkNothingIsLost();
    // A run with nothing to do stores the shortcut's list, which the next action must then get past.
    if (this.idles) await this.#runOnce();
  }

  /** The third: whenever the shortcut answers, the full run agrees. */
  async #runOnce() {
    const { p } = this;
    const result = await tryShortcut(p, `run --json -j${this.jobs}`);
    this.account(result.statuses);
    if (!result.isShortcut) return;
    World.shortcuts++;
    const { out } = await p.flow("why --json");
    assertEquals(out.match(/"action":"(?!none).*/g), null, "the shortcut was wrong");
  }

  #write(path, stays) {
    const text = `by hand ${this.#texts++}`;
    this.p.write({ [path]: text });
    this.handWritten = [...this.handWritten.filter((other) => other.path !== path), { path, text, stays }];
  }

  /** The name starts with a dot, so that the tool's `*` leaves it out. */
  writeByHand(at, stays) {
    if (!hasFolder(this.steps[at])) return;
    this.crowded.add(at);
    this.#write(`out/${at}/.hand${this.#texts}`, stays);
  }

  #remove(path) {
    this.p.remove(path);
    this.handWritten = this.handWritten.filter((file) => !`${file.path}/`.startsWith(`${path}/`));
  }

  async buildWithTrap(at, how, writesByHand) {
    const { p } = this;
    p.write({ [`../trap-${at}`]: how });
    const running = p.start(`run --json -j${this.jobs}`);
    await until(() => running.hasEnded || p.has("../trapped"));
    const isTrapped = p.has("../trapped");
    if (writesByHand && isTrapped) this.writeByHand(at, false);
    if (how === "hold") p.remove(`../trap-${at}`);
    await (isTrapped && how !== "hold" ? running.kill(how === "kill" ? "SIGKILL" : "SIGINT") : running.done);
    // flow cannot stop what a function has started once it is killed itself.
    if (how === "kill" && isTrapped && this.steps[at].kind === "function") {
      await p.shell("kill $(cat ../called) || true");
    }
    this.account(running.statuses);
    p.remove(`../trap-${at}`, "../trapped");
    this.checkNothingIsLost();
  }

  setSource(at, text) {
    // The same size and mtime, so that only the content tells.
    const { atime, mtime } = Deno.statSync(this.p.path(`s${at}`));
    this.p.write({ [`s${at}`]: this.sources[at] = text });
    Deno.utimeSync(this.p.path(`s${at}`), atime, mtime);
  }

  async apply({ what, which, value, andMore }) {
    const { p } = this;
    const [source, at] = [which % SOURCES, which % this.steps.length];
    if (what === "edit") {
      this.earlier.push([source, this.sources[source]]);
      this.setSource(source, String(value));
    } else if (what === "revert") {
      if (this.earlier.length > 0) this.setSource(...this.earlier.pop());
    } else if (what === "touch") await p.shell("touch s? out/* tool");
    else if (what === "extra" && `x${source}` in this.extras) {
      p.remove(`extra/x${source}`), delete this.extras[`x${source}`];
    } else if (what === "extra") p.write({ [`extra/x${source}`]: this.extras[`x${source}`] = String(value) });
    else if (what === "delete") {
      this.#remove(value === 0 ? "out" : `out/${at}`);
      if (andMore) this.sources.forEach((_, source) => this.setSource(source, String(value + 3)));
    } else if (what === "spoil") this.#write(this.expected()[at].file, false);
    else if (what === "hand") this.writeByHand(at, true);
    else if (what === "clear") await p.flow("cache clear"), this.known.clear();
    else if (what === "wipe") {
      p.remove(".flowcache", "out", "state", "notes");
      this.known.clear(), this.crowded.clear(), this.handWritten = [];
    } else {
      if (what === "relist") this.steps[at].list = value;
      if (what !== "relist" || andMore) this.steps[at].salt = "abc"[what === "relist" ? which % 3 : value];
      this.writeBuildfile();
      if (TRAPS.includes(what)) await this.buildWithTrap(at, what, andMore);
    }
  }
}

/** `program` lets a test run a flow that it has broken. */
export async function playHistory(history, program) {
  await using p = new Project();
  if (program) p.start = (line, options) => p.spawn(program, line.split(" ").filter(Boolean), options);
  const world = new World(p, history);
  await world.build();
  for (const action of history.actions) {
    await world.apply(action);
    await world.build();
  }
}

/** Kills a run at a moment that `fraction` picks, from start-up to exit, and checks the build that follows. */
export async function playKill(history, fraction) {
  await using p = new Project();
  const steps = history.steps.map((step) => step.kind === "function" ? { ...step, kind: "command" } : step);
  const world = new World(p, { ...history, steps });
  const start = performance.now();
  await world.build();
  const millis = performance.now() - start;
  // An edited output must be one that the first build wrote, so those edits come first.
  const edits = history.actions.filter(({ what }) => !TRAPS.includes(what));
  for (const action of edits.toSorted((a, b) => Number(b.what === "spoil") - Number(a.what === "spoil"))) {
    await world.apply({ ...action, what: action.what.replace("touch", "salt") });
  }
  const running = p.start(`run --json -j${history.jobs}`);
  await new Promise((resolve) => setTimeout(resolve, millis * (0.5 + fraction / 2)));
  const { code } = await running.kill("SIGKILL");
  world.account(running.statuses);
  world.checkNothingIsLost();
  if (history.actions[0].andMore) await world.apply({ what: "clear", which: 0 });
  await world.build();
  return code === 137;
}
