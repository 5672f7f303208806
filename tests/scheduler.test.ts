// The scheduler alone, with steps that end when a test says so.
import { assertEquals } from "@std/assert";
import { order } from "../lib/graph/order.ts";
import { Task } from "../lib/graph/task.ts";
import { Scheduler } from "../lib/run/scheduler.ts";
import { nextTurn } from "../lib/util/timers.ts";

/** `graph` gives for each step the names of those that it needs, or an object with `needs`, `after` and more. */
function rig(graph, { jobs = 2, fresh = [], unselected = [] } = {}) {
  const tasks = {};
  const add = (name, spec) => {
    const { needs = [], after = [], ...rest } = Array.isArray(spec) ? { needs: spec } : spec;
    const task = tasks[name] = new Task({ id: Object.keys(tasks).length, policy: rest }, name);
    [task.needs, task.after] = [needs, after].map((names) => names.map((other) => tasks[other]));
  };
  for (const [name, spec] of Object.entries(graph)) add(name, spec);
  const [log, atWork] = [[], new Map()];
  const agenda = {
    vertices: order(Object.values(tasks)),
    jobs,
    mayStart: true,
    isSelected: ({ name }) => !unselected.includes(name),
    barrierOf: ({ node }) => node.policy.barrier,
    claimOf: ({ index, node: { policy: { priority = 0, weight = 1, pools = [] } } }) => ({
      priority,
      order: index,
      weight,
      pools,
    }),
  };
  const scheduler = new Scheduler(agenda, {
    settlesAtOnce: ({ name }) => fresh.includes(name) && !!log.push(`fresh ${name}`),
    perform: ({ name }) => new Promise((resolve) => atWork.set(name, resolve)),
    skip: ({ name }) => log.push(`skipped ${name}`),
  });
  const done = scheduler.run();
  return {
    tasks,
    log,
    done,
    add,
    replan() {
      agenda.vertices = order(Object.values(tasks));
      scheduler.replan();
    },
    /** Checks which steps are at work, and then ends the first that is named. */
    async expect(names, verdict = "done") {
      await nextTurn();
      assertEquals([...atWork.keys()].sort(), names.toSorted());
      atWork.get(names[0])?.(verdict);
      atWork.delete(names[0]);
    },
  };
}

Deno.test("steps wait for what they need, and for a slot, which the highest priority gets", async () => {
  const { expect, done } = rig({ a: [], b: [], c: { priority: 1 }, d: ["a", "c"] });
  for (const names of [["a", "c"], ["c", "b"], ["b", "d"], ["d"]]) await expect(names);
  await done;
});

Deno.test("a failure skips all behind it, and with onFail: continue only those that need it", async () => {
  for (const [onFail, skipped] of [[undefined, ["b", "c"]], ["continue", ["b"]]]) {
    const { expect, done, log } = rig({ a: { onFail }, b: ["a"], c: { after: ["a"] } });
    await expect(["a"], "failed");
    await expect(onFail ? ["c"] : []);
    await done;
    assertEquals(log, skipped.map((name) => `skipped ${name}`));
  }
});

Deno.test("an unselected step passes the order on", async () => {
  const { expect, done } = rig({ a: [], b: ["a"], c: ["b"] }, { unselected: ["b"] });
  for (const names of [["a"], ["c"]]) await expect(names);
  await done;
});

Deno.test("a fresh step takes no slot, but with one job it is looked at only in its turn", async () => {
  for (const [jobs, early] of [[2, ["fresh b"]], [1, []]]) {
    const { expect, done, log } = rig({ a: [], b: [] }, { jobs, fresh: ["b"] });
    await nextTurn();
    assertEquals(log, early);
    await expect(["a"]);
    await done;
    assertEquals(log, ["fresh b"]);
  }
});

Deno.test("steps behind a barrier wait for it, and go on if it fails", async () => {
  const { expect, done } = rig({ a: [], clean: { barrier: "first" }, b: [] }, { jobs: 3 });
  await expect(["clean", "a"], "failed");
  for (const names of [["a", "b"], ["b"]]) await expect(names);
  await done;
});

Deno.test("a step that is to be alone waits for all before it", async () => {
  const { expect, done } = rig({ a: [], b: [], clean: { barrier: "alone" }, c: [] }, { jobs: 4 });
  for (const names of [["a", "b"], ["b"], ["clean"], ["c"]]) await expect(names);
  await done;
});

Deno.test("a full pool holds up no other step, and a heavy step is not passed", async () => {
  const pools = [{ name: "db", size: 1, weight: 1 }];
  const { expect, done } = rig({ a: { pools }, b: { pools }, c: [], heavy: { weight: 2 }, d: [] });
  for (const names of [["a", "c"], ["b", "c"], ["c"], ["heavy"], ["d"]]) await expect(names);
  await done;
});

Deno.test("a step that has another turn gets it after its new edge, and before its dependents", async () => {
  const { expect, done, tasks, replan } = rig({ reader: [], writer: [], last: ["reader"] });
  await nextTurn();
  tasks.reader.guesses = [tasks.writer];
  replan();
  await expect(["reader", "writer"], "again");
  for (const names of [["writer"], ["reader"], ["last"]]) await expect(names);
  await done;
});

Deno.test("steps that join during the run are run, also before one that is queued", async () => {
  const { expect, done, tasks, add, replan } = rig({ a: [], b: [] }, { jobs: 1 });
  await nextTurn();
  add("new", ["a"]);
  tasks.b.needs = [tasks.new];
  replan();
  for (const names of [["a"], ["new"], ["b"]]) await expect(names);
  await done;
});
