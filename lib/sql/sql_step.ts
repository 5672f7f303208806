// An SQL step's life: whether it must run, running it, and undoing it.
import { type Context, FlowError, input, Step } from "../../mod.ts";
import { extensions, insideOf, onlyAddsTo, resultOf } from "../api/extension.ts";
import { addressOf, isAbsent } from "./address.ts";
import { trackingOf } from "./database.ts";
import { digestOf } from "./digests.ts";
import { isSource, sql } from "./fragment.ts";
import { addedColumnsOf, hasMarks, Job, Mentions, type Recipe, tablesOf } from "./job.ts";
import { describePossession, type Entry, Ledger } from "./ledger.ts";
import { checkSelect, hasPendingRows, mapRows, warnOfHiddenRows } from "./mapper.ts";
import { warnOfOtherSpellings, warnOfSecondMaker } from "./namesakes.ts";
import { keepMarks, recordTables } from "./outside_writers.ts";
import { borrow, connect } from "./pool.ts";
import { Possessions } from "./possessions.ts";
import { lineages, stampOf } from "./reads.ts";
import { redoCommandFor } from "./redo_command.ts";
import { quote, quoteTable } from "./render.ts";
import { describeWrite } from "./row_writers.ts";
import { type Standing, standingOf } from "./standing.ts";
import { carryOn, explainMissingTable, startAfresh } from "./start.ts";
import { exactTable, isTable, isWritten, type Table, titleOf } from "./table.ts";
import { ownResources } from "./writing.ts";

const declared: SqlStep[] = [];

const ATTEMPTS_IN_A_DEADLOCK = 10;
/** Views on views would double the length of their stamps at each level. */
const LONGEST_STAMP = 1000;

/** What a rebuild of a step with marks would throw away. */
async function lossOf({ connection }: Ledger, job: Job, { presence }: Standing): Promise<string> {
  if (!hasMarks(job.recipe) || presence !== "all") return "";
  const { target, addedColumns: columns, address: { dialect } } = job;
  const counted = columns ? quote(columns[0]!, dialect) : "*";
  const [row] = await connection.query(`SELECT count(${counted}) AS n FROM ${quoteTable(target, dialect)}`);
  const rows = `${row!.n} row${row!.n === 1 ? "" : "s"}`;
  return `, which drops ${columns ? `${columns.join(", ")} in ` : ""}${rows} of ${titleOf(target)}`;
}

/** A step that makes a table or columns. Its members are private, since a user's code gets it as a `Step`. */
class SqlStep extends Step<unknown[], Table> {
  readonly #recipe: Recipe;
  readonly #mentions: Mentions;
  /** Its table as the buildfile names it, where that is known without running anything. */
  readonly #declaredTable: Table | undefined;
  readonly #isFromGraph: boolean;
  /** Its table as last worked out. */
  #target: Table | undefined;
  #isAlways = false;

