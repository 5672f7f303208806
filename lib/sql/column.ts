// A column that a step makes, and where its value comes from.
import { FlowError } from "../../mod.ts";
import { asFragment, Fragment, type Sql, sql } from "./fragment.ts";
import { checkIdentifier } from "./table.ts";

export interface Column {
  readonly name: string;
}

export class ColumnSpec implements Column {
  /** A column has a `field` of the row as its value, or an `expression`, or neither if the database numbers it. */
  constructor(
    readonly name: string,
    readonly definition: Fragment,
    readonly field?: string,
    readonly expression?: Fragment,
  ) {}
}

/** The two common types that PostgreSQL lacks get their names there. */
function typeOf(type: string): Fragment {
  const postgres = type.replace(/^BLOB\b/i, "BYTEA").replace(/^DATETIME\b/i, "TIMESTAMP");
  return new Fragment([{ kind: "spelled", text: { sqlite: type, postgres } }]);
}

/**
 * A column of a table. By default it takes the row's field of the same name; `{ field }` names another, and SQL is
 * computed by the database.
 *
 * ```ts
 * column("id", sql.autoKey);
 * column("page_id", "INT", { field: "id" });
 * column("at", "TIMESTAMP", sql`CURRENT_TIMESTAMP`);
 * ```
 */
export function column(name: string, type: string | Sql, value?: Sql | { field: string }): Column {
  checkIdentifier(name, "a column's name");
  const spelled = typeof type === "string" ? typeOf(type) : asFragment(type, `the type of the column ${name}`);
  const definition = sql`${sql.identifier(name)} ${spelled}` as Fragment;
  if (value instanceof Fragment) return new ColumnSpec(name, definition, undefined, value);
  if (value === undefined) return new ColumnSpec(name, definition, type === sql.autoKey ? undefined : name);
  return new ColumnSpec(
    name,
    definition,
    checkIdentifier((value as { field?: string }).field, `the field of the column ${name}`),
  );
}

export function asColumns(columns: readonly unknown[], where: string): ColumnSpec[] {
  if (Array.isArray(columns) && columns.length > 0 && columns.every((item) => item instanceof ColumnSpec)) {
    return columns;
  }
  throw new FlowError(`${where} needs a list of one or more column(…) as its columns`);
}
