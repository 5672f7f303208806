// What SQL steps do when definitions, sources or other steps change around them.
import { assertEquals } from "@std/assert";
import { columnsIn, testBoth } from "./support/databases.ts";
import { includes, lacks, ts } from "./support/project.ts";

const LINKS = "CREATE TABLE links(id INT); INSERT INTO links VALUES (1), (2)";
const pages = ({ source = 'table("links")', select = "SELECT id", id = "id", more = "" } = {}) =>
  ts`const pages = mapToNewTable({ sourceTable: ${source}, table: table("pages"), isDoneColumn: "done", idFields: ["${id}"], ${more}
    select: ({ source }) => sql‹${select} FROM #{source}›, columns: [column("${id}", "INT")], fn: () => [{}] });`;
const REBUILD = 'onChange: "rebuild",';
const count = async (db, name = "pages") => (await db(`SELECT count(*) FROM ${name}`))[0][0];

testBoth("a rebuild of the id column, with its index and view, leaves no old marks", async (p, db, dialect) => {
  await db(LINKS);
  p.build(
    ts`const keyed = addColumnsSql({ table: table("links"), ${REBUILD} columns: [column("k", "INT", sql‹id * #{param("v", 1)}›)],
      sql: ({ table }) => sql‹CREATE INDEX by_k ON #{table}(k)› });
    createTableSql({ table: table("keys"), view: true, sql: ({ table }) => sql‹CREATE VIEW #{table} AS SELECT k FROM #{keyed}› });
    ${pages({ source: "keyed", select: "SELECT k", id: "k", more: REBUILD })}`,
  );
  await p.run();
  await p.run("v=10");
  for (const name of ["pages", "keys"]) assertEquals(await db(`SELECT k FROM ${name} ORDER BY k`), [[10], [20]]);
  await p.flow("delete --yes");
  assertEquals(await columnsIn(db, dialect, "links"), ["id"]);
});

testBoth("marks that a copy of the source has taken along are cleared by a redo, or warned of", async (p, db) => {
  await db(LINKS);
  p.build(pages());
  await p.run();
  await db("CREATE TABLE copy AS SELECT * FROM links; DROP TABLE links; CREATE TABLE links AS SELECT * FROM copy");
  await p.flow("redo --yes");
  assertEquals(await count(db), 2);
  await p.flow("delete --yes");
  p.build(pages({ source: 'table("copy")' }));
  includes((await p.run()).err, "copy.done marks rows as done already");
});

testBoth("a user's column that is no boolean is not taken for a mark", async (p, db) => {
  await db("CREATE TABLE links(id INT, done TEXT); INSERT INTO links VALUES (1, 'by Monday')");
  p.build(pages());
  includes((await p.run("", { code: 1 })).err, "links.done is there already");
  assertEquals(await db("SELECT done FROM links"), [["by Monday"]]);
});

testBoth("neither a new layout nor a faulty select empties a marked step", async (p, db) => {
  await db(LINKS);
  p.build(pages({ select: "SELECT id, id>0 AS x", more: REBUILD }));
  await p.run();
  p.edit("buildfile.ts", "id>0", "id > 0");
  await p.runs([]);
  for (
    const [select, message] of [["SELEC id", "syntax error"], ["SELECT 1 AS x", "the select gives no such column"]]
  ) {
    p.build(pages({ select, more: REBUILD }));
    includes((await p.run("", { code: 1 })).err, message);
    assertEquals(await count(db), 2);
  }
});

testBoth("a table is not rebuilt unasked while it has columns that hold other work", async (p, db) => {
  p.build(
    ts`const t = createTableSql({ table: table("t"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT #{param("v", 1)} AS id› });
    mapToNewColumns({ table: t, idFields: ["id"], onChange: param("change", "warn"), columns: [column("html", "TEXT")], fn: () => ({ html: "x" }) });`,
  );
  await p.run();
  includes((await p.runs([], "v=2")).err, "the column html of t would be lost", "flow redo --from build:t v=2");
  await p.runs(["t", "t.html"], "v=2 change=rebuild");
  await db("ALTER TABLE t ADD COLUMN notes TEXT");
  includes((await p.runs([], "v=3 change=rebuild")).err, "the column notes of t would be lost");
});

testBoth("a step that is new before another is a change to it", async (p, db) => {
  await db(LINKS);
  p.build(ts`if (param("more", false)) addColumnsSql({ table: table("links"), columns: [column("x", "INT", sql‹1›)] });
    createTableSql({ table: table("copy"), sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT * FROM #{table("links")}› });`);
  await p.run();
  includes((await p.run("more=true")).err, "build:links.x has changed its data");
});

