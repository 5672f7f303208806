import { FlowError } from "../../mod.ts";
import { hasMarks, type Job } from "./job.ts";
import { describePossession, type Entry, type Ledger, type Possession } from "./ledger.ts";
import { digestOf, Possessions } from "./possessions.ts";
import { essenceOf, quote, quoteTable } from "./render.ts";
import { runScript } from "./script.ts";
import { titleOf } from "./table.ts";

/** The version of each step before this one, by a key that stays the same, with the step's name. */
export type Upstream = ReadonlyMap<string, { name: string; version: string }>;

/** How a step stands in its database. */
export interface Standing {
  /** Its record, if what that names is still there. */
  readonly entry: Entry | undefined;
  /** Records of it whose table or columns have gone. */
  readonly outdated: readonly Entry[];
  /** How much is there under the names that it makes, whoever made it. */
  readonly presence: "none" | "some" | "all";
  /** Why what it made is not what it would make now. */
  readonly change?: string;
  /** Going on with more rows would double some, or fail. */
  readonly isStuck?: boolean;
}

async function definitionOf(job: Job): Promise<Entry["definition"]> {
  const { columns, mapping } = job.recipe;
  const essence = (texts: readonly string[]) => digestOf(JSON.stringify(texts.map(essenceOf)));
  const values = columns.map((column) =>
    column.expression ? job.expressionOf(column) : JSON.stringify(column.field ?? "")
  );
  const statements = [...job.script, ...job.select ? [job.select] : []].map(({ literal }) => literal);
  return {
    columns: await essence([...job.structure.map(({ literal }) => literal), ...values]),
    SQL: await essence([...statements, JSON.stringify([mapping?.isDoneColumn, mapping?.idFields])]),
  };
}

async function lacksMark(ledger: Ledger, job: Job, { id }: Entry): Promise<boolean> {
  const name = job.recipe.mapping?.isDoneColumn;
  return name !== undefined && (await new Possessions(ledger).holderOfMark(job.source, name))?.id !== id;
}

export async function standingOf(ledger: Ledger, job: Job, upstream: Upstream): Promise<Standing> {
  const { target, addedColumns } = job;
  const count = addedColumns
    ? (await ledger.catalog.columnsAmong(target, addedColumns)).length
    : Number(!!await ledger.catalog.relation(target));
  const presence = count === 0 ? "none" : count === (addedColumns?.length ?? 1) ? "all" : "some";
  const entries = await ledger.entriesFor(target, addedColumns);
  let entry: Entry | undefined;
  for (const candidate of presence === "none" ? [] : entries) {
    if (await new Possessions(ledger).isHeld(candidate.made)) entry ??= candidate;
  }
  const standing = { entry, presence, outdated: entries.filter((other) => other !== entry) } as const;
  if (!entry) return standing;

  const definition = await definitionOf(job);
  const isStuck = presence !== "all" || await lacksMark(ledger, job, entry);
  const part = ["SQL", "columns"].find((name) => definition[name] !== entry.definition[name]);
  if (part) {
    const change = part === "SQL" || job.recipe.columns.length === 0
      ? "its SQL has changed"
      : "its columns have changed";
    return { ...standing, change, isStuck };
  }
  // A step that is new before it has changed its data too, unless this one takes new rows as they come.
  const isResumable = hasMarks(job.recipe);
  const changed = [...upstream].find(([key, { version }]) =>
    (entry.upstream[key] ?? (isResumable ? version : "")) !== version
  );
  if (changed) return { ...standing, change: `${changed[1].name} has changed its data`, isStuck };
  if (isStuck) {
    return { ...standing, isStuck, change: presence === "all" ? "its marks are gone" : "some of its columns are gone" };
  }
  return standing;
}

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
    throw new FlowError(`${title} holds the marks for ${owner}\nGive each step its own isDoneColumn.`);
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

/** Makes a step's table or columns and its record, in place of any earlier ones. To be called in a transaction. */
export async function startAfresh(ledger: Ledger, job: Job, standing: Standing, upstream: Upstream): Promise<Entry> {
  const { target, addedColumns: columns, recipe: { mapping } } = job;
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
  for (const old of [...standing.outdated, ...standing.entry ? [standing.entry] : []]) await possessions.undo(old);
  await checkIds(ledger, job);
  const mark = mapping?.isDoneColumn === undefined ? undefined : await addMark(ledger, job, mapping.isDoneColumn);
  await runScript(ledger.connection, [...job.structure, ...job.script]);
  if (!await ledger.catalog.relation(target)) {
    throw new FlowError(
      `its SQL did not make ${titleOf(target)}\nWrite \${table} in it, so that the two names cannot differ.`,
    );
  }
  const entry: Entry = {
    id: crypto.randomUUID(),
    revision: 0,
    definition: await definitionOf(job),
    upstream: Object.fromEntries([...upstream].map(([key, { version }]) => [key, version])),
    made: await possessions.claim({ table: target, columns }, columns && !mark ? mapping?.idFields : undefined),
    mark,
  };
  await ledger.save(entry);
  return entry;
}
