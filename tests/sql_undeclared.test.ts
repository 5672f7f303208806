// What SQL steps read, and commands write, without flow being told.
import { assertEquals } from "@std/assert";
import { tablesNamedIn } from "../lib/sql/typed_names.ts";
import { titleOf } from "../lib/sql/table.ts";
import { testBoth } from "./support/databases.ts";
import { includes, lacks, test, ts } from "./support/project.ts";

const REBUILD = 'onChange: "rebuild",';
const A =
  ts`const a = createTableSql({ table: table("a"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT 1 AS n› });`;
const made = (name, rows) =>
  ts`createTable({ table: table("${name}"), ${REBUILD} async fn({ db, table, ctx }) { await db.load(table, ${rows}); } })`;

testBoth("createTable follows the files, variables, dates and tables that its fn reads", async (p, db) => {
  p.build(
    ts`${A}
    ${made("file", '[{ v: Deno.readTextFileSync("in.txt") }]')};
    ${made("folder", '[...Deno.readDirSync("parts")].map(({ name }) => ({ name }))')};
    ${made("variable", '[{ v: Deno.env.get("REGION") ?? "none" }]')};
    ${made("day", "[{ v: ctx.runArguments.startDate }]")};
    ${made("copy", ts`await db.query(sql‹SELECT n FROM #{db.src("a")}›)`)}.after(a);
    mapToNewTable({ table: table("mapped"), ${REBUILD} columns: [column("v", "TEXT")],
      *fn() { Deno.env.get("REGION"); yield { v: Deno.readTextFileSync("in.txt") }; } });`,
    { "in.txt": "x", "parts/1": "" },
  );
  await p.runs(["a", "copy", "day", "file", "folder", "mapped", "variable"], "--start-date 2020-01-01");
  assertEquals((await p.runs([], "--start-date 2020-01-01")).err, "");
  p.write({ "in.txt": "y", "parts/2": "" });
  p.edit("buildfile.ts", "SELECT 1", "SELECT 2");
  p.env.REGION = "eu";
  await p.runs(["a", "copy", "day", "file", "folder", "mapped", "variable"], "--start-date 2020-01-02");
  assertEquals(await db("SELECT file.v, mapped.v AS w, n FROM file, mapped, copy"), [["y", "y", 2]]);
  p.env.REGION = "us";
  await p.runs(["variable"], "--start-date 2020-01-02");
});

testBoth("a table whose name is typed as text counts for SQL steps and cached functions", async (p, db) => {
  p.build(ts`${A}
    createTableSql({ table: table("b"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT n FROM a› }).after(a);
    step("show", async (ctx) => await (await database(ctx)).query(sql‹SELECT n FROM a›))().cache().after(a);`);
  await p.runs(["a", "b", "show"]);
  await p.runs([]);
  await db("UPDATE a SET n = 2; CREATE TABLE unrelated(n INT)");
  await p.runs([]);
  await db("DROP TABLE a");
  await p.runs(["a", "b", "show"]);
  assertEquals(await db("SELECT n FROM b"), [[1]]);
});

Deno.test("the tables that a statement names", () => {
  const named = (text) => Object.values(tablesNamedIn(text, "postgres")).map((tables) => tables.map(titleOf).join(" "));
  assertEquals(named('SELECT * FROM A x, s."B c" AS y JOIN (d JOIN e ON 1) ON 1 -- FROM f'), ["a s.B c d e", ""]);
  assertEquals(named("WITH a AS (SELECT 1 FROM b), c(n) AS (SELECT 'FROM z') SELECT * FROM a, c, s.a"), ["b s.a", ""]);
  assertEquals(named("SELECT extract(year FROM at) FROM (SELECT * FROM t) u WHERE a IS DISTINCT FROM b"), ["t", ""]);
  assertEquals(named("DELETE FROM a; INSERT INTO b SELECT * FROM c; DROP TABLE IF EXISTS d"), ["c", "a b d"]);
});

testBoth("a function that changes a table that others read is told to say so", async (p) => {
  p.build(ts`const load = step("load", async (ctx) => {
      const db = await database(ctx);
      await db.load(db.out("raw"), [{ n: 1 }]);
      await db.load(db.out("unread"), [{ n: 1 }]);
    })();
    createTableSql({ table: table("b"), sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT n FROM #{table("raw")}› }).after(load);`);
  const { err } = await p.run();
  includes(err, 'Add .writes("raw")');
  lacks(err, "unread");
  p.edit("buildfile.ts", "})();", '})().writes("raw");');
  lacks((await p.run()).err, ".writes");
});

const run = (dialect, text) =>
  dialect === "sqlite" ? ts`sh‹sqlite3 flow.db '${text}'›` : ts`sh‹psql -q "$DB_URL" -c '${text}'›`;
const APPEND = (name) => `CREATE TABLE IF NOT EXISTS ${name}(id INT); INSERT INTO ${name} VALUES (1)`;

testBoth("a command that loads a table runs once, and again when the table is gone", async (p, db, dialect) => {
  p.build(ts`${run(dialect, APPEND("raw"))}.writes("raw").cache().alias("load");
    createTableSql({ table: table("b"), ${REBUILD} sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT id FROM #{table("raw")}› });`);
  await p.runs(["b", "load"]);
  await p.runs([]);
  await db("DROP TABLE raw; DROP TABLE b");
  await p.runs(["b", "load"]);
  await p.runs([]);
  assertEquals(await db("SELECT id FROM b"), [[1]]);
}, { needs: ["sqlite3", "psql"] });

test("commands that write one SQLite file run again only when it is deleted", async (p) => {
  const load = (name) =>
    `sh\`sqlite3 -cmd '.timeout 60000' own.db '${APPEND(name)}'\`.writes("${name}").cache().alias("${name}");`;
  p.write({
    "buildfile.ts": `import { graph, sh } from "flow"; export default graph(() => { ${load("a")} ${load("b")} });`,
  });
  await p.runs(["a", "b"], "-j 1");
  await p.runs([]);
  await p.shell("rm own.db");
  await p.runs(["a", "b"], "-j 1");
}, { needs: ["sqlite3"] });

testBoth("marks outlive a command that is run alone, without their mapping", async (p, _db, dialect) => {
  const load = run(dialect, `DROP TABLE IF EXISTS raw; ${APPEND("raw")}`);
  p.build(ts`${load}.writes("raw").alias("load");
    if (!Deno.env.get("ALONE")) mapToNewTable({ sourceTable: table("raw"), table: table("pages"), ${REBUILD} columns: [column("id", "INT")],
      isDoneColumn: "done", idFields: ["id"], select: ({ source }) => sql‹SELECT id FROM #{source}›,
      *fn() { Deno.writeTextFileSync("calls", "x", { append: true }); yield {}; } });`);
  await p.run();
  await p.run("", { env: { ALONE: "1" } });
  await p.run();
  assertEquals(p.read("calls"), "x");
}, { needs: ["sqlite3", "psql"] });

test("a loader does not add its rows again just to be observed", async (p) => {
  p.build(ts`sh‹echo row >> rows; touch #{output("loaded")}›.writes("rows");`);
  await p.run("", { env: { FLOW_OBSERVE: "off" } });
  await p.runs([]);
  assertEquals(p.read("rows"), "row\n");
});
