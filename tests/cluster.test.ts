import { assertEquals } from "@std/assert";
import { SrunErrors } from "../lib/process/srun_errors.ts";
import { FLOW, includes, lacks, test, ts, until } from "./support/project.ts";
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
  await p.runs([], SLURM);
  await p.runs([], "", { env: { FLOW_OBSERVE: "off" } });
});

testOnSlurm("a job's output and exit status read as a local run's", async (p) => {
  p.build(ts`sh‹echo out; printf err >&2; exit 3›.expect(param("expect", 0));`);
  const [local, remote] = [await p.flow("run -s expect=3"), await p.flow(`run -s expect=3 ${SLURM}`)];
  assertEquals([remote.out, remote.err], [local.out, local.err]);
  const { err } = await p.run(SLURM, { code: 1 });
  includes(err, "exited with status 3");
  lacks(err, "srun");
});

testOnSlurm("what a command's own srun says is shown, and is not taken for Slurm's verdict", async (p) => {
  const lines = ["srun: error: no such partition", "slurmstepd: error: *** STEP 987.0 ON n1 CANCELLED ***"];
  const ending = "srun: error: n1: task 0: Exited with exit code 9";
  p.build(ts`sh‹cat lines >&2; exit 3›.expect(3);`, { lines: [...lines, ending, ""].join("\n") });
  assertEquals((await p.run(SLURM)).err, p.read("lines"));
});

Deno.test("srun's word on the task's end is taken out, also where it overtakes the command's last line", () => {
  const theirs = "srun: error: n1: task 0: Exited with exit code 9\n";
  let log = "";
  const errors = new SrunErrors("T", (bytes) => log += new TextDecoder().decode(bytes));
  errors.add(
    new TextEncoder().encode(`T step 5.0\nsrun: error: n2: task 0: Exited with exit code 3\n${theirs}T status 3\n`),
  );
  assertEquals([errors.end(), log], [{ code: 3, remarks: [] }, theirs]);
});

testOnSlurm("inside a batch job, each command is still a job of its own size", async (p) => {
  p.build(
    ts`sh‹squeue -h -j "$(printenv SLURM_JOB_ID)" -o "%C %m" > #{output("big")}›.resources({ cpus: 2, memory: "300M" });
    sh‹squeue -h -j "$(printenv SLURM_JOB_ID)" -o "%C %m" > #{output("plain")}›;`,
  );
  const driver = p.spawn("sbatch", ["--mem=400M", "-c2", "-o", "log", "--wrap", `${FLOW} run ${SLURM}; touch ended`]);
  assertEquals((await driver.done).code, 0);
  await until(() => p.has("ended"));
  assertEquals([p.read("big"), p.read("plain")], ["2 300M\n", "1 100M\n"], p.read("log"));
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
