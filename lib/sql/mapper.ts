// Sends the rows that a mapping selects through its `fn`.
import { FlowError } from "../../mod.ts";
import { labelled } from "../api/extension.ts";
import type { Connection } from "./connection.ts";
import type { Row, Snapshot, Value } from "./driver.ts";
import type { Job, Mapping } from "./job.ts";
import { Marking } from "./marking.ts";
import { quote, quoteTable } from "./render.ts";
import { cited } from "./script.ts";
import { Batch, fieldOf, idOf, writerFor } from "./row_writers.ts";
import { titleOf } from "./table.ts";

const POSITION = "flow_position";
const LARGEST_PAGE = 1000;
const PAGE_BYTES = 4 * 1024 * 1024;
/** How often progress is reported, and signals and other steps get a turn. */
const TURN_MS = 50;

/** The selected rows that are not marked, in the select's order, whether or not it leaves the others out itself. */
function pendingQuery({ select, source, address: { dialect }, recipe: { mapping } }: Job): string {
  const { isDoneColumn, idFields } = mapping!;
  if (isDoneColumn === undefined) return select!.literal;
  const idsOf = (alias: string) => idFields.map((name) => `${alias}.${quote(name, dialect)}`).join(", ");
  const marked = `FROM ${quoteTable(source, dialect)} m WHERE m.${quote(isDoneColumn, dialect)}`;
  if (dialect === "sqlite") {
    return `SELECT s.* FROM (${select!.literal}\n) s WHERE NOT coalesce((${idsOf("s")}) IN (SELECT ${
      idsOf("m")
    } ${marked}), FALSE)`;
  }
  // Without numbering them, PostgreSQL's join could reorder the rows.
  return `SELECT * FROM (SELECT *, row_number() OVER () AS ${POSITION} FROM (${select!.literal}\n) s) s
    WHERE NOT EXISTS (SELECT ${marked} AND (${idsOf("m")}) = (${idsOf("s")})) ORDER BY ${POSITION}`;
}

/** An error from a query that holds the select gets the select's place. */
function citing<T>({ select }: Job, asking: Promise<T>): Promise<T> {
  return asking.catch((error) => {
    throw cited(error, select!);
  });
}

export async function hasPendingRows(connection: Connection, job: Job): Promise<boolean> {
  return (await citing(job, connection.query(`SELECT 1 FROM (${pendingQuery(job)}\n) p LIMIT 1`))).length > 0;
}

/** A row counts as done by its ids, so a later one with the same ids is never selected. */
export async function warnOfHiddenRows(connection: Connection, { source, ctx, recipe: { mapping } }: Job) {
  const { dialect } = connection;
  const [table, mark] = [quoteTable(source, dialect), quote(mapping!.isDoneColumn!, dialect)];
  const ids = mapping!.idFields.map((name) => quote(name, dialect));
  const [row] = await connection.query(
    `SELECT ${ids.join(", ")} FROM ${table} s WHERE s.${mark} IS NOT TRUE AND EXISTS
       (SELECT 1 FROM ${table} m WHERE m.${mark} AND ${ids.map((id) => `m.${id} = s.${id}`).join(" AND ")}) LIMIT 1`,
  );
  if (!row) return;
  ctx.log.warn(
    `a row of ${titleOf(source)} is passed over, since another with ${describeIds(row, mapping!)} is done. ` +
      "idFields must tell its rows apart.",
  );
}

function checkHasIds(row: Row | undefined, idFields: readonly string[]): void {
  const missing = row && idFields.find((name) => !(name in row));
  if (missing) throw new FlowError(`idFields names ${missing}, but the select gives no such column`);
}

/** For a step with marks, whose start commits before its rows do: a fault in its select must cost it nothing. */
export async function checkSelect(connection: Connection, job: Job): Promise<void> {
  const [first] = await citing(job, connection.query(`SELECT * FROM (${job.select!.literal}\n) s LIMIT 1`));
  checkHasIds(first, job.recipe.mapping!.idFields);
  await checkIdsDiffer(connection, job);
  await warnOfEarlierOutputs(connection, job);
}

/** A row whose mark was cleared is done again, and flow does not drop what it gave before. */
async function warnOfEarlierOutputs(connection: Connection, job: Job): Promise<void> {
  const { target, addedColumns, recipe: { columns, mapping } } = job;
  const carried = mapping!.idFields.flatMap((id) => columns.find(({ field }) => field === id)?.name ?? []);
  if (addedColumns || carried.length < mapping!.idFields.length) return;
  const { dialect } = connection;
  // As text on PostgreSQL, where the two tables may give an id different types.
  const listed = (names: readonly string[]) =>
    names.map((name) => quote(name, dialect) + (dialect === "postgres" ? "::text" : "")).join(", ");
  // A join could be planned as a loop over both tables.
  const [{ n }] = await connection.query(
    `SELECT count(*) AS n FROM (SELECT ${listed(mapping!.idFields)} FROM (${pendingQuery(job)}\n) p
     INTERSECT SELECT ${listed(carried)} FROM ${quoteTable(target, dialect)}) i`,
  ) as [{ n: number }];
  if (n === 0) return;
  job.ctx.log.warn(
    `${titleOf(target)} already has results for ${n} of the rows to do, and they stay beside the new ones. ` +
      "To replace rows, delete them when you clear their mark.",
  );
}

