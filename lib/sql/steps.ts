// The kinds of SQL step, as a buildfile declares them.
import { type Context, FlowError, type Resolves, type Step } from "../../mod.ts";
import { asColumns, type Column, ColumnSpec } from "./column.ts";
import type { Row } from "./driver.ts";
import { asFragment, fragmentsOf, isSource, type Names, type Script, type Sql, sql } from "./fragment.ts";
import type { Mapping, Recipe, Work } from "./job.ts";
import { declareStep } from "./sql_step.ts";
import { checkIdentifier, isTable, type Table } from "./table.ts";

interface Common {
  /** An entry of flow.yaml's `connections`; the default one if left out. */
  connection?: string;
  /** When the definition or an upstream step has changed since the step last ran. Default "warn". */
  onChange?: "warn" | "rebuild";
}
type Opened<C> = { [K in keyof C]: C[K] extends () => infer R ? Awaited<R> : never };
type Resources = Record<string, () => Disposable | AsyncDisposable | Promise<Disposable | AsyncDisposable>>;
interface MappingOptions<C extends Resources> extends Common {
  select?: Script;
  /** A column of the source that marks each row that is done, so that the step can resume. */
  isDoneColumn?: string;
  /** The columns that tell the source's rows apart. */
  idFields?: readonly string[];
  /** Opened once when the step starts, disposed when it ends. */
  context?: C;
  /** Rows in flight at once. Default 1. */
  concurrency?: number;
}
type TableStep = Step<[], Table>;
export type Rows = Iterable<Row> | AsyncIterable<Row>;

function demand(condition: unknown, where: string, what: string): void {
  if (!condition) throw new FlowError(`${where}() needs ${what}`);
}

function declare(where: string, recipe: Recipe): TableStep {
  const { table, sourceTable, makes, onChange = "warn" } = recipe;
  if (makes === "columns") {
    demand(isTable(table) || isSource(table), where, 'table("…"), or a step that yields one, as its table');
  } else demand(isTable(table), where, 'table("…") as its table');
  demand(
    sourceTable === undefined || isTable(sourceTable) || isSource(sourceTable),
    where,
    'table("…") or a step as its sourceTable',
  );
  demand(onChange === "warn" || onChange === "rebuild", where, '"warn" or "rebuild" as its onChange');
  return declareStep(recipe);
}

function mappingOf(where: string, options: MappingOptions<Resources> & { fn: unknown }): Mapping {
  const { select, isDoneColumn, idFields = [], context = {}, concurrency = 1, fn } = options;
  demand(typeof fn === "function", where, "a function as its fn");
  demand(Number.isInteger(concurrency) && concurrency >= 1, where, "a whole number of at least 1 as its concurrency");
  demand(Array.isArray(idFields), where, "a list of names as its idFields");
  if (isDoneColumn !== undefined) {
    checkIdentifier(isDoneColumn, "isDoneColumn");
    demand(idFields.length > 0 && select, where, "a select and idFields to go with its isDoneColumn");
  }
  return { select, isDoneColumn, idFields, context, concurrency, fn: fn as Mapping["fn"] };
}

function addingColumns(
  { connection, onChange, table }: Common & { table: unknown },
  columns: readonly ColumnSpec[],
): Recipe {
  const structure: Script = (names) =>
    columns.map(({ definition }) => sql`ALTER TABLE ${names.table} ADD COLUMN ${definition}`);
  return { connection, onChange, table, makes: "columns", columns, structure };
}

/** Gives the columns that have SQL values those values. */
function filling(columns: readonly ColumnSpec[]): (names: Names) => Sql[] {
  const changes = columns.flatMap(({ name, expression }) =>
    expression ? [sql`${sql.identifier(name)} = (${expression})`] : []
  );
  return (names) => changes.length > 0 ? [sql`UPDATE ${names.table} SET ${sql.join(changes)}`] : [];
}

/**
 * One or more statements make a table or view.
 *
 * ```ts
 * createTableSql({ table: table("users"), sql: ({ table }) => sql`CREATE TABLE ${table}(name TEXT)` });
 * ```
 */
export function createTableSql(options: Common & { table: Table; sql: Script; view?: boolean }): TableStep {
  const { connection, onChange, table } = options;
  demand(options.sql, "createTableSql", "its sql");
  return declare("createTableSql", {
    connection,
    onChange,
    table,
    makes: options.view ? "view" : "table",
    columns: [],
    structure: options.sql,
  });
}

/**
 * Adds columns to a table, and fills them with their own SQL values and then with `sql`.
 *
 * ```ts
 * addColumnsSql({ table: table("users"), columns: [column("initial", "TEXT", sql`substr(name, 1, 1)`)] });
 * ```
 */
