import { type Context, input, Step } from "../../mod.ts";
import { addressOf, connect, isAbsent } from "./address.ts";
import { isSource, sql } from "./fragment.ts";
import { addedColumnsOf, Job, Mentions, type Recipe, tablesOf } from "./job.ts";
import { describePossession, entriesFor, type Entry, Ledger } from "./ledger.ts";
import { hasPendingRows, mapRows } from "./mapper.ts";
import { Possessions } from "./possessions.ts";
import { describeWrite } from "./row_writers.ts";
import { standingOf, startAfresh, type Upstream } from "./standing.ts";
import { exactTable, isTable, type Table, titleOf } from "./table.ts";

/** Newest first. `ctx.stamps` names the steps before one, and this finds those among them that keep records. */
const declared: SqlStep[] = [];

/** A step that makes a table or columns. Its members are private, since a user's code gets it as a `Step`. */
class SqlStep extends Step<unknown[], Table> {
  readonly #recipe: Recipe;
  readonly #mentions: Mentions;
  /** Its table as the buildfile names it, where that is known without running anything. */
  readonly #declaredTable: Table | undefined;
  /** Its table as last worked out. */
  #target: Table | undefined;

  constructor(recipe: Recipe, mentions: Mentions) {
    super(...mentions.sources);
    [this.#recipe, this.#mentions, this.#declaredTable] = [recipe, mentions, SqlStep.declaredTableOf(recipe.table)];
    const own = this.#declaredTable && titleOf(this.#declaredTable);
    this.writes(...own ? [own] : [], ...(addedColumnsOf(recipe) ?? []).map((name) => `${own ?? ""}.${name}`));
    this.reads(...mentions.tables.map(titleOf).filter((title) => title !== own || recipe.makes === "columns"));
    // Only so that `flow watch` follows the files: whether it must run is for the database to say.
    if (mentions.files.length > 0) this.inputs(mentions.files.map(input)).always();
    declared.unshift(this);
  }

  static declaredTableOf(given: unknown): Table | undefined {
    return given instanceof SqlStep ? given.#declaredTable : isTable(given) ? given : undefined;
  }

  #job(ctx: Context, args: readonly unknown[]): Job {
    const job = new Job(this.#recipe, this.#mentions, ctx, args);
    this.#target = job.target;
    return job;
  }

  #knownTarget(ctx: Context): Table | undefined {
    const { table } = this.#recipe;
    if (table instanceof SqlStep) return table.#knownTarget(ctx);
    return isSource(table)
      ? this.#target
      : tablesOf({ ...this.#recipe, sourceTable: undefined }, ctx, (given) => given).target;
  }

  /**
   * A step that keeps records goes by them, so deleting `.flowcache` outdates nothing. One with marks minds only what
   * has started from nothing again, since it takes new rows as they come.
   */
  async #upstream(ctx: Context): Promise<Upstream> {
    const found = new Map<string, { name: string; version: string }>();
    const isResumable = this.#recipe.mapping?.isDoneColumn !== undefined;
    const ledgers = new Map<string, Entry[]>();
    for (const [name, stamp] of this.#recipe.makes === "view" ? [] : Object.entries(ctx.stamps)) {
      const step = declared.find((other) => other.name === name);
      if (!step && !isResumable) found.set(name, { name, version: stamp });
      const target = step && step.#knownTarget(ctx);
      if (!target) continue;
      const address = addressOf(ctx, step.#recipe.connection);
      if (!ledgers.has(address.location)) {
        ledgers.set(
          address.location,
          await isAbsent(address) ? [] : await new Ledger(await connect(ctx, address)).entries(),
        );
      }
      const columns = addedColumnsOf(step.#recipe);
      const entries = entriesFor(ledgers.get(address.location)!, target, columns);
      const version = entries.map(({ id, revision }) => isResumable ? id : `${id}/${revision}`).join(" ");
      found.set(JSON.stringify([step.#recipe.connection, titleOf(target), columns?.[0]]), { name, version });
    }
    return found;
  }

  override setup(ctx: Context): void {
    addressOf(ctx, this.#recipe.connection);
    const placeholder = exactTable({ name: "unknown" });
    tablesOf(this.#recipe, ctx, (given) => isSource(given) ? placeholder : given);
  }

  override async exists(ctx: Context, ...args: unknown[]): Promise<boolean> {
    const job = this.#job(ctx, args);
    if (await isAbsent(job.address)) return false;
    const ledger = new Ledger(await connect(ctx, job.address));
    const { entry, presence, change, isStuck } = await standingOf(ledger, job, await this.#upstream(ctx));
    const isResumable = this.#recipe.mapping?.isDoneColumn !== undefined;
    if (!entry && (presence !== "all" || isResumable)) return false;
    if (!entry) {
      ctx.log.warn(
        `flow did not make ${
          describePossession({ table: job.target, columns: job.addedColumns })
        }, and uses it as it is`,
      );
    }
    if (change && this.#recipe.onChange === "rebuild") return false;
    if (change) {
      const words = [ctx.name, ...ctx.profile.name ? ["-p", String(ctx.profile.name)] : []];
      const quoted = words.map((word) =>
        /^\w[\w:#./-]*$|^-p$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`
      );
      ctx.log.warn(`${change} since it ran. To rebuild it: flow redo --from ${quoted.join(" ")}`);
    }
    return !isResumable || isStuck || !await hasPendingRows(ledger.connection, job);
  }

  override existing(ctx: Context, ...args: unknown[]): Table {
    const resolve = (given: unknown) => args[this.#mentions.sources.indexOf(given)] ?? given;
    return this.#target = tablesOf(this.#recipe, ctx, resolve).target;
  }

  async execute(ctx: Context, ...args: unknown[]): Promise<Table> {
    const job = this.#job(ctx, args);
    const { mapping, onChange } = this.#recipe;
    const connection = await connect(ctx, job.address);
    const ledger = new Ledger(connection);
    await ledger.setUp(job.target.schema);
    const upstream = await this.#upstream(ctx);
    const resumable = await connection.transaction(async () => {
      const standing = await standingOf(ledger, job, upstream);
      const isRebuilt = standing.change !== undefined && onChange === "rebuild";
      if (isRebuilt) ctx.log.info(`${standing.change}, so it is rebuilt`);
      const kept = isRebuilt ? undefined : standing.entry;
      const entry = kept ?? await startAfresh(ledger, job, standing, upstream);
      if (mapping?.isDoneColumn !== undefined) return entry;
      if (mapping && !kept) await mapRows(connection, job);
      ctx.signal.throwIfAborted();
    });
    if (resumable) {
      await mapRows(connection, job, () => ledger.save({ ...resumable, revision: resumable.revision + 1 }));
    }
    return job.target;
  }

  override async delete(ctx: Context, ...args: unknown[]): Promise<void> {
    const [address, table, columns] = [
      addressOf(ctx, this.#recipe.connection),
      this.existing(ctx, ...args),
      addedColumnsOf(this.#recipe),
    ];
    if (await isAbsent(address)) return;
    const ledger = new Ledger(await connect(ctx, address));
    await ledger.connection.transaction(async () => {
      for (const entry of entriesFor(await ledger.entries(), table, columns)) await new Possessions(ledger).undo(entry);
    });
    const left = columns && await ledger.catalog.columnsAmong(table, columns);
    if (left ? left.length > 0 : await ledger.catalog.relation(table)) {
      ctx.log.warn(`flow did not make ${describePossession({ table, columns: left })}, so it is not dropped`);
    }
  }

  override describe(ctx: Context, ...args: unknown[]): Record<string, string> {
    const { sources } = this.#mentions;
    const isOwnTable = (source: unknown) => source === this.#recipe.table || source === this.#recipe.sourceTable;
    const known = sources.map((source, at) =>
      args[at] !== undefined ? args[at] : isOwnTable(source) ? exactTable({ name: "<unknown>" }) : sql.raw("<unknown>")
    );
    const job = new Job(this.#recipe, this.#mentions, ctx, known);
    const scripts = {
      "create.sql": job.structure.map(({ literal }) => literal),
      "fill.sql": job.script.map(({ literal }) => literal),
      "select.sql": job.select ? [job.select.literal] : [],
      "write.sql": job.recipe.mapping ? [describeWrite(job)] : [],
    };
    const ended = (text: string) => /--[^\n]*$/.test(text) ? `${text}\n;` : `${text};`;
    return Object.fromEntries(
      Object.entries(scripts).filter(([, texts]) => texts.length > 0).map((
        [label, texts],
      ) => [label, texts.map(ended).join("\n")]),
    );
  }
}

/** A step is named after its class by default, so each gets a class with the name of what it makes. */
export function declareStep(recipe: Recipe): Step<[], Table> {
  const table = SqlStep.declaredTableOf(recipe.table);
  const name = [table && titleOf(table), addedColumnsOf(recipe)?.[0]].filter(Boolean).join(".");
  const Named = Object.defineProperty(class extends SqlStep {}, "name", { value: name });
  return new Named(recipe, new Mentions(recipe)) as unknown as Step<[], Table>;
}