/** The first of two rows with the same ids would mark them both, and the second would be lost. */
async function checkIdsDiffer(connection: Connection, job: Job): Promise<void> {
  const ids = job.recipe.mapping!.idFields.map((name) => `p.${quote(name, connection.dialect)}`).join(", ");
  const [twice] = await connection.query(
    `SELECT ${ids} FROM (${pendingQuery(job)}\n) p GROUP BY ${ids} HAVING count(*) > 1 LIMIT 1`,
  );
  if (twice) {
    throw new FlowError(
      `the select gives more than one row with ${
        describeIds(twice, job.recipe.mapping!)
      }\nidFields must tell its rows apart.`,
    );
  }
}

function describeIds(row: Row, { idFields }: Mapping): string {
  const fields = idFields.length > 0 ? idFields : Object.keys(row).slice(0, 1);
  return fields.map((name) => `${name}=${Deno.inspect(row[name], { strAbbreviateSize: 200 })}`).join(", ");
}

function weightOf(row: Row): number {
  return Object.values(row).reduce<number>((bytes, value) => bytes + ((value as { length?: number })?.length ?? 8), 1);
}

/** Sends each selected row through a step's `fn`, and writes what comes out. */
class Mapper {
  readonly #mapping: Mapping;
  readonly #fields: string[];
  readonly #carried: string[];
  readonly #isUpdate: boolean;
  #page: Row[] = [];
  #at = 0;
  #loading: Promise<void> | undefined;
  #isExhausted = false;
  #done = 0;
  #lastTurn = performance.now();
  #failure: { error: unknown } | undefined;

  constructor(readonly job: Job, readonly snapshot: Snapshot, readonly resources: Row) {
    this.#mapping = job.recipe.mapping!;
    this.#isUpdate = job.recipe.makes === "columns";
    this.#fields = job.recipe.columns.flatMap(({ field }) => field ?? []);
    this.#carried = job.select ? [...this.#mapping.idFields] : [];
  }

