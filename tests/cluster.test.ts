import { assertEquals } from "@std/assert";
import { includes, lacks, test, ts, until } from "./support/project.ts";
import { SLURM_TOOLS, startSlurm } from "./support/servers.ts";

let starting;

Deno.test.afterAll(async () => await (await starting)?.[Symbol.asyncDispose]());

function testOnSlurm(name, body) {
  test(name, async (p) => {
    const slurm = await (starting ??= startSlurm());
    p.env = { ...slurm.env };
    await body(p, slurm);
  }, { needs: SLURM_TOOLS });
}

const SLURM = "--executor slurm -j 200";

testOnSlurm("commands run as jobs of their size, with the same cache, and local steps stay", async (p) => {
  p.build(
    ts`sh‹squeue -h -j "$(printenv SLURM_JOB_ID)" -o "%C %m" > #{output("job")}; printenv WORD >> ../job; pwd >> #{output("job")}›
      .resources({ cpus: 2, memory: "200M" }).env({ WORD: "it's" }).cwd("sub");
    sh‹printenv SLURM_JOB_ID > #{output("here")}›.expect(1).local();
    sh‹printf %s #{Array(20_000).fill("abc")} | wc -c > #{output("long")}›;`,
    { "sub/x": "" },
  );
  await p.runs(["here", "job", "long"], SLURM);
  assertEquals([p.read("job"), p.read("long")], [`2 200M\nit's\n${p.path("sub")}\n`, "60000\n"]);
  await p.runs([]);
});

testOnSlurm("a job's output and exit status read as a local run's", async (p) => {
  p.build(ts`sh‹echo out; printf err >&2; exit 3›.expect(param("expect", 0));`);
  const [local, remote] = [await p.flow("run -s expect=3"), await p.flow(`run -s expect=3 ${SLURM}`)];
  assertEquals([remote.out, remote.err], [local.out, local.err]);
  const { err } = await p.run(SLURM, { code: 1 });
  includes(err, "exited with status 3");
  lacks(err, "srun");
});

testOnSlurm("a job that Slurm refuses or kills fails with its reason", async (p, slurm) => {
  p.build(ts`sh‹true›.resources({ memory: "64G" }).expect("any");`);
  includes((await p.run(SLURM, { code: 1 })).err, /Slurm: .*(Memory specification|node configuration)/);
  p.build(ts`sh‹touch #{output("half")}; sleep 100›.expect("any");`);
  const running = p.start(`run ${SLURM}`);
  await until(() => p.has("half"));
  await p.shell(`scancel ${await slurm.queue("%i")}`);
  assertEquals((await running.done).code, 1);
  includes(running.err, /Slurm: .*CANCELLED/);
  assertEquals(p.has("half"), false);
});

testOnSlurm("Ctrl-C cancels the jobs that run and those that wait", async (p, slurm) => {
  p.build(ts`for (const n of [1, 2, 3]) sh‹touch started; sleep 10#{n}›.resources({ cpus: 2 });`);
  const running = p.start(`run ${SLURM}`);
  await until(async () => p.has("started") && (await slurm.queue("%t")).split("\n").sort().join() === "PD,R,R");
  assertEquals((await running.kill("SIGINT")).code, 130);
  lacks(await slurm.queue("%t"), "PD", "R");
});

testOnSlurm("an output that appears late gets a bounded wait", async (p) => {
  p.build(ts`sh‹touch ended›.outputs("late");`);
  includes((await p.run(SLURM, { code: 1, env: { FLOW_OUTPUT_WAIT: "0.2" } })).err, "did not write its output late");
  p.remove("ended");
  const running = p.start(`run ${SLURM}`);
  await until(() => p.has("ended"));
  await until(async () => await p.shell("squeue -h") === "");
  p.write({ late: "" });
  assertEquals((await running.done).code, 0);
});
