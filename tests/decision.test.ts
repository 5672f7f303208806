// The decision alone: on files and records that a test has put in place, with no process started.
import { assertEquals } from "@std/assert";
import { commandSpecOf } from "../lib/api/command_spec.ts";
import { decide, isPlainlyFresh } from "../lib/decide/decision.ts";
import { reasonsFor } from "../lib/decide/explain.ts";
import { currentFact } from "../lib/decide/facts.ts";
import { Node } from "../lib/graph/node.ts";
import { makePlan } from "../lib/graph/plan.ts";
import { Scope } from "../lib/graph/scope.ts";
import { Session } from "../lib/run/session.ts";
import { storeFile } from "../lib/workspace/collect.ts";
import { test, until } from "./support/project.ts";

async function open(p, fields, options) {
  const node = Object.assign(new Node(new Scope(), {}, [], undefined), {
    command: commandSpecOf(Object.assign([":"], { raw: [":"] }), []),
    namesFiles: true,
    inputs: [{ path: "in" }],
    outputs: [{ path: "out" }],
    ...fields,
  });
  const environment = {
    root: p.dir,
    precious: [],
    builders: new Set(),
    profileName: "",
    runArguments: {},
    observe: "off",
  };
  const plan = makePlan({ ...environment, goals: [node], candidates: [], probe: () => undefined });
  const world = await Session.open({ plan, selected: plan.tasks, environment, emit() {}, ...options }, "write");
  const [task] = plan.tasks;
  const look = () => (world.disk.forget(), decide(world, task));
  return {
    world,
    task,
    look,
    /** Records a run that wrote these files and read those. */
    async record(files, reads = [], isUnrepeatable = false) {
      p.write(files);
      const { assessment } = await look();
      const outputs = await Promise.all(
        Object.keys(files).map((path) => storeFile(world.cache, path, world.disk.stat(path), true)),
      );
      const discovered = await Promise.all(reads.map((path) => currentFact(world, task, "depfile", path)));
      world.recorder.succeed(task, {
        assessment,
        result: { outputs, discovered, log: [] },
        ran: { millis: 1, isUnrepeatable },
      });
      world.cache.records.commit();
    },
    async expect(action, ...reasons) {
      const decision = await look();
      const given = decision.action === "fresh" ? [] : await reasonsFor(world, task, decision.assessment);
      assertEquals([decision.action, ...given], [action, ...reasons]);
    },
    [Symbol.dispose]: () => world[Symbol.dispose](),
  };
}

test("a step is fresh, restored or run by its key, its outputs and what it discovered", async (p) => {
  p.write({ in: "1", header: "1" });
  using step = await open(p);
  await step.expect("run", "it has not run here before");
  await step.record({ out: "a" }, ["header"]);
  await step.expect("fresh");
  p.write({ header: "2" });
  await step.expect("run", "header (from the depfile) changed");
  p.write({ in: "2" });
  await step.record({ out: "b" }, ["header"]);
  p.write({ in: "1" });
  await step.expect("run", "the input in changed");
  p.write({ header: "1" });
  await step.expect("restore", "the input in changed", "header (from the depfile) changed");
  p.remove(".flowcache/blobs");
  await step.expect("run", "the input in changed", "header (from the depfile) changed");
  assertEquals(p.read("out"), "b");
});

test("a step without outputs matches only its last run, unless it says that any will do", async (p) => {
  for (const [policy, action] of [[{}, "run"], [{ cache: true }, "restore"]]) {
    using step = await open(p, { outputs: [], policy });
    for (const text of ["1", "2"]) p.write({ in: text }), await step.record({});
    p.write({ in: "1" });
    await step.expect(action, "the input in changed");
  }
});

test("a result that may rest on an unknown file holds in place, and is never restored", async (p) => {
  p.write({ in: "1" });
  using step = await open(p);
  await step.record({ out: "a" }, [], true);
  await step.expect("fresh");
  p.remove("out");
  await step.expect("run", "the output out is missing");
});

test("a seal answers until a file is touched, and never with -B", async (p) => {
  p.write({ in: "1" });
  using step = await open(p);
  const { world, task } = step;
  await step.record({ out: "a" });
  let seal;
  await until(async () => (seal = (await step.look()).assessment.seal).seal);
  world.cache.states.summaries.update("out", seal);
  assertEquals([isPlainlyFresh(world, task), isPlainlyFresh({ ...world, force: true }, task)], [true, false]);
  p.write({ in: "1" });
  await step.expect("fresh");
  assertEquals(isPlainlyFresh(world, task), false);
});
