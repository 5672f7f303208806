// Makes a step's table or columns and its record, or brings them back. All of this is to be called in a transaction.
import { FlowError } from "../../mod.ts";
import { insideOf } from "../api/extension.ts";
import type { Basis } from "./basis.ts";
import { database, trackingOf } from "./database.ts";
import type { Job } from "./job.ts";
import { dropKeptRows } from "./kept.ts";
import { describePossession, type Entry, type Ledger, type Possession, type Read } from "./ledger.ts";
import { Possessions } from "./possessions.ts";
import { quote, quoteTable } from "./render.ts";
import { runScript } from "./script.ts";
import type { Standing } from "./standing.ts";
import { titleOf } from "./table.ts";

async function addMark(ledger: Ledger, { source, recipe, ctx }: Job, name: string): Promise<Possession> {
  const { catalog, connection } = ledger;
  const possessions = new Possessions(ledger);
  if ((await catalog.relation(source))?.text !== null) {
    throw new FlowError(`an isDoneColumn needs a table, but ${titleOf(source)} is none`);
  }
  const title = `${titleOf(source)}.${name}`;
  const holder = await possessions.holderOfMark(source, name);
  if (holder) {
    const owner = describePossession(holder.made);
    throw new FlowError(
      `${title} holds the marks for ${owner}\nGive each step its own isDoneColumn. ` +
        "If this is that step under a new name, rename what it made with ALTER TABLE too.",
    );
  }
  const [table, column] = [quoteTable(source, connection.dialect), quote(name, connection.dialect)];
  const isBorrowed = (await catalog.columnsAmong(source, [name])).length > 0;
  if (!isBorrowed) await connection.script(`ALTER TABLE ${table} ADD COLUMN ${column} BOOLEAN NOT NULL DEFAULT FALSE`);
  else if (!await possessions.isFlag(source, name)) {
    throw new FlowError(`${title} is there already, and is not a boolean\nChoose another isDoneColumn.`);
  } else if ((await connection.query(`SELECT 1 FROM ${table} WHERE ${column} LIMIT 1`)).length > 0) {
    ctx.log.warn(`${title} marks rows as done already, so they are passed over. \`flow redo\` clears the marks.`);
  }
  const columns = isBorrowed ? { columns: [], borrowedMark: name } : { columns: [name] };
  return await possessions.claim({ table: source, ...columns }, recipe.mapping!.idFields);
}

async function checkIds({ catalog }: Ledger, { source, recipe: { mapping, makes } }: Job): Promise<void> {
  if (!mapping || (makes !== "columns" && !mapping.isDoneColumn)) return;
  if (!await catalog.relation(source)) throw new FlowError(`there is no table ${titleOf(source)}`);
  const present = await catalog.columnsAmong(source, mapping.idFields);
  const missing = mapping.idFields.find((name) => !present.includes(name));
  if (missing) throw new FlowError(`idFields names ${missing}, but ${titleOf(source)} has no such column`);
}

/** Gives what the function has turned out to read. */
async function callFn(ledger: Ledger, { recipe: { fn, connection }, ctx, target, source }: Job, basis: Basis) {
  const reads: Read[] = [];
  if (!fn) return { reads };
  const db = await database(ctx, connection);
  const { facts } = trackingOf(ctx, ledger.connection, connection);
  facts.beforeReading = async (table) => void reads.push(...await basis.find(table, reads));
  return { reads, found: await insideOf(ctx).observe("all", async () => await fn({ db, table: target, source, ctx })) };
}

