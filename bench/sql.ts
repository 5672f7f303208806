import { ROOT } from "../scripts/tools.ts";
import { startPostgres } from "../tests/support/servers.ts";
import { type Contender, measure, type Measurement, report, runOnce, shell } from "./measure.ts";
import type { Setting } from "./setting.ts";

const BUILDFILE = `import { graph, param } from "flow";
import { column, mapToNewTable, sql, table } from "flow/sql";
export const build = graph(() => mapToNewTable({
  sourceTable: table("source"), table: table("mapped"), idFields: ["id"], isDoneColumn: param("mark", "") || undefined,
  select: ({ source }) => sql\`SELECT id, name, n FROM \${source} WHERE id <= \${param("rows", 0)}\`,
  concurrency: param("concurrency", 1),
  columns: [column("id", "INT"), column("name", "TEXT"), column("n", "INT")],
  *fn({ name, n }) { yield { name: name.toUpperCase(), n: n * 2 }; },
}));`;

const CHAIN = `import { graph, param } from "flow";
import { createTableSql, sql, table } from "flow/sql";
export const build = graph(() => {
  let last = sql\`(SELECT 1 AS a) first\`;
  for (let at = 0; at < param("steps", 0); at++) {
    const from = last;
    last = createTableSql({ table: table("t" + at), sql: ({ table }) => sql\`CREATE TABLE \${table} AS SELECT a FROM \${from}\` });
  }
});`;

async function chain(setting: Setting, title: string, url: string): Promise<void> {
  const chainOf = (steps: number) =>
    setting.contender("sql-chain", "flow", { "buildfile.ts": CHAIN }, [
      setting.flow,
      "run",
      "--db",
      url,
      `steps=${steps}`,
    ]);
  const steps = setting.size(1000, 20);
  await runOnce(chainOf(steps));
  const [long, short] = await measure([chainOf(steps), chainOf(steps / 10)], setting.slowRuns) as [
    Measurement,
    Measurement,
  ];
  report(`${title}, a chain of 1,000 steps with nothing to do`, [long], `100 steps ${Math.round(short.millis)} ms`);
}

export async function sql(setting: Setting): Promise<void> {
  await using postgres = await startPostgres({ durable: true });
  const rows = setting.size(1_000_000, 200);
  for (const [title, url] of [["SQLite", `sqlite:${setting.home}/bench.db`], ["PostgreSQL", postgres.url()]] as const) {
    const byHand = (
      action: string,
    ) => [Deno.execPath(), "run", "-A", `${ROOT}/bench/sql_by_hand.ts`, url, action, String(rows)];
    const flowOn = (count: number, ...more: string[]): Contender =>
      setting.contender("sql", "flow", { "buildfile.ts": BUILDFILE }, [
        setting.flow,
        "run",
        "--db",
        url,
        `rows=${count}`,
        ...more,
      ]);
    const hand = { name: "a hand-written loop", folder: ROOT, command: byHand("map") };
    await runOnce({ ...hand, command: byHand("fill") });
    const sums = new Set<string>();
    const reset = () => sums.add(shell(ROOT, byHand("reset").join(" ")).trim());
    const whole = await measure([flowOn(rows), hand], setting.slowRuns, reset);
    reset();
    if (sums.size !== 2) throw new Error(`the mapped tables differ: ${[...sums]}`);
    const [tenth] = await measure([flowOn(rows / 10)], setting.slowRuns, reset) as [Measurement];
    report(`${title}, mapping 1,000,000 rows`, whole, `flow on 100,000 rows ${Math.round(tenth.megabytes)} MB`);

    const marked = rows / 50;
    for (const concurrency of [1, 8]) {
      const contender = flowOn(marked, "mark=done", `concurrency=${concurrency}`);
      const [slow] = await measure([contender], setting.slowRuns, reset) as [Measurement];
      const rate = `${Math.round(marked / slow.millis * 1000)} rows a second`;
      report(`${title}, 20,000 rows with a mark, ${concurrency} in flight`, [slow], rate);
    }
    const [all, some] = await measure(
      [rows, rows / 10].map((count) => flowOn(count, "mark=done", "concurrency=64")),
      1,
      reset,
    ) as [Measurement, Measurement];
    report(
      `${title}, 1,000,000 rows with a mark, 64 in flight`,
      [all],
      `100,000 rows ${Math.round(some.megabytes)} MB`,
    );
    await chain(setting, title, url);
  }
}
