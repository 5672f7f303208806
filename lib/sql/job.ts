// What a step is to do: as declared (a recipe), and as a run knows it (a job).
import { type Context, FlowError } from "../../mod.ts";
import { type Address, addressOf } from "./address.ts";
import type { ColumnSpec } from "./column.ts";
import type { Dialect, Row } from "./driver.ts";
import { type Fragment, fragmentsOf, isSource, type Names, partsOf, type Script, sql } from "./fragment.ts";
import { type Rendered, Renderer } from "./render.ts";
import { asTable, isDeclared, isTable, Naming, type Table, table, titleOf } from "./table.ts";

/** What any of the four kinds of step is to do. */
export interface Recipe {
  readonly connection?: string;
  readonly onChange?: "warn" | "rebuild";
  /** A table, or a source of one. */
  readonly table: unknown;
  readonly sourceTable?: unknown;
  /** Whether it makes its table, or adds `columns` to one. */
  readonly makes: "table" | "view" | "columns";
  readonly columns: readonly ColumnSpec[];
  /** What makes the table or the columns. */
  readonly structure: Script;
  /** What follows that. */
  readonly script?: Script;
  readonly mapping?: Mapping;
}

export interface Mapping {
  readonly select?: Script;
  readonly isDoneColumn?: string;
  readonly idFields: readonly string[];
  readonly context: Readonly<Record<string, () => unknown>>;
  readonly concurrency: number;
  fn(row: Row, context: Row, ctx: Context): unknown;
}

function namesFor({ mapping }: Recipe, table: Table, source: Table, dialect: Dialect): Names {
  return {
    table,
    source,
    dialect,
    get isDone() {
      if (mapping?.isDoneColumn === undefined) {
        throw new FlowError("the SQL uses isDone, but the step has no isDoneColumn");
      }
      return sql.identifier(mapping.isDoneColumn);
    },
  };
}

function fragmentsIn(recipe: Recipe, names: Names) {
  return {
    structure: fragmentsOf(recipe.structure, names),
    script: fragmentsOf(recipe.script, names),
    select: fragmentsOf(recipe.mapping?.select, names),
    expressions: recipe.columns.flatMap(({ expression }) => expression ?? []),
  };
}

function valuesIn(fragments: Record<string, Fragment[]>): unknown[] {
  return Object.values(fragments).flat().flatMap((fragment) => [...partsOf(fragment)]).flatMap((part) =>
    part.kind === "value" ? [part.value] : []
  );
}

/** What a recipe mentions, as far as that can be known while the graph is built. */
export class Mentions {
  /** The step's arguments. */
  readonly sources: unknown[];
  readonly inOrder: Record<Dialect, unknown[]>;
  readonly tables: Table[];
  readonly files: string[];

  constructor(recipe: Recipe) {
    const unknown = table("unknown");
    const [target, source] = [recipe.table, recipe.sourceTable ?? recipe.table].map((given) =>
      isTable(given) ? given : unknown
    );
    const [sqlite, postgres] = (["sqlite", "postgres"] as const).map((dialect) =>
      fragmentsIn(recipe, namesFor(recipe, target!, source!, dialect))
    );
    const [forSqlite, forPostgres] = [valuesIn(sqlite!), valuesIn(postgres!)];
    const all = [recipe.table, recipe.sourceTable, ...forSqlite, ...forPostgres];
    this.sources = [...new Set(all.filter(isSource))];
    this.inOrder = { sqlite: forSqlite.filter(isSource), postgres: forPostgres.filter(isSource) };
    this.tables = all.filter(isTable).filter((mentioned) => mentioned !== unknown);
    this.files = [sqlite!, postgres!].flatMap(Object.values).flat().flatMap((fragment) => [...partsOf(fragment)])
      .flatMap((part) => part.kind === "file" ? [part.path] : []);
  }
}

/** A recipe with all that only a run knows: the database, the profile's names, and the values of other steps. */
export class Job {
  readonly address: Address;
  readonly target: Table;
  readonly source: Table;
  readonly renderer: Renderer;
  readonly structure: Rendered[];
  readonly script: Rendered[];
  readonly select: Rendered | undefined;

  constructor(readonly recipe: Recipe, mentions: Mentions, readonly ctx: Context, args: readonly unknown[]) {
    const values = new Map(mentions.sources.map((source, at) => [source, args[at]]));
    ({ target: this.target, source: this.source } = tablesOf(recipe, ctx, (given) => values.get(given) ?? given));
    this.address = addressOf(ctx, recipe.connection);
    const { dialect } = this.address;
    const names = namesFor(recipe, this.target, this.source, dialect);
    const fragments = fragmentsIn(recipe, names);
    // A script that says outputOf(…) makes a new source each time it is called. Those go by their order.
    valuesIn(fragments).filter(isSource).forEach((source, at) => {
      if (!values.has(source)) values.set(source, values.get(mentions.inOrder[dialect][at]));
    });
    const isOwn = (mentioned: Table) =>
      isDeclared(mentioned) && isTable(recipe.table) && titleOf(mentioned) === titleOf(recipe.table);
    this.renderer = new Renderer(dialect, new Naming(ctx.profile));
    this.renderer.step = {
      names,
      valueOf: (source) => values.get(source),
      ownTable: (mentioned) => isOwn(mentioned) ? this.target : undefined,
    };

    const render = (list: Fragment[]) => list.flatMap((fragment) => this.renderer.render(fragment));
    [this.structure, this.script] = [render(fragments.structure), render(fragments.script)];
    this.select = recipe.mapping?.select &&
      this.renderer.renderOne(sql.join(fragments.select, ";") as Fragment, "select");
  }

  /** The names of the columns that it adds, or undefined if it makes its table. */
  get addedColumns(): string[] | undefined {
    return addedColumnsOf(this.recipe);
  }

  /** A column's expression as SQL. */
  expressionOf({ name, expression }: ColumnSpec): string {
    const { literal } = this.renderer.renderOne(expression!, `the value of the column ${name}`);
    return `(${literal}${literal.includes("--") ? "\n" : ""})`;
  }
}

/** Whether a step marks its rows, and so can go on where it has stopped. */
export function hasMarks({ mapping }: Recipe): boolean {
  return mapping?.isDoneColumn !== undefined;
}

export function addedColumnsOf({ makes, columns }: Recipe): string[] | undefined {
  return makes === "columns" ? columns.map(({ name }) => name) : undefined;
}

/** A step's tables as the profile spells them. It refuses to touch one that is production's. */
export function tablesOf(
  recipe: Recipe,
  ctx: Context,
  resolve: (given: unknown) => unknown,
): { target: Table; source: Table } {
  const naming = new Naming(ctx.profile);
  const own = asTable(resolve(recipe.table), "table");
  const target = recipe.makes === "columns"
    ? naming.writable(naming.source(own), "given a column")
    : naming.target(own);
  const source = recipe.sourceTable === undefined
    ? target
    : naming.source(asTable(resolve(recipe.sourceTable), "sourceTable"));
  if (recipe.mapping?.isDoneColumn) naming.writable(source, "given an isDoneColumn");
  return { target, source };
}