testBoth("a cached step sees rows that another checkout has added, also through a view", async (p, db) => {
  await db(LINKS);
  p.build(ts`${pages()}
    const view = createTableSql({ table: table("v"), view: true, sql: ({ table }) => sql‹CREATE VIEW #{table} AS SELECT * FROM #{pages}› });
    const dump = step("dump", async (ctx, t) => Deno.writeTextFile(ctx.outputs[0], "" + (await (await database(ctx)).query(sql‹SELECT * FROM #{t}›)).length));
    dump(pages).outputs("a"); dump(view).outputs("b");`);
  await p.run();
  await p.runs([]);
  await db("INSERT INTO links(id) VALUES (3)");
  await p.shell("mkdir other; cp buildfile.ts other; cp flow.yaml other || ln -s ../flow.db other; $FLOW -C other run");
  await p.runs(["a", "b"]);
  assertEquals([p.read("a"), p.read("b")], ["3", "3"]);
});

testBoth("dates find their rows however they were stored, and JSON keeps its digits", async (p, db) => {
  await db(`CREATE TABLE events(day DATE, at TIMESTAMP, j JSON);
    INSERT INTO events VALUES ('2024-01-01', '2024-01-01 10:00:00.123456', '{"id":1234567890123456789}')`);
  p.build(
    ts`mapToNewColumns({ table: table("events"), idFields: ["day", "at"], isDoneColumn: "done", columns: [column("copy", "JSON")], fn: ({ j }) => ({ copy: j }) });`,
  );
  await p.run();
  assertEquals(await db("SELECT CAST(copy AS TEXT) FROM events"), [['{"id":1234567890123456789}']]);
});

testBoth("no spelling of a statement writes to a production table", async (p, db) => {
  p.write({
    "flow.yaml": `${
      p.has("flow.yaml") ? p.read("flow.yaml") : ""
    }profiles: { dev: { table_prefix: dev, from_prod: [links] } }`,
  });
  await db(LINKS);
  for (const start of ["UPDATE -- all\n", "DELETE /* */ FROM", 'TRUNCATE a, "b",', "DROP TABLE IF EXISTS a,"]) {
    p.build(ts`step("f", async (ctx) => (await database(ctx)).execute(sql‹${start} #{table("links")}›))();`);
    includes((await p.run("-p dev", { code: 1 })).err, "links is a production table");
  }
});

testBoth("steps that add columns to each other's sources do not deadlock", async (p, db, dialect) => {
  await db("CREATE TABLE a(id INT); CREATE TABLE b(id INT)");
  p.build(ts`for (const [own, other] of ["ab", "ba"]) addColumnsSql({ table: table(own), columns: [column("n", "INT")],
    sql: [sql‹SELECT ${
    dialect === "sqlite" ? "1" : "pg_sleep(0.3)"
  }›, sql‹SELECT count(*) FROM #{sql.identifier(other)}›] });`);
  lacks((await p.runs(["a.n", "b.n"], "-j2")).err, "deadlock");
});

const RAW = ts`const raw = graph(() => createTableSql({ table: table("t"), ${REBUILD}
  sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT #{param("v", 1)} AS id› }));`;
const copyOf = (columns) =>
  ts`createTableSql({ table: table("copy"), ${REBUILD}
    sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT ${columns} FROM #{table("t")}› })`;

testBoth("a table's readers wait for the columns that are added to it as the result of a graph", async (p, db) => {
  p.buildfile(ts`${RAW}
    const wider = graph(() => addColumnsSql({ table: raw(), columns: [column("twice", "INT", sql‹id * 2›)] }));
    export const build = graph(() => { ${copyOf("twice, more")};
      addColumnsSql({ table: wider(), columns: [column("more", "INT", sql‹twice + 1›)] }); });`);
  includes((await p.run("-j1")).all, "build:more");
  assertEquals(await db("SELECT * FROM copy"), [[2, 3]]);
  lacks((await p.run("v=5")).all, "warning");
  assertEquals(await db("SELECT * FROM copy"), [[10, 11]]);
  await p.runs([], "v=5");
});

testBoth("a column that is added to a graph's table may be made from a reader of that table", async (p, db) => {
  p.buildfile(ts`${RAW} export const build = graph(() => { const copy = ${copyOf("id")};
    addColumnsSql({ table: raw(), columns: [column("n", "INT", sql‹SELECT count(*) FROM #{copy}›)] }); });`);
  await p.run();
  assertEquals(await db("SELECT n FROM t"), [[1]]);
  lacks((await p.runs([])).all, "warning");
});

testBoth("a row whose mark was cleared is not doubled in silence", async (p, db) => {
  await db(LINKS);
  p.build(pages());
  await p.run();
  await db(
    "INSERT INTO links(id) VALUES (3); DELETE FROM pages WHERE id = 1; UPDATE links SET done = FALSE WHERE id = 1",
  );
  lacks((await p.runs(["pages"])).all, "warning");
  await db("UPDATE links SET done = FALSE WHERE id = 2");
  includes((await p.runs(["pages"])).all, "pages already has results for 1 of the rows");
  assertEquals(await count(db), 4);
});

testBoth(
  "a step is stale when another table that it wrote is dropped, but not when it drops that itself",
  async (p, db) => {
    p.build(ts`createTableSql({ table: table("a"), ${REBUILD} sql: sql.file("a.sql") });`, {
      "a.sql":
        `CREATE TABLE {{ out('scratch') }} AS SELECT 1 AS x; CREATE TABLE {{ table }} AS SELECT * FROM {{ out('scratch') }};
      CREATE TABLE {{ out('other') }} AS SELECT 2 AS x; DROP TABLE {{ out('scratch') }}`,
    });
    await p.run();
    await p.runs([]);
    await db("DROP TABLE other");
    includes((await p.runs(["a"])).all, "other has been dropped");
    assertEquals(await db("SELECT x FROM other"), [[2]]);
    await p.runs([]);
  },
);

