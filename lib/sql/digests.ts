// Digests of text, and of the rows of a table.
import type { Ledger } from "./ledger.ts";
import { quote, quoteTable } from "./render.ts";
import type { Table } from "./table.ts";

/** Beyond this, reading a table again to tell whether it has changed may cost more than taking it as changed. */
const MOST_ROWS = 5_000_000;

export async function digestOf(text: string): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text))).toHex();
}

/** Of the chosen columns' names, types and values, in any order of the rows. That of a huge table equals no other. */
export async function digestRows(
  { catalog, connection }: Ledger,
  table: Table,
  isChosen: (column: string) => boolean,
): Promise<string> {
  const name = quoteTable(table, connection.dialect);
  const columns = (await catalog.columns(table)).filter((column) => isChosen(column.name));
  if ((await connection.query(`SELECT 1 FROM ${name} LIMIT 1 OFFSET ${MOST_ROWS}`)).length > 0) {
    return crypto.randomUUID();
  }
  const sum = await connection.sumOfHashes(name, columns.map((column) => quote(column.name, connection.dialect)));
  return await digestOf(JSON.stringify([columns, sum]));
}