  constructor(recipe: Recipe, mentions: Mentions) {
    super(...mentions.sources);
    [this.#recipe, this.#mentions, this.#declaredTable] = [recipe, mentions, SqlStep.declaredTableOf(recipe.table)];
    const own = this.#declaredTable && titleOf(this.#declaredTable);
    const made = [...own ? [own] : [], ...(addedColumnsOf(recipe) ?? []).map((name) => `${own ?? ""}.${name}`)];
    ownResources.set(this, made);
    this.writes(...made, ...mentions.tables.filter(isWritten).map(titleOf));
    this.#isFromGraph = SqlStep.isFromGraph(recipe.table);
    if (own && this.#isFromGraph) onlyAddsTo(this, own);
    const named = mentions.tables.filter((mentioned) => !isWritten(mentioned)).map(titleOf);
    this.reads(...named.filter((title) => title !== own || recipe.makes === "columns"));
    // Only so that `flow watch` follows the files: whether it must run is for the database to say.
    if (mentions.files.length > 0) super.always().inputs(mentions.files.map(input));
    declared.push(this);
  }

  override always(): this {
    this.#isAlways = true;
    return this;
  }

  /** A command, or a function with a driver of its own, gives no notice of its first write. */
  static async keepMarksFrom(ctx: Context): Promise<void> {
    const { step: writer, writes } = insideOf(ctx);
    if (ownResources.has(writer)) return;
    const connections = declared.flatMap((step) => {
      const { sourceTable, table, connection } = step.#recipe;
      const source = hasMarks(step.#recipe) && SqlStep.declaredTableOf(sourceTable ?? table);
      return source && writes.includes(titleOf(source)) ? [connection] : [];
    });
    await keepMarks(ctx, connections);
  }

  static declaredTableOf(given: unknown): Table | undefined {
    const result = resultOf(given);
    return result instanceof SqlStep ? result.#declaredTable : isTable(result) ? result : undefined;
  }

  /** Whether a table comes as the result of a graph, at once or by way of steps that add columns to it. */
  static isFromGraph(given: unknown): boolean {
    return given instanceof SqlStep ? given.#isFromGraph : resultOf(given) !== given;
  }

  #job(ctx: Context, args: readonly unknown[]): Job {
    const job = new Job(this.#recipe, this.#mentions, ctx, args);
    this.#target = job.target;
    return job;
  }

  #knownTarget(ctx: Context): Table | undefined {
    const table = resultOf(this.#recipe.table);
    if (table instanceof SqlStep) return table.#knownTarget(ctx);
    return isSource(table)
      ? this.#target
      : tablesOf({ ...this.#recipe, table, sourceTable: undefined }, ctx, (given) => given).target;
  }

  /**
   * Whether a change is to rebuild the step unasked. It is not, if its table has gained columns that hold someone's
   * work: the user's own, or those of a mapping that does not say "rebuild" itself.
   */
  async #mayRebuild({ ctx, target }: Job, ledger: Ledger, entry: Entry): Promise<boolean> {
    if (this.#recipe.onChange !== "rebuild" && (!this.#isAlways || hasMarks(this.#recipe))) return false;
    const made = { ...entry.made, table: target };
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
        `it is not rebuilt unasked, since ${describePossession({ table: made.table, columns })} would be lost. ` +
          'If a mapping adds them, give it onChange: "rebuild" too: one with a mark keeps the values of unchanged rows.',
      );
    }
    return columns.length === 0;
  }

  async #standing(ledger: Ledger, job: Job): Promise<Standing> {
    const standing = await standingOf(ledger, job);
    const isDue = this.#isAlways && standing.entry && !standing.change;
    return isDue ? { ...standing, change: "always() has made it stale" } : standing;
  }

  /** The database says whether the data has changed, since another checkout may have run the step. */
  async #stamp(ctx: Context, entry: Entry): Promise<void> {
    if (this.#recipe.makes !== "view") return ctx.setStamp(stampOf(entry));
    const direct = insideOf(ctx).writersBefore().map(({ stamp }) => stamp).join(" ");
    const isLong = direct.length > LONGEST_STAMP || direct.includes("#");
    ctx.setStamp([stampOf(entry), ...isLong ? [`#${await digestOf(direct)}`] : Object.values(ctx.stamps)].join(" "));
  }

  /** Its table, with what a step that takes it must know. */
  #valueOf(ctx: Context, target: Table): Table {
    const value = exactTable(target);
    const before = lineages.get(target);
    lineages.set(value, {
      resource: before?.resource ?? titleOf(this.#declaredTable ?? target),
      location: addressOf(ctx, this.#recipe.connection).location,
      added: [...before?.added ?? [], ...addedColumnsOf(this.#recipe) ?? []],
    });
    return value;
  }

  override setup(ctx: Context): void {
    const address = addressOf(ctx, this.#recipe.connection);
    if (this.#declaredTable) warnOfSecondMaker(ctx, address, this.#declaredTable, addedColumnsOf(this.#recipe));
    const placeholder = exactTable({ name: "unknown" });
    tablesOf(this.#recipe, ctx, (given) => isSource(given) ? placeholder : given);
  }

  override async exists(ctx: Context, ...args: unknown[]): Promise<boolean> {
    const job = this.#job(ctx, args);
    if (isAbsent(job.address)) return false;
    const ledger = new Ledger(await borrow(ctx, job.address));
    const standing = await this.#standing(ledger, job);
    const { entry, presence, change, kept, isStuck, isHalfDone } = standing;
    const isResumable = hasMarks(this.#recipe);
    if (!entry) {
      if (presence !== "all" || isResumable) return false;
      const what = describePossession({ table: job.target, columns: job.addedColumns });
      ctx.log.warn(`flow did not make ${what}, and uses it as it is`);
      return true;
    }
    if (isHalfDone || (change && await this.#mayRebuild(job, ledger, entry))) {
      if (insideOf(ctx).isOnlyLooking) ctx.log.warn(`${change} since it ran`);
      return false;
    }
    if (change) {
      ctx.log.warn(
        `${change} since it ran. To rebuild it${await lossOf(ledger, job, standing)}: ${redoCommandFor(ctx)}`,
      );
    }
    await this.#stamp(ctx, entry);
    if (isResumable && !isStuck && !kept && !change) await warnOfHiddenRows(ledger.connection, job);
    if (isResumable && !isStuck && (kept || await hasPendingRows(ledger.connection, job))) return false;
    if (!change && !standing.basis.isAsRecorded(entry) && !insideOf(ctx).isOnlyLooking) {
      await this.#renewRecord(ledger, job, standing);
    }
    return true;
  }

  /** So that the next run need not compare rows again, or follow a rename. A role that may only read goes without. */
  async #renewRecord(ledger: Ledger, job: Job, standing: Standing): Promise<void> {
    try {
      await ledger.setUp();
      await ledger.connection.transaction(() => carryOn(ledger, job, standing));
    } catch (error) {
      job.ctx.log.debug(`its record could not be renewed: ${(error as Error).message}`);
    }
  }

  #tablesFor(ctx: Context, args: readonly unknown[]): { target: Table; source: Table } {
    return tablesOf(this.#recipe, ctx, (given) => args[this.#mentions.sources.indexOf(given)] ?? given);
  }

  override existing(ctx: Context, ...args: unknown[]): Table {
    return this.#valueOf(ctx, this.#target = this.#tablesFor(ctx, args).target);
  }

  /** The transaction that a step starts with, which for one without marks is all of it. */
  async #start(ledger: Ledger, job: Job): Promise<Entry> {
    const { ctx } = job;
    const standing = await this.#standing(ledger, job);
    const { change, isHalfDone } = standing;
    const isRebuilt = change !== undefined && await this.#mayRebuild(job, ledger, standing.entry!);
    const loss = change && await lossOf(ledger, job, standing);
    if (isRebuilt) ctx.log[loss ? "warn" : "info"](`${change}, so it is rebuilt${loss}`);
    else if (isHalfDone) {
      throw new FlowError(
        `it cannot go on, since ${standing.changeOfRows ?? change}\nTo rebuild it${loss}: ${redoCommandFor(ctx)}`,
      );
    }
    const isNew = isRebuilt || !standing.entry;
    let entry = await (isNew ? startAfresh : carryOn)(ledger, job, standing);
    if (hasMarks(this.#recipe)) await checkSelect(ledger.connection, job);
    else if (this.#recipe.mapping && isNew) {
      const map = () => mapRows(ledger.connection, job);
      // With no source, its rows come from the files that it reads.
      if (job.select || job.addedColumns) await map();
      else await ledger.save(entry = { ...entry, found: await insideOf(ctx).observe("files", map) });
    }
    ctx.signal.throwIfAborted();
    return entry;
  }

  /** Maps the rows that have no mark, between two revisions of the entry. */
  async #resume(ledger: Ledger, job: Job, entry: Entry): Promise<Entry> {
    const advance = (isUnderWay: boolean) =>
      ledger.connection.transaction(async () => {
        const current = await ledger.reload(entry);
        if (!current) throw new FlowError("another run has rebuilt or deleted it meanwhile\nRun it again.");
        await ledger.save(entry = { ...current, revision: current.revision + 1, isUnderWay });
      });
    await mapRows(ledger.connection, job, () => advance(true));
    if (entry.isUnderWay) await advance(false);
    return entry;
  }

  async execute(ctx: Context, ...args: unknown[]): Promise<Table> {
    const job = this.#job(ctx, args);
    const { mapping, fn, connection } = this.#recipe;
    const isResumable = hasMarks(this.#recipe);
    const { ledger, writing } = trackingOf(ctx, await connect(ctx, job.address), connection);
    await ledger.setUp();
    for (const { given, table } of job.renderer.mentioned) if (isWritten(given)) await ledger.makeSchemaOf(table);
    await ledger.makeSchemaOf(job.target);
    await writing.begin([...job.structure, ...job.script].map(({ text }) => text));
    // The graph did not show which table this is, so its readers may not have waited.
    if (!this.#declaredTable) writing.notice(job.target);
    else await warnOfOtherSpellings(ledger, job);
    // A user's `fn` may have done more than the database can undo.
    const attempts = fn || (mapping && !isResumable) ? 1 : ATTEMPTS_IN_A_DEADLOCK;
    const entry = await ledger.connection.transaction(() => this.#start(ledger, job), attempts).catch(async (error) => {
      await explainMissingTable(ledger, job, error);
      throw error;
    });
    await this.#stamp(ctx, isResumable ? await this.#resume(ledger, job, entry) : entry);
    return this.#valueOf(ctx, job.target);
  }

  override async delete(ctx: Context, ...args: unknown[]): Promise<void> {
    const { target: table, source } = this.#tablesFor(ctx, args);
    const [address, columns] = [addressOf(ctx, this.#recipe.connection), addedColumnsOf(this.#recipe)];
    if (isAbsent(address)) return;
    const ledger = new Ledger(await connect(ctx, address));
    await ledger.connection.transaction(async () => {
      const possessions = new Possessions(ledger);
      for (const entry of await ledger.entriesFor(table, columns)) {
        await possessions.undo(await possessions.afterRenames(entry, table, source));
      }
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

extensions.beforeWriting = SqlStep.keepMarksFrom;
extensions.afterWriting = recordTables;
extensions.keepsVersion = (step) => ownResources.has(step);

/** A step is named after its class by default, so each gets a class with the name of what it makes. */
export function declareStep(recipe: Recipe): Step<[], Table> {
  // Users type these names, and one whose table comes from a graph is that of its column alone.
  const table = SqlStep.isFromGraph(recipe.table) ? undefined : SqlStep.declaredTableOf(recipe.table);
  const name = [table && titleOf(table), addedColumnsOf(recipe)?.[0]].filter(Boolean).join(".");
  const Named = Object.defineProperty(class extends SqlStep {}, "name", { value: name });
  return new Named(recipe, new Mentions(recipe)) as unknown as Step<[], Table>;
}