  blame(row: Row, cause: unknown): Error {
    const ids = describeIds(row, this.#mapping);
    if (ids === "" && cause instanceof Error) return cause;
    return new FlowError(`at the row with ${ids}: ${cause instanceof Error ? cause.message : Deno.inspect(cause)}`, {
      cause,
    });
  }

  /** Pages start small and grow with what their rows weigh, so that memory stays flat. */
  async #loadPage(): Promise<void> {
    const sample = this.#page.filter((_, at) => at % 50 === 0);
    const weight = sample.reduce((most, row) => Math.max(most, weightOf(row)), 0);
    this.#page = await this.snapshot.next(weight === 0 ? 10 : Math.min(LARGEST_PAGE, Math.ceil(PAGE_BYTES / weight)));
    if (this.#page[0] && POSITION in this.#page[0]) { for (const row of this.#page) delete row[POSITION]; }
    checkHasIds(this.#page[0], this.#carried);
    [this.#at, this.#isExhausted, this.#loading] = [0, this.#page.length === 0, undefined];
  }

  /** What to write for one result of `fn`. */
  valuesOf(result: unknown, ids: Row): Value[] {
    if (typeof result !== "object" || result === null) {
      throw new FlowError(`fn must give rows as records, not ${Deno.inspect(result)}`);
    }
    const values: Value[] = [];
    for (const field of this.#fields) {
      values.push(this.#carried.includes(field) ? idOf(ids, field) : fieldOf(result as Row, field));
    }
    if (this.#isUpdate) { for (const field of this.#carried) values.push(idOf(ids, field)); }
    return values;
  }

  async #work(sink: Sink): Promise<void> {
    for (let isMore = true; isMore;) {
      const current = { ids: {} };
      isMore = await labelled(() => describeIds(current.ids, this.#mapping), () => this.#workUnderLabel(sink, current));
    }
  }

  /**
   * Awaits only what is asynchronous, since a promise or a label for each of millions of rows would double the time. It
   * stops after a row that was, which may yet log something. Gives whether there are more.
   */
  async #workUnderLabel(sink: Sink, current: { ids: Row }): Promise<boolean> {
    const { ctx } = this.job;
    for (let hasWaited = false; !hasWaited;) {
      if (this.#failure || ctx.signal.aborted) return false;
      if (this.#at === this.#page.length) {
        if (this.#isExhausted) return false;
        await (this.#loading ??= this.#loadPage());
        continue;
      }
      const row = this.#page[this.#at++]!;
      // A copy, since `fn` may change its row.
      const ids = current.ids = { ...row };
      const target = sink.open(ids);
      try {
        let results = this.#mapping.fn(row, this.resources, ctx);
        if (results instanceof Promise) [results, hasWaited] = [await results, true];
        if (this.#isUpdate) results = [results];
        if (
          typeof results !== "object" || results === null ||
          !(Symbol.iterator in results || Symbol.asyncIterator in results)
        ) {
          throw new FlowError(
            `fn must yield rows, or return a list of them, not ${Deno.inspect(results, { depth: 0 })}`,
          );
        }
        if (Symbol.iterator in results) {
          for (const result of results as Iterable<unknown>) {
            if (target.add(ids, this.valuesOf(result, ids))) await this.#flush(sink);
          }
        } else {
          hasWaited = true;
          for await (const result of results as AsyncIterable<unknown>) {
            if (target.add(ids, this.valuesOf(result, ids))) await this.#flush(sink);
          }
        }
        if (target.commit) await target.commit();
      } catch (error) {
        throw this.#isReported(error) ? error : this.blame(ids, error);
      }
      this.#done++;
      if (performance.now() - this.#lastTurn > TURN_MS) await this.#takeTurn();
    }
    return true;
  }

  #isReported(error: unknown): boolean {
    return this.#failure?.error === error;
  }

  /** An error from here names its own row, which may be an earlier one. */
  async #flush(sink: Sink): Promise<void> {
    await sink.flush().catch((error) => {
      throw (this.#failure ??= { error }).error;
    });
    if (performance.now() - this.#lastTurn > TURN_MS) await this.#takeTurn();
    this.job.ctx.signal.throwIfAborted();
  }

  async #takeTurn(): Promise<void> {
    if (this.job.select) this.job.ctx.progress(this.#done, this.snapshot.total);
    await new Promise((resolve) => setImmediate(resolve));
    this.#lastTurn = performance.now();
  }

  /** After a failure no row is started, and those in flight finish. */
  async run(sink: Sink): Promise<void> {
    await this.#takeTurn();
    const workers = Math.max(1, Math.min(this.#mapping.concurrency, this.snapshot.total));
    await Promise.all(
      Array.from({ length: workers }, () => this.#work(sink).catch((error) => this.#failure ??= { error })),
    );
    if (this.#failure) throw this.#failure.error;
    this.job.ctx.signal.throwIfAborted();
    await sink.flush();
    await this.#takeTurn();
  }
}

/** Where the results of one row go. */
interface Target {
  /** Says whether it is time to `flush`. */
  add(ids: Row, values: Value[]): boolean;
  commit?(): Promise<void>;
}

interface Sink {
  open(ids: Row): Target;
  flush(): Promise<void>;
}

function markingSink(connection: Connection, job: Job, beforeFirstCommit: () => Promise<void>): Sink {
  const marking = new Marking(connection, job, beforeFirstCommit);
  return {
    flush: () => Promise.resolve(),
    open(ids) {
      const [all, start]: [Value[], number] = [[], performance.now()];
      return {
        add: (_, values) => (all.push(...values.length > 0 ? values : [null]), false),
        commit: () => marking.commit(ids, all, performance.now() - start),
      };
    },
  };
}

/** For a step without a select: one empty row. */
function oneRow(): Snapshot {
  const pages = [[{}]];
  return { total: 1, next: () => Promise.resolve(pages.pop() ?? []), close: () => Promise.resolve() };
}

/** Without marks it is to be called inside the step's transaction, and with them outside of any. */
export async function mapRows(
  connection: Connection,
  job: Job,
  beforeFirstCommit?: () => Promise<void>,
): Promise<void> {
  const snapshot = job.select ? await citing(job, connection.snapshot(pendingQuery(job))) : oneRow();
  const resources: Row = {};
  const stack = new AsyncDisposableStack();
  try {
    for (const [name, open] of Object.entries(job.recipe.mapping!.context)) {
      resources[name] = stack.use(await open() as Disposable);
    }
    const mapper = new Mapper(job, snapshot, resources);
    const batch = new Batch<Row>(connection, writerFor(job), (ids, cause) => mapper.blame(ids, cause));
    await mapper.run(
      beforeFirstCommit
        ? markingSink(connection, job, beforeFirstCommit)
        : { open: () => batch, flush: () => batch.flush() },
    );
  } catch (error) {
    await stack.disposeAsync().catch((second) => job.ctx.log.warn(`its context could not be disposed: ${second}`));
    throw error;
  }
  await stack.disposeAsync();
  await snapshot.close();
}