testBoth("a mapping that was renamed while it was stale is fresh once the cause has gone", async (p, db) => {
  await db(LINKS);
  p.build(`${pages()} pages.inputs("rules.txt");`, { "rules.txt": "a" });
  await p.run();
  await db("ALTER TABLE pages RENAME TO sheets; INSERT INTO links(id) VALUES (3)");
  p.edit("buildfile.ts", 'table("pages")', 'table("sheets")');
  p.write({ "rules.txt": "b" });
  includes((await p.runs(["sheets"])).err, "rules.txt has changed");
  p.write({ "rules.txt": "a" });
  lacks((await p.runs([])).all, "warning");
});

testBoth("a view that went with its table, and a bare SELECT, are errors that say what to do", async (p) => {
  p.buildfile(
    ts`${RAW} export { raw };
    export const view = graph(() => createTableSql({ table: table("v"), view: true, sql: sql.file("v.sql") }));
    export const mart = graph(() => createTableSql({ table: table("m"), ${REBUILD} sql: sql.file("m.sql") }));`,
    { "v.sql": "SELECT * FROM {{ src('t') }}", "m.sql": "CREATE TABLE {{ table }} AS SELECT * FROM {{ src('v') }}" },
  );
  includes((await p.run("raw view", { code: 1 })).err, "Write CREATE VIEW {{ table }} in it");
  p.edit("v.sql", "SELECT", "CREATE VIEW {{ table }} AS SELECT");
  await p.run("raw view mart");
  await p.run("raw v=2");
  includes((await p.run("mart", { code: 1 })).err, "m.sql:1", "Run the target that makes v too");
});

testBoth("a marked column keeps its values when told to let its table be rebuilt", async (p, db) => {
  p.build(ts`const t = createTableSql({ table: table("t"), ${REBUILD}
      sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT 1 AS id UNION SELECT #{param("v", 2)}› });
    const round = param("round", 1);
    mapToNewColumns({ table: t, idFields: ["id"], isDoneColumn: "done", onChange: param("change", "warn"),
      columns: [column("round", "INT")], fn: () => ({ round }) });`);
  await p.run();
  includes((await p.runs([], "v=3")).err, 'give it onChange: "rebuild" too');
  await p.run("v=3 change=rebuild round=2");
  assertEquals(await db("SELECT id, round FROM t ORDER BY id"), [[1, 1], [3, 2]]);
});

testBoth("columns that are added to a function's table are not missed by its readers in silence", async (p, db) => {
  await db("CREATE TABLE t AS SELECT 1 AS id");
  p.build(ts`${copyOf("*")}; const chosen = step("choose", () => table("t"))();
    const wider = addColumnsSql({ table: chosen, columns: [column("twice", "INT", sql‹id * 2›)] });
    if (param("says", false)) wider.writes("t");`);
  includes((await p.run()).all, 'it changes t, and build:copy does not notice. Add .writes("t").');
  await db("DROP TABLE copy; ALTER TABLE t DROP COLUMN twice");
  lacks((await p.run("says=true")).all, "warning");
  assertEquals(await db("SELECT * FROM copy"), [[1, 2]]);
  lacks((await p.runs(["choose"], "says=true")).all, "warning");
});

testBoth("two steps that make one table are warned of", async (p) => {
  p.buildfile(ts`${RAW} export const build = graph(() => { const first = raw();
    if (param("twice", false)) createTableSql({ table: table("t"), sql: sql‹CREATE TABLE t AS SELECT 7 AS id› }).after(first); });`);
  lacks((await p.run()).all, "warning");
  includes((await p.run("twice=true")).all, "it makes the table t, and build:");
});

testBoth("a reader that spells a table another way is warned of", async (p, _db, dialect) => {
  const other = dialect === "sqlite" ? "T" : "public.t";
  p.buildfile(
    ts`${RAW} export const build = graph(() =>
      createTableSql({ table: table("copy"), sql: sql.file("copy.sql") }).after(raw()));`,
    { "copy.sql": `CREATE TABLE {{ table }} AS SELECT * FROM {{ src('${other}') }}` },
  );
  includes((await p.run()).all, `build:copy calls its table ${other}, and so does not wait for it. Write t there.`);
  p.edit("copy.sql", `'${other}'`, "'t'");
  lacks((await p.run("v=2")).all, "does not wait");
});

testBoth("a new row with the ids of one that is done is not passed over in silence", async (p, db) => {
  await db(LINKS);
  p.build(pages());
  await p.run();
  await db("INSERT INTO links(id) VALUES (2)");
  includes((await p.runs([])).err, "a row of links is passed over, since another with id=2 is done");
  await db("DELETE FROM links WHERE NOT done");
  lacks((await p.runs([])).err, "warning");
});