/** A database would only say that it has no such table. */
export async function explainMissingTable({ catalog }: Ledger, job: Job, error: unknown): Promise<void> {
  if (!(error instanceof Error) || !/no such table|relation .* does not exist/.test(error.message)) return;
  const words = error.message.split("\n")[0]!.split(/[\s".]/);
  for (const { table } of job.wanted()) {
    if (!table || !words.includes(table.name) || await catalog.relation(table)) continue;
    error.message += `\nRun the target that makes ${titleOf(table)} too. ` +
      "A view is dropped when a table under it is rebuilt, until its own step runs.";
    return;
  }
}

/** In place of any earlier ones. */
export async function startAfresh(ledger: Ledger, job: Job, standing: Standing): Promise<Entry> {
  const { target, addedColumns: columns, recipe: { mapping, fn } } = job;
  const possessions = new Possessions(ledger);
  if (!standing.entry && standing.presence !== "none") {
    const what = describePossession({
      table: target,
      columns: columns && await ledger.catalog.columnsAmong(target, columns),
    });
    throw new FlowError(
      `flow did not make ${what}, and does not write over it\nDrop it yourself, or choose another name.`,
    );
  }
  const basis = await standing.basis.toRecord();
  for (const old of [...standing.outdated, ...standing.entry ? [standing.entry] : []]) {
    await possessions.undo(await possessions.afterRenames(old, target, job.source));
  }
  await checkIds(ledger, job);
  const mark = mapping?.isDoneColumn === undefined ? undefined : await addMark(ledger, job, mapping.isDoneColumn);
  await runScript(ledger.connection, [...job.structure, ...job.script]);
  const { reads, found } = await callFn(ledger, job, standing.basis);
  if (!await ledger.catalog.relation(target)) {
    throw new FlowError(
      fn
        ? `its fn did not make ${titleOf(target)}\nCreate the table that it is given, or load at least one row into it.`
        : `its SQL did not make ${titleOf(target)}\nWrite CREATE ${job.recipe.makes.toUpperCase()} ${
          job.mentions.files.length > 0 ? "{{ table }}" : "${table}"
        } in it, with AS before a SELECT.`,
    );
  }
  const entry: Entry = {
    id: crypto.randomUUID(),
    revision: 0,
    ...basis,
    reads: [...basis.reads!, ...reads],
    found,
    made: await possessions.claim({ table: target, columns }, columns && !mark ? mapping?.idFields : undefined),
    mark,
  };
  await ledger.save(entry);
  return entry;
}

/** Gives the source its marks again, and the columns that the step had added. */
async function putBack(ledger: Ledger, job: Job, { kept, changeOfRows }: Standing, entry: Entry): Promise<Entry> {
  const possessions = new Possessions(ledger);
  const { target, source, addedColumns: columns } = job;
  const name = job.recipe.mapping!.isDoneColumn!;
  let { made, mark, revision } = entry;
  if (await kept!.isVoid()) return await dropKeptRows(ledger, entry).then(() => entry);
  await checkIds(ledger, job);
  if (columns) {
    const present = await ledger.catalog.columnsAmong(target, columns);
    await runScript(ledger.connection, job.structure.filter((_, at) => !present.includes(columns[at]!)));
    if (!await possessions.isHeld(made)) made = await possessions.claim({ table: target, columns });
    const { changed, done } = await kept!.compare();
    if (changed > 0) {
      job.ctx.log.info(`${changed} of the ${done} rows of ${titleOf(source)} that it had done are changed or gone`);
    }
    if (changed > 0) revision++;
  }
  if ((await possessions.holderOfMark(source, name))?.id !== entry.id) mark = await addMark(ledger, job, name);
  await kept!.putBack();
  return { ...entry, made, mark, revision, change: entry.change ?? changeOfRows };
}

/** Keeps what the step has made, and brings its record up to date. */
export async function carryOn(ledger: Ledger, job: Job, standing: Standing): Promise<Entry> {
  const current = await ledger.reload(standing.entry!);
  if (!current) throw new FlowError("another run has rebuilt or deleted it meanwhile\nRun it again.");
  const definition = await standing.basis.definitionFor(current);
  let entry = await new Possessions(ledger).afterRenames({ ...current, definition }, job.target, job.source);
  if (standing.kept) entry = await putBack(ledger, job, standing, entry);
  if (!standing.change) entry = { ...entry, ...await standing.basis.toRecord(entry) };
  await ledger.save(entry);
  return entry;
}
