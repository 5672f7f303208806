// What a step is to do: as declared (a recipe), and as a run knows it (a job).
import { type Context, FlowError } from "../../mod.ts";
import { insideOf, resultOf } from "../api/extension.ts";
import { type Address, addressOf } from "./address.ts";
import type { ColumnSpec } from "./column.ts";
import type { Database } from "./database.ts";
import type { Dialect, Row } from "./driver.ts";
import { type Fragment, fragmentsOf, isSource, type Names, partsOf, type Script, sql } from "./fragment.ts";
import { blanked, mentions as hasWord } from "./lexer.ts";
import { lineages, type Wanted } from "./reads.ts";
import { quoteTable, type Rendered, Renderer } from "./render.ts";
import { asTable, isDeclared, isTable, isWritten, Naming, type Table, table, tableTitled, titleOf } from "./table.ts";
import { tablesNamedIn } from "./typed_names.ts";

/** What the `fn` of `createTable` and `addColumns` is given. */
export interface Work {
  /** All that it does is a part of the step's transaction. */
  db: Database;
  /** The table that the step makes or changes. */
  table: Table;
  /** `sourceTable`, or else `table`. */
  source: Table;
  ctx: Context;
}

/** What any kind of step is to do. */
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
  readonly structure?: Script;
  /** What follows that. */
  readonly script?: Script;
  readonly mapping?: Mapping;
  /** In the place of SQL. */
  readonly fn?: (work: Work) => unknown;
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

  constructor(
    readonly recipe: Recipe,
    readonly mentions: Mentions,
    readonly ctx: Context,
    readonly args: readonly unknown[],
    respelt?: ReadonlyMap<string, string>,
  ) {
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
    this.renderer = new Renderer(dialect, new Naming(ctx.profile), respelt);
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

  /** The same job with other quoted names for some tables. */
  withNames(respelt: ReadonlyMap<string, string>): Job {
    return new Job(this.recipe, this.mentions, this.ctx, this.args, respelt);
  }

  /** What it reads: the tables that it mentions or is given, what it `.reads()`, and what the steps that it takes write. */
  wanted(): Wanted[] {
    const { naming } = this.renderer;
    const inside = insideOf(this.ctx);
    const [{ reads, writes }, taken] = [inside, inside.writersTaken()];
    const named = this.mentions.tables.filter((given) => !isWritten(given));
    const given = [
      ...named,
      ...this.args.filter(isTable),
      ...taken.flatMap(({ value }) => isTable(value) ? [value] : []),
    ];
    if (this.recipe.sourceTable !== undefined && !isTable(this.recipe.sourceTable)) given.push(this.source);
    const wanted = given.flatMap((mentioned): Wanted[] => {
      const { resource = titleOf(mentioned), location, added } = lineages.get(mentioned) ?? {};
      if (location !== undefined && location !== this.address.location) return [{ resource }];
      const isOwn = isTable(this.recipe.table) && isDeclared(mentioned) && resource === titleOf(this.recipe.table);
      if (isOwn && !this.addedColumns) return [];
      return [{ resource, table: naming.source(mentioned), added }];
    });
    const others = [...reads, ...taken.flatMap(({ writes, value }) => lineages.has(value as Table) ? [] : writes)]
      .filter((resource) => !named.some((mentioned) => titleOf(mentioned) === resource));
    const all = [...wanted, ...others.map((resource) => ({ resource, table: naming.source(tableTitled(resource)) }))];
    // Its own writes to another table are no change to it.
    return all.filter(({ resource }) => !writes.includes(resource) || resource === this.resource);
  }

  /** The tables whose names are typed into its SQL as text. Under a mark, a wrong guess would cost too much. */
  typed(): Table[] {
    if (hasMarks(this.recipe)) return [];
    const { dialect } = this.address;
    const texts = [...this.structure.map(({ text }) => text), this.#text];
    const { read, written } = tablesNamedIn(texts.join(";\n"), dialect);
    const known = [...written, ...this.renderer.mentioned.map(({ table }) => table)];
    const spelt = (table: Table) => quoteTable(table, dialect);
    return read.filter((table) => !known.some((other) => spelt(other) === spelt(table)));
  }

  /** What other steps call its table. */
  get resource(): string {
    const given = resultOf(this.recipe.table);
    return lineages.get(this.target)?.resource ?? titleOf(isTable(given) ? given : this.target);
  }

  get #text(): string {
    const expressions = this.recipe.columns.flatMap((column) => column.expression ? [this.expressionOf(column)] : []);
    return [...[...this.script, ...this.select ? [this.select] : []].map(({ text }) => text), ...expressions].join(
      "\n",
    );
  }

  /** Whether its SQL names a table, as opposed to a view on it. */
  mentionsTable(table: Table): boolean {
    return this.#text.includes(quoteTable(table, this.address.dialect));
  }

  /** Whether it may use a column. A `*` is not taken to mean those that other steps add, unless `fn` names them. */
  uses(column: string, isAdded: boolean): boolean {
    const text = this.#text;
    if (hasWord(text, column)) return true;
    const { fn = this.recipe.mapping?.fn } = this.recipe;
    const takesAll = !this.select ||
      /(\bselect|\bdistinct|\ball|[,.)])\s*\*\s*(,|\)|from\b)|json\w*\s*\(\s*\w+\s*\)/i.test(blanked(text));
    return takesAll && (!isAdded || (fn !== undefined && hasWord(String(fn), column)));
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