export function addColumnsSql(
  options: Common & { table: Resolves<Table>; columns: readonly Column[]; sql?: Script },
): TableStep {
  const columns = asColumns(options.columns, "addColumnsSql()");
  const script: Script = (names) => [...filling(columns)(names), ...fragmentsOf(options.sql, names)];
  return declare("addColumnsSql", { ...addingColumns(options, columns), script });
}

/**
 * A function makes a table, in one transaction.
 *
 * ```ts
 * createTable({
 *   table: table("people"),
 *   fn: async ({ db, table }) => db.load(table, JSON.parse(await Deno.readTextFile("people.json"))),
 * }).inputs("people.json");
 * ```
 */
export function createTable(
  options: Common & { table: Table; sourceTable?: Resolves<Table>; fn: (work: Work) => unknown },
): TableStep {
  const { connection, onChange, table, sourceTable, fn } = options;
  demand(typeof fn === "function", "createTable", "a function as its fn");
  return declare("createTable", { connection, onChange, table, sourceTable, makes: "table", columns: [], fn });
}

/**
 * Adds columns to a table, and fills them with their own SQL values and then with a function, in one transaction.
 *
 * ```ts
 * addColumns({
 *   table: table("users"),
 *   columns: [column("seen", "TIMESTAMP")],
 *   fn: ({ db, table }) => db.execute(sql`UPDATE ${table} SET seen = ${new Date()}`),
 * });
 * ```
 */
export function addColumns(
  options: Common & { table: Resolves<Table>; columns: readonly Column[]; fn: (work: Work) => unknown },
): TableStep {
  const columns = asColumns(options.columns, "addColumns()");
  demand(typeof options.fn === "function", "addColumns", "a function as its fn");
  return declare("addColumns", { ...addingColumns(options, columns), script: filling(columns), fn: options.fn });
}

/**
 * Each selected row goes through `fn`, which yields any number of rows for a new table. With no `select`, it runs once.
 *
 * ```ts
 * mapToNewTable({
 *   sourceTable: table("notes"),
 *   select: ({ source }) => sql`SELECT text FROM ${source}`,
 *   table: table("words"),
 *   columns: [column("word", "TEXT")],
 *   fn: ({ text }: { text: string }) => text.split(" ").map((word) => ({ word })),
 * });
 * ```
 */
export function mapToNewTable<In extends Row, C extends Resources>(
  options: MappingOptions<C> & {
    table: Table;
    sourceTable?: Resolves<Table>;
    /** Text and Sql are only a part of the table's definition. */
    columns: readonly (Column | string | Sql)[];
    fn: (row: In, context: Opened<C>, ctx: Context) => Rows | Promise<Rows>;
  },
): TableStep {
  const { connection, onChange, table, sourceTable } = options;
  demand(Array.isArray(options.columns) && options.columns.length > 0, "mapToNewTable", "a list of columns");
  demand(
    options.isDoneColumn === undefined || sourceTable,
    "mapToNewTable",
    "a sourceTable to go with its isDoneColumn",
  );
  // SQLite wants a table's constraints after all its columns.
  const isConstraint = (item: unknown) =>
    typeof item === "string" && /^\s*(constraint\s|(primary|foreign)\s+key|(unique|check)\s*\()/i.test(item);
  const definitions = options.columns.toSorted((a, b) => Number(isConstraint(a)) - Number(isConstraint(b))).map((
    item,
  ) =>
    item instanceof ColumnSpec
      ? item.definition
      : typeof item === "string"
      ? sql.raw(item)
      : asFragment(item, "a column")
  );
  return declare("mapToNewTable", {
    connection,
    onChange,
    table,
    sourceTable,
    makes: "table",
    columns: options.columns.filter((item) => item instanceof ColumnSpec),
    structure: (names) => sql`CREATE TABLE ${names.table} (${sql.join(definitions)})`,
    mapping: mappingOf("mapToNewTable", options),
  });
}

/**
 * Each selected row goes through `fn`, whose result fills new columns of that row. With no `select`, all rows do.
 *
 * ```ts
 * mapToNewColumns({
 *   table: table("notes"),
 *   idFields: ["id"],
 *   columns: [column("length", "INT")],
 *   fn: ({ text }: { text: string }) => ({ length: text.length }),
 * });
 * ```
 */
export function mapToNewColumns<In extends Row, C extends Resources>(
  options: MappingOptions<C> & {
    table: Resolves<Table>;
    columns: readonly Column[];
    idFields: readonly string[];
    fn: (row: In, context: Opened<C>, ctx: Context) => Row | Promise<Row>;
  },
): TableStep {
  const { select = ({ source }) => sql`SELECT * FROM ${source}` } = options;
  const columns = asColumns(options.columns, "mapToNewColumns()");
  demand(options.idFields?.length, "mapToNewColumns", "idFields, to find each row again");
  const mapping = mappingOf("mapToNewColumns", { ...options, select });
  return declare("mapToNewColumns", { ...addingColumns(options, columns), mapping });
}
