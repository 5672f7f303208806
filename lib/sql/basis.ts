// What an SQL step's result rests on: its SQL, its files and variables, and the tables that it reads.
import { insideOf } from "../api/extension.ts";
import { digestOf } from "./digests.ts";
import { hasMarks, type Job } from "./job.ts";
import type { Entry, Ledger, Read } from "./ledger.ts";
import { isEntryStamp, keyOf, nameOf, RECORDED, type Sighted, stampOf, Versions } from "./reads.ts";
import { essenceOf, quoteTable } from "./render.ts";
import { mayBeTable, type Table, titleOf } from "./table.ts";

/** These come and go as the buildfile is edited, so only another value is a change. */
const CAPTURED = /^the (?:parameter|argument|result of) /;

/** Without its comments and layout, which Deno may print differently from one version to the next. */
function essenceOfCode(code: string): string {
  return code.replace(
    /("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`(?:[^`\\]|\\[^])*`|\\.)|\/\/.*|\/\*[^]*?\*\/|[\s;]+/g,
    "$1",
  );
}

async function definitionOf(job: Job): Promise<Entry["definition"]> {
  const { columns, mapping, fn } = job.recipe;
  const essence = (texts: readonly string[]) => digestOf(JSON.stringify(texts.map(essenceOf)));
  const values = columns.map((column) =>
    column.expression ? job.expressionOf(column) : JSON.stringify(column.field ?? "")
  );
  const statements = [...job.script, ...job.select ? [job.select] : []].map(({ literal }) => literal);
  return {
    columns: await essence([...job.structure.map(({ literal }) => literal), ...values]),
    SQL: await essence([...statements, JSON.stringify([mapping?.isDoneColumn, mapping?.idFields])]),
    ...fn && { fn: await digestOf(essenceOfCode(String(fn))) },
  };
}

async function inputsOf({ ctx, recipe, mentions }: Job): Promise<Record<string, string>> {
  const inside = insideOf(ctx);
  // An SQL file counts by its statements, without comments.
  const inputs = await inside.inputDigests(mentions.files);
  for (const [name, value] of inside.variables()) {
    inputs.push([`the variable ${name}`, await digestOf(String(value && `=${value}`))]);
  }
  for (const [name, value] of recipe.fn ? inside.captured() : []) inputs.push([name, await digestOf(value)]);
  return Object.fromEntries(inputs);
}

export class Basis {
  readonly #versions: Versions;
  readonly #isMarked: boolean;
  readonly #rows = new Map<Sighted, string>();
  #definition!: Entry["definition"];
  #inputs!: Record<string, string>;
  #reads!: Sighted[];
  /** Those of them that are known without running the step's `fn`. */
  #declared!: Sighted[];
  /** Whether a read is of the table that the step marks or adds columns to. */
  #isOwn!: (read: Read) => boolean;

  private constructor(readonly ledger: Ledger, readonly job: Job, readonly own: readonly Entry[]) {
    [this.#versions, this.#isMarked] = [new Versions(ledger, job.ctx), hasMarks(job.recipe)];
  }

  /** `own` holds the step's entries, past and present. */
  static async of(ledger: Ledger, job: Job, own: readonly Entry[]): Promise<Basis> {
    const basis = new Basis(ledger, job, own);
    const [isSource, isTarget] = [
      await ledger.catalog.matcherFor(job.source),
      await ledger.catalog.matcherFor(job.target),
    ];
    basis.#isOwn = ({ table }) => !!table && (basis.#isMarked ? isSource(table) : isTarget(table));
    [basis.#definition, basis.#inputs] = [await definitionOf(job), await inputsOf(job)];
    const wanted = job.wanted().filter(({ table }) => job.addedColumns || !table || !isTarget(table));
    const reads = job.recipe.makes === "view"
      ? wanted.filter(({ resource }) => mayBeTable(resource)).map((read) => ({
        ...read,
        steps: {},
        writes: "",
        entries: [],
      }))
      : await basis.#versions.ofAll(wanted);
    basis.#reads = reads.map((read) => basis.#narrowed(read));
    for (const table of job.typed()) basis.#reads.push(...await basis.#sight(table, basis.#reads));
    basis.#declared = [...basis.#reads];
    for (const { table, isFound } of own.flatMap(({ reads = [] }) => reads)) {
      if (isFound) {
        basis.#reads.push(...(await basis.#sight(table!, basis.#reads)).map((read) => ({ ...read, isFound })));
      }
    }
    return basis;
  }

  /** A table that the step does not declare, and those behind it if it is a view, without any that are `known`. */
  async #sight(table: Table, known: readonly Read[]): Promise<Sighted[]> {
    const sighted = [];
    for (const read of await this.#versions.ofAll([{ resource: titleOf(table), table }])) {
      if (!read.table) continue;
      const isIt = await this.ledger.catalog.matcherFor(read.table);
      if (!isIt(this.job.target) && !known.some(({ table }) => table && isIt(table))) {
        sighted.push(this.#narrowed(read));
      }
    }
    return sighted;
  }

  /** What more to record, now that the step's `fn` is about to read a table. */
  async find(table: Table, found: readonly Read[]): Promise<Read[]> {
    const sighted = await this.#sight(table, [...this.#declared, ...found]);
    return await this.#recordsOf(sighted.map((read) => ({ ...read, isFound: true })));
  }

  /** Leaves out the changes that come after this step, and those that it takes as they come. */
  #narrowed(read: Sighted): Sighted {
    const { own } = this;
    const isOwn = this.#isOwn(read);
    const readsThis = ({ reads = [] }: Entry) => own.some(({ id }) => reads.some(({ steps }) => id in steps));
    const isMadeFromThis = ({ made, reads = [] }: Entry) =>
      made.columns && !this.job.addedColumns &&
      reads.some(({ table }) => table && titleOf(table) === titleOf(this.job.target));
    const isBefore = (entry: Entry) =>
      !own.some(({ id }) => id === entry.id) && !isMadeFromThis(entry) &&
      (!isOwn || !entry.made.columns || read.added ||
        (entry.made.columns.some((name) => this.job.uses(name, true)) && !readsThis(entry)));
    const entries = read.entries.filter(isBefore);
    const steps = Object.fromEntries(entries.map(({ id, revision }) => [id, this.#isMarked ? 0 : revision]));
    let { writes } = read;
    if (this.#isMarked && !read.table) {
      writes = writes.split(" ").filter(isEntryStamp).map((stamp) => stamp.split("/")[0]).join(" ");
    } else if (isOwn && (this.#isMarked || read.added)) writes = "";
    else if (isOwn && read.records?.written) {
      const writers = Object.values(read.records.written.writers).filter(({ readsIt }) => !readsIt);
      writes = writers.map(({ rows = crypto.randomUUID() }) => rows).sort().join(" ");
    }
    if (!this.#isMarked && entries.some(({ isUnderWay }) => isUnderWay)) writes = crypto.randomUUID();
    return { ...read, entries, steps, writes };
  }

  async #rowsOf(read: Sighted): Promise<string> {
    const isUsed = (name: string, isAdded: boolean) =>
      !this.job.mentionsTable(read.table!) || this.job.uses(name, isAdded);
    const rows = this.#rows.get(read) ??
      (this.#isMarked
        ? await this.#versions.rowsOf(read, isUsed)
        : read.knownRows ?? await this.#versions.rowsOf(read));
    this.#rows.set(read, rows);
    return rows;
  }

  /** What to record. It is to be taken before the step reads, so that a change meanwhile shows as one. */
  async toRecord(before?: Entry): Promise<Pick<Entry, "definition" | "inputs" | "reads" | "upstream">> {
    const reads = await this.#recordsOf(before ? this.#reads : this.#declared, before);
    return { definition: this.#definition, inputs: this.#inputs, reads, upstream: undefined };
  }

  async #recordsOf(sighted: readonly Sighted[], before?: Entry): Promise<Read[]> {
    const reads: Read[] = [];
    for (const read of sighted) {
      const { resource, table, added, steps, writes, isFound } = read;
      const isWorthIt = this.#isMarked
        ? !this.#isOwn(read) && (writes !== "" || read.entries.length > 0)
        : writes !== "";
      const then = before?.reads?.find((other) => keyOf(other) === keyOf(read));
      const isAsThen = then?.rows && isSameVersion(then, read) && !read.entries.some(({ mark }) => mark);
      const rows = !table || !isWorthIt ? undefined : isAsThen ? then.rows : await this.#rowsOf(read);
      reads.push({ resource, table, added, steps, writes, rows, isFound });
    }
    return reads;
  }

  /** Whether an entry that is up to date says so as it stands, or only by a longer way round. */
  isAsRecorded({ definition, reads, inputs }: Entry): boolean {
    const isSame = (read: Sighted, at: number) =>
      keyOf(reads![at]!) === keyOf(read) &&
      (isSameVersion(reads![at]!, read) || read.entries.some(({ isUnderWay }) => isUnderWay));
    return reads?.length === this.#reads.length && this.#reads.every(isSame) &&
      JSON.stringify([definition, inputs]) === JSON.stringify([this.#definition, this.#inputs]);
  }

  /** The table that the entry knew a read by, which may have been renamed since. */
  #formerTableOf(read: Sighted, { reads = [], upstream = {} }: Entry): Table | undefined {
    const { id } = read.entries.find(({ made }) => !made.columns) ?? {};
    if (id === undefined) return undefined;
    const [key] = Object.entries(upstream).find(([, version]) => version.startsWith(id)) ?? [];
    const [name, schema] = key ? String(JSON.parse(key)[1]).split(".").reverse() : [];
    return name ? { name, schema } : reads.find(({ steps }) => id in steps)?.table;
  }

  /** The part of the definition that differs, other than by the names of tables that were renamed. */
  async changedPart(entry: Entry): Promise<string | undefined> {
    const partOf = (now: Entry["definition"]) =>
      ["columns", "SQL", "fn"].find((part) => now[part] !== entry.definition[part]);
    if (!partOf(this.#definition)) return undefined;
    const { job } = this;
    const pairs = this.#reads.map((read) => [read.table, this.#formerTableOf(read, entry)]);
    pairs.push([job.target, entry.made.table]);
    if (entry.mark && (await this.ledger.catalog.indexes(job.source)).includes(entry.mark.marker!)) {
      pairs.push([job.source, entry.mark.table]);
    }
    const spelt = (table: Table) => quoteTable(table, job.address.dialect);
    const former = new Map(pairs.flatMap(([now, then]) => now && then ? [[spelt(now), spelt(then)] as const] : []));
    return partOf(await definitionOf(job.withNames(former)));
  }

  /** The definition to keep for a stale entry, which would not be recognised once its tables have their new names. */
  async definitionFor(entry: Entry): Promise<Entry["definition"]> {
    return await this.changedPart(entry) ? entry.definition : this.#definition;
  }

  /** Why what the entry's step has made is not what it would make now. */
  async changeSince(entry: Entry): Promise<string | undefined> {
    const part = await this.changedPart(entry);
    if (part === "fn") return "its fn has changed";
    if (part) {
      return part === "SQL" || this.job.recipe.columns.length === 0
        ? "its SQL has changed"
        : "its columns have changed";
    }
    if (entry.change) return entry.change;
    const { inputs = this.#inputs } = entry;
    const input = Object.keys({ ...inputs, ...this.#inputs }).find((name) =>
      inputs[name] !== this.#inputs[name] && (!CAPTURED.test(name) || (name in inputs && name in this.#inputs))
    );
    if (input) return `${input} has changed`;
    const found = entry.found && await insideOf(this.job.ctx).changeAmong(entry.found);
    if (found) return found;
    if (this.job.recipe.makes === "view") return undefined;
    for (const read of this.#reads) {
      const hasChanged = entry.upstream
        ? this.#hasChangedSinceVersion1(read, entry.upstream)
        : await this.#hasChanged(read, entry);
      if (hasChanged) return `${this.#blame(read, entry)} has changed its data`;
    }
    return entry.upstream && this.#changedWriterOfVersion1(entry.upstream);
  }

  async #hasChanged(read: Sighted, entry: Entry): Promise<boolean> {
    // The rows that a mapping has done tell more than a version does.
    if (this.#isMarked && this.#isOwn(read)) return false;
    const key = keyOf({ ...read, table: this.#formerTableOf(read, entry) ?? read.table });
    const then = entry.reads!.find((other) => keyOf(other) === key) ?? { steps: {}, writes: "", rows: undefined };
    if (isSameVersion(then, read)) return false;
    const isRemade = this.#isMarked
      ? Object.keys(then.steps).some((id) => !(id in read.steps))
      : !isSameVersion({ ...then, writes: read.writes }, read);
    if (!isRemade && (then.writes === read.writes || (this.#isMarked && then.writes === "" && !then.rows))) {
      return false;
    }
    return (isRemade && !this.#isMarked) || !read.table || !then.rows || then.rows !== await this.#rowsOf(read);
  }

  #hasChangedSinceVersion1(read: Sighted, upstream: Readonly<Record<string, string>>): boolean {
    if (this.#isMarked && this.#isOwn(read)) return false;
    const hasMovedOn = (entry: Entry) =>
      Object.entries(upstream).some(([key, version]) =>
        key.endsWith(`,${JSON.stringify([titleOf(entry.made.table), entry.made.columns?.[0]]).slice(1)}`) &&
        version !== (this.#isMarked ? entry.id : stampOf(entry))
      );
    const written = !this.#isMarked && read.writes !== "" ? read.records?.written : undefined;
    return read.entries.some(hasMovedOn) || written?.rows !== written?.rowsAtFirst;
  }

  /** Version 1 knew a step that is no SQL step by its name and its stamp. */
  #changedWriterOfVersion1(upstream: Readonly<Record<string, string>>): string | undefined {
    const names = Object.keys(upstream).filter((key) => !key.startsWith("["));
    const stamps = names.length > 0 ? this.job.ctx.stamps : {};
    const name = names.find((name) =>
      name in stamps && stamps[name] !== upstream[name] && !stamps[name]!.startsWith(RECORDED)
    );
    return name && `${name} has changed its data`;
  }

  /** The step that has written what was read, where this run has it. */
  #blame(read: Sighted, { reads = [] }: Entry): string {
    const isNew = ({ id, revision }: Entry) =>
      !reads.some(({ steps }) => steps[id] === (this.#isMarked ? 0 : revision));
    const remade = read.entries.filter(isNew).sort((a, b) => Number(!!a.made.columns) - Number(!!b.made.columns))[0];
    const column = remade?.made.columns?.[0];
    const resource = column ? `${read.resource}.${column}` : read.resource;
    const writer = insideOf(this.job.ctx).writersBefore()
      .find(({ writes, stamp }) => writes.includes(resource) && isEntryStamp(stamp) === !!remade);
    return writer?.name ?? nameOf(read);
  }
}

function isSameVersion(a: Pick<Read, "steps" | "writes">, b: Pick<Read, "steps" | "writes">): boolean {
  const text = ({ steps }: Pick<Read, "steps">) => String(Object.entries(steps).sort());
  return a.writes === b.writes && text(a) === text(b);
}
