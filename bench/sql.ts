import { ROOT } from "../scripts/tools.ts";
import { startPostgres } from "../tests/support/servers.ts";
import { type Contender, measure, type Measurement, report, runOnce, shell } from "./measure.ts";
import type { Setting } from "./setting.ts";

const BUILDFILE = `import { graph, param } from "flow";
import { column, mapToNewTable, sql, table } from "flow/sql";
export const build = graph(() => mapToNewTable({
  sourceTable: table("source"), table: table("mapped"), idFields: ["id"], isDoneColumn: param("mark", "") || undefined,
  select: ({ source }) => sql\`SELECT id, name, n FROM \${source} WHERE id <= \${param("rows", 0)}\`,
  columns: [column("id", "INT"), column("name", "TEXT"), column("n", "INT")],
  *fn({ name, n }) { yield { name: name.toUpperCase(), n: n * 2 }; },
}));`;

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
    const [slow] = await measure([flowOn(marked, "mark=done")], setting.slowRuns, reset) as [Measurement];
    report(`${title}, 20,000 rows with a mark`, [slow], `${Math.round(marked / slow.millis * 1000)} rows a second`);
  }
}
