/**
 * flow/sql: resumable steps that make tables and columns, on SQLite and PostgreSQL.
 *
 * ```ts
 * import { createTableSql, sql, table } from "flow/sql";
 *
 * await createTableSql({ table: table("users"), sql: ({ table }) => sql`CREATE TABLE ${table}(name TEXT)` }).run();
 * ```
 *
 * @module
 */
export { type Column, column } from "./lib/sql/column.ts";
export { type Database, database } from "./lib/sql/database.ts";
export type { Row } from "./lib/sql/driver.ts";
export { type Names, type Script, type Sql, sql } from "./lib/sql/fragment.ts";
export type { Work } from "./lib/sql/job.ts";
export {
  addColumns,
  addColumnsSql,
  createTable,
  createTableSql,
  mapToNewColumns,
  mapToNewTable,
} from "./lib/sql/steps.ts";
export { type Table, table } from "./lib/sql/table.ts";
