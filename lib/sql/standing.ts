// Tells how a step stands in its database. It changes nothing.
import { Basis } from "./basis.ts";
import type { Job } from "./job.ts";
import { type Difference, Kept } from "./kept.ts";
import type { Entry, Ledger } from "./ledger.ts";
import { Possessions } from "./possessions.ts";
import { titleOf } from "./table.ts";
import { tablesWrittenBy } from "./writing.ts";

export interface Standing {
  /** Its record, if what that names is still there or can be put back. */
  readonly entry: Entry | undefined;
  /** Records of it whose table or columns have gone. */
  readonly outdated: readonly Entry[];
  /** How much is there under the names that it makes, whoever made it. */
  readonly presence: "none" | "some" | "all";
  readonly basis: Basis;
  /** Why what it made is not what it would make now. */
  readonly change?: string;
  /** The rows that it had done when an earlier step last wrote its source. */
  readonly kept?: Kept;
  /** That part of `change` which only they show. */
  readonly changeOfRows?: string;
  /** Going on with more rows would double some, or fail. */
  readonly isStuck?: boolean;
  /** It is stuck, and may well have rows left to do. */
  readonly isHalfDone?: boolean;
}

async function presenceOf({ catalog }: Ledger, { target, addedColumns }: Job): Promise<Standing["presence"]> {
  const count = addedColumns
    ? (await catalog.columnsAmong(target, addedColumns)).length
    : Number(!!await catalog.relation(target));
  return count === 0 ? "none" : count === (addedColumns?.length ?? 1) ? "all" : "some";
}

async function lacksMark(ledger: Ledger, job: Job, { id }: Entry): Promise<boolean> {
  const name = job.recipe.mapping?.isDoneColumn;
  return name !== undefined && (await new Possessions(ledger).holderOfMark(job.source, name))?.id !== id;
}

/** Another table that the step has written, and that has been dropped since. No mapping is redone for that. */
async function lossOfOtherTable(ledger: Ledger, { ctx, recipe }: Job): Promise<string | undefined> {
  for (const table of recipe.mapping ? [] : tablesWrittenBy(ctx).values()) {
    if (await ledger.catalog.relation(table) || !(await ledger.recordsOf(table)).written) continue;
    return `${titleOf(table)} has been dropped`;
  }
}

function describeRows(count: number, { done }: Difference, { source }: Job): string | undefined {
  if (count === 0) return undefined;
  return `${count} of the ${done} rows of ${titleOf(source)} that it has done ${count === 1 ? "has" : "have"} changed`;
}

export async function standingOf(ledger: Ledger, job: Job): Promise<Standing> {
  const presence = await presenceOf(ledger, job);
  const entries = await ledger.entriesFor(job.target, job.addedColumns);
  const basis = await Basis.of(ledger, job, entries);
  let [entry, kept]: [Entry?, Kept?] = [];
  for (const candidate of entries) {
    const isHeld = presence !== "none" &&
      await new Possessions(ledger).isHeld({ ...candidate.made, table: job.target });
    const found = await Kept.find(ledger, job, candidate);
    // Columns go with their table, but their values are in the copy.
    const comesBack = found && job.addedColumns && await basis.changedPart(candidate) !== "columns";
    if (!entry && (isHeld || comesBack)) [entry, kept] = [candidate, found];
  }
  const standing = { entry, presence, basis, outdated: entries.filter((other) => other !== entry) };
  if (!entry) return standing;

  const change = await basis.changeSince(entry) ?? await lossOfOtherTable(ledger, job);
  const hasMarks = !await lacksMark(ledger, job, entry);
  if (!kept || await kept.isVoid()) {
    if (hasMarks && presence === "all") return { ...standing, change, kept };
    const loss = presence === "all" ? "its marks are gone" : "some of its columns are gone";
    return { ...standing, change: change ?? loss, isStuck: true, isHalfDone: !!job.recipe.mapping?.isDoneColumn };
  }
  const difference = await kept.compare();
  // Added values belong to their row, so a row that has changed is simply done again. Rows of a new table do not.
  const changeOfRows = describeRows(
    job.addedColumns ? difference.changedUnderMark : difference.changed,
    difference,
    job,
  );
  const isStuck = !job.addedColumns && difference.changed > 0 && (!hasMarks || difference.unmarked > 0);
  const isHalfDone = isStuck && (difference.hasOthers || entry.isUnderWay);
  return { ...standing, change: change ?? changeOfRows, kept, changeOfRows, isStuck, isHalfDone };
}
