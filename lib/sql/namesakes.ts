// The graph knows a table by its name as typed. These warn where that hides that two steps mean one table.
import type { Context } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import type { Address } from "./address.ts";
import type { Job } from "./job.ts";
import { describePossession, type Ledger } from "./ledger.ts";
import { mayBeTable, Naming, type Table, tableTitled, titleOf } from "./table.ts";

/** For each run: the first step that makes each table or column. */
const makers = new WeakMap<object, Map<string, string>>();
/** For each run: what its steps read, with a reader, by the table's name without schema or case. */
const readers = new WeakMap<object, Map<string, [resource: string, reader: string][]>>();

/** Each would take the other's work for an older version of its own. */
export function warnOfSecondMaker(ctx: Context, { location }: Address, table: Table, columns?: string[]): void {
  const { run, name } = insideOf(ctx);
  const known = makers.get(run) ?? new Map<string, string>();
  makers.set(run, known);
  for (const column of columns ?? [undefined]) {
    const key = JSON.stringify([location, titleOf(table), column]);
    const first = known.get(key) ?? name;
    known.set(key, first);
    if (first === name) continue;
    const what = describePossession({ table, columns: column === undefined ? undefined : [column] });
    ctx.log.warn(`it makes ${what}, and ${first} does too. Give one of them another name, or declare it once.`);
  }
}

/** As `public.t` is `t` on PostgreSQL, and `T` is on SQLite. */
export async function warnOfOtherSpellings({ catalog }: Ledger, { ctx, target, resource, address }: Job) {
  const inside = insideOf(ctx);
  const keyOf = (title: string) => title.replace(/^.*\./, "").toLowerCase();
  if (!readers.has(inside.run)) {
    const own = inside.reads.map((read): [string, string] => [read, inside.name]);
    readers.set(inside.run, Map.groupBy(new Map([...own, ...inside.readByOthers()]), ([read]) => keyOf(read)));
  }
  for (const [spelling, reader] of readers.get(inside.run)!.get(keyOf(resource)) ?? []) {
    if (inside.writes.includes(spelling) || reader === inside.name || !mayBeTable(spelling)) continue;
    const table = new Naming(ctx.profile).source(tableTitled(spelling));
    const isIt = address.dialect === "sqlite"
      ? titleOf(table).toLowerCase() === titleOf(target).toLowerCase()
      : (await catalog.matcherFor(target))(table);
    if (isIt) {
      ctx.log.warn(`${reader} calls its table ${spelling}, and so does not wait for it. Write ${resource} there.`);
    }
  }
}
