import { type Context, input, Step } from "../../mod.ts";
import { addressOf, isAbsent } from "./address.ts";
import { connect } from "./pool.ts";
import { isSource, sql } from "./fragment.ts";
import { addedColumnsOf, hasMarks, Job, Mentions, type Recipe, tablesOf } from "./job.ts";
import { describePossession, type Entry, Ledger } from "./ledger.ts";
import { checkSelect, hasPendingRows, mapRows } from "./mapper.ts";
import { Possessions } from "./possessions.ts";
import { redoCommandFor } from "./redo_command.ts";
import { describeWrite } from "./row_writers.ts";
import { standingOf, startAfresh, type Upstream } from "./standing.ts";
import { exactTable, isTable, type Table, titleOf } from "./table.ts";

/** Newest first. `ctx.stamps` names the steps before one, and this finds those among them that keep records. */
const declared: SqlStep[] = [];

const ATTEMPTS_IN_A_DEADLOCK = 10;

function versionOf({ id, revision }: Entry): string {
  return `${id}/${revision}`;
}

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
    const isResumable = hasMarks(this.#recipe);
    const read = new Map<string, { ledger: Ledger; all: Entry[] }>();
    for (const [name, stamp] of this.#recipe.makes === "view" ? [] : Object.entries(ctx.stamps)) {
      const step = declared.find((other) => other.name === name);
      if (!step && !isResumable) found.set(name, { name, version: stamp });
      const target = step && step.#knownTarget(ctx);
      if (!target) continue;
      const address = addressOf(ctx, step.#recipe.connection);
      const columns = addedColumnsOf(step.#recipe);
      if (!read.has(address.location) && !isAbsent(address)) {
        const ledger = new Ledger(await connect(ctx, address));
        read.set(address.location, { ledger, all: await ledger.entries() });
      }
      const { ledger, all } = read.get(address.location) ?? {};
      const entries = await ledger?.entriesFor(target, columns, all) ?? [];
      const version = entries.map((entry) => isResumable ? entry.id : versionOf(entry)).join(" ");
      found.set(JSON.stringify([step.#recipe.connection, titleOf(target), columns?.[0]]), { name, version });
    }
    return found;
  }

  /**
   * Whether a change is to rebuild the step unasked. It is not, if its table has gained columns that hold someone's
   * work: the user's own, or those of a mapping that does not say "rebuild" itself.
   */
  async #mayRebuild(ctx: Context, ledger: Ledger, { made }: Entry): Promise<boolean> {
    if (this.#recipe.onChange !== "rebuild") return false;
    const isIt = await ledger.catalog.matcherFor(made.table);
    const isMadeAgain = (name: string) =>
      declared.some((step) => {
        const { mapping, onChange } = step.#recipe;
        const adds = addedColumnsOf(step.#recipe)?.includes(name) && (!mapping || onChange === "rebuild");
        const target = adds && step.#knownTarget(ctx);
        return target && isIt(target);
      });
    const columns = (await new Possessions(ledger).addedTo(made)).filter((name) => !isMadeAgain(name));
    if (columns.length > 0) {
      ctx.log.warn(
        `it is not rebuilt unasked, since ${describePossession({ table: made.table, columns })} would be lost`,
      );
    }
    return columns.length === 0;
  }

  /** The database says whether the data has changed, since another checkout may have run the step. */
  #stamp(ctx: Context, entry: Entry): void {
    ctx.setStamp([versionOf(entry), ...this.#recipe.makes === "view" ? Object.values(ctx.stamps) : []].join(" "));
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
    const isResumable = hasMarks(this.#recipe);
    if (!entry && (presence !== "all" || isResumable)) return false;
    if (!entry) {
      ctx.log.warn(
        `flow did not make ${
          describePossession({ table: job.target, columns: job.addedColumns })
        }, and uses it as it is`,
      );
    }
    if (change && await this.#mayRebuild(ctx, ledger, entry!)) return false;
    if (change) ctx.log.warn(`${change} since it ran. To rebuild it: ${redoCommandFor(ctx)}`);
    if (entry) this.#stamp(ctx, entry);
    return !isResumable || isStuck || !await hasPendingRows(ledger.connection, job);
  }

  override existing(ctx: Context, ...args: unknown[]): Table {
    const resolve = (given: unknown) => args[this.#mentions.sources.indexOf(given)] ?? given;
    return this.#target = tablesOf(this.#recipe, ctx, resolve).target;
  }

  async execute(ctx: Context, ...args: unknown[]): Promise<Table> {
    const job = this.#job(ctx, args);
    const { mapping } = this.#recipe;
    const isResumable = hasMarks(this.#recipe);
    const connection = await connect(ctx, job.address);
    const ledger = new Ledger(connection);
    await ledger.setUp(job.target.schema);
    const upstream = await this.#upstream(ctx);
    const start = async () => {
      const standing = await standingOf(ledger, job, upstream);
      const isRebuilt = standing.change !== undefined && await this.#mayRebuild(ctx, ledger, standing.entry!);
      if (isRebuilt) ctx.log.info(`${standing.change}, so it is rebuilt`);
      const kept = isRebuilt ? undefined : standing.entry;
      const entry = kept ?? await startAfresh(ledger, job, standing, upstream);
      if (isResumable) await checkSelect(connection, job);
      else if (mapping && !kept) await mapRows(connection, job);
      ctx.signal.throwIfAborted();
      return entry;
    };
    // A user's `fn` may have done more than the database can undo.
    let entry = await connection.transaction(start, mapping && !isResumable ? 1 : ATTEMPTS_IN_A_DEADLOCK);
    const advanced = { ...entry, revision: entry.revision + 1 };
    if (isResumable) await ledger.save(entry = advanced).then(() => mapRows(connection, job));
    this.#stamp(ctx, entry);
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
      for (const entry of await ledger.entriesFor(table, columns)) await new Possessions(ledger).undo(entry);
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
