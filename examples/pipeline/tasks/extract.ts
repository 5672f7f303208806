import { graph, param, step } from "flow";

/** Reads the rows of a CSV file that are dated within the run's range. */
const readRows = step("read", async (ctx, limit: number) => {
  const { fullLoad, startDate, endDate } = ctx.runArguments;
  ctx.phases(["Read", "Filter"]);
  const text = await ctx.phase("Read", () => Deno.readTextFile(ctx.inputs[0]!));
  return await ctx.phase("Filter", () => {
    const rows = text.trim().split("\n").slice(1).map((line) => line.split(","))
      .map(([date, amount]) => ({ date: date!, amount: Number(amount) }))
      .filter(({ date }) => fullLoad || (date >= startDate && date <= endDate));
    if (rows.length > limit) ctx.log.warn(`only the first ${limit} of ${rows.length} rows are kept`);
    return rows.slice(0, limit);
  });
});

export const orders = graph(() => readRows(param("limit", 100)).inputs("data/orders.csv"));
export const refunds = graph(() => readRows(param("limit", 100)).inputs("data/refunds.csv"));
