import { cleanEnv } from "../tests/support/processes.ts";

/** One way to do a case: a command in a folder. */
export interface Contender {
  readonly name: string;
  readonly folder: string;
  readonly command: readonly string[];
  readonly env?: Record<string, string>;
}

export interface Measurement {
  readonly name: string;
  readonly millis: number;
  readonly megabytes: number;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[sorted.length >> 1]! + sorted[(sorted.length - 1) >> 1]!) / 2;
}

export function shell(folder: string, script: string): string {
  const { success, stdout, stderr } = new Deno.Command("sh", { args: ["-ec", script], cwd: folder, env: cleanEnv() })
    .outputSync();
  if (!success) throw new Error(`${script} failed in ${folder}:\n${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

export function writeFiles(folder: string, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) {
    Deno.mkdirSync(`${folder}/${name}`.replace(/\/[^/]*$/, ""), { recursive: true });
    Deno.writeTextFileSync(`${folder}/${name}`, text);
  }
}

/** Wall time, and the peak memory of the largest process. */
export async function runOnce({ name, folder, command, env }: Contender): Promise<Measurement> {
  const options = { args: ["-f", "\n%M", ...command], cwd: folder, clearEnv: true, env: cleanEnv(env) };
  const start = performance.now();
  const { success, stdout, stderr } = await new Deno.Command("/usr/bin/time", options).output();
  const millis = performance.now() - start;
  const errors = new TextDecoder().decode(stderr).trim();
  if (!success) {
    throw new Error(`${name} failed in ${folder}:\n${new TextDecoder().decode(stdout).slice(-2000)}\n${errors}`);
  }
  return { name, millis, megabytes: Number(errors.split("\n").at(-1)) / 1024 };
}

/** Medians. The contenders take turns, so that a slow spell of the machine falls on all alike. */
export async function measure(
  contenders: readonly Contender[],
  runs: number,
  prepare?: (contender: Contender, round: number) => unknown,
): Promise<Measurement[]> {
  const samples = contenders.map((): Measurement[] => []);
  for (let round = 0; round < runs; round++) {
    for (const [at, contender] of contenders.entries()) {
      if (prepare) {
        await prepare(contender, round);
        shell(".", "sync; sleep 0.05");
      }
      samples[at]!.push(await runOnce(contender));
    }
  }
  return samples.map((list) => ({
    name: list[0]!.name,
    millis: median(list.map(({ millis }) => millis)),
    megabytes: median(list.map(({ megabytes }) => megabytes)),
  }));
}

/** Throws unless the files that `find` lists are the same for every contender. */
export function checkAgreement(contenders: readonly Contender[], find: string): void {
  const sums = contenders.map(({ folder }) => shell(folder, `find ${find} -type f | LC_ALL=C sort | xargs cksum`));
  const odd = sums.findIndex((sum) => sum !== sums[0] || !sum.includes("/"));
  if (odd >= 0) {
    throw new Error(
      `the outputs of ${contenders[odd]!.name} are missing, or differ from those of ${contenders[0]!.name}`,
    );
  }
}

function show({ millis, megabytes }: Measurement): string {
  return `${millis < 10_000 ? `${Math.round(millis)} ms` : `${(millis / 1000).toFixed(1)} s`}${
    megabytes ? `, ${Math.round(megabytes)} MB` : ""
  }`;
}

/** A row of the table. flow comes first, and each ratio is its time over the other's. */
export function report(title: string, [own, ...others]: readonly Measurement[], remark = ""): void {
  const ratio = ({ millis }: Measurement) => Number((own!.millis / millis).toPrecision(3));
  const compared = others.map((other) => `${other.name} ${show(other)} (${ratio(other)} ×)`);
  console.log(`| ${title} | ${show(own!)} | ${[...compared, remark].filter(Boolean).join("; ")} |`);
}
