import { assertEquals } from "@std/assert";
import { testBoth } from "./support/databases.ts";
import { includes, lacks, test, ts } from "./support/project.ts";

const inStep = (body) => ts`await step("test", async (ctx) => { const db = await database(ctx); ${body} })().run();`;

testBoth("every kind of value comes back as it went in: bound, quoted, loaded or mapped", (p) =>
  p.script(ts`
    const types = { t: "TEXT", b: "BOOLEAN", d: "TIMESTAMP", day: "DATE", i: "BIGINT", f: "DOUBLE PRECISION", y: "BLOB", j: "JSON" };
    const rows = [
      { t: "it's \"x\"\n? $1 \\ -- /* ; é😀 $$", b: true, d: new Date("2024-02-29T12:34:56.789Z"), day: new Date("2024-02-29"),
        i: 2n ** 63n - 1n, f: -1.5, y: Uint8Array.of(0, 39, 255), j: { name: "o'k", isSource: true, list: [1, null] } },
      { t: "", b: false, d: new Date(0), day: new Date(0), i: -7, f: 1e300, y: new Uint8Array(), j: [] },
      Object.fromEntries(Object.keys(types).map((name) => [name, null])),
    ];
    const tuples = sql.join(rows.map((row) => sql‹(#{sql.join(Object.values(row))})›));
    const columns = Object.entries(types).map(([name, type]) => column(name, type));
    const first = mapToNewTable({ table: table('odd "name?'), columns, fn: () => rows });
    const second = mapToNewTable({ table: table("second"), columns, select: sql‹SELECT * FROM #{first}›, fn: (row) => [row] });
    const t = await second.run();
    assertEquals(t, { name: "second" });
    ${
    inStep(ts`
      await db.execute(sql‹INSERT INTO #{t} VALUES #{tuples}›);
      await db.execute(sql‹SELECT 1; INSERT INTO #{t} VALUES #{tuples};›);
      await db.load(t, rows);
      assertEquals(await db.query(sql‹SELECT * FROM #{t}›), [...rows, ...rows, ...rows, ...rows]);
      assertEquals(await db.query(sql‹SELECT '?' AS q, 7 / #{2} AS half, #{"x"} AS s, 1-#{-1} AS two, count(*) AS n FROM #{t} WHERE t = #{rows[0].t} -- #{"\nno"}›),
        [{ q: "?", half: 3, s: "x", two: 2, n: 4 }]);
      await db.execute(sql‹CREATE VIEW v AS SELECT 1-#{-1} AS #{sql.identifier('a"b')}, #{rows[0].t} AS t›);
      assertEquals(await db.query(sql‹SELECT * FROM v›), [{ 'a"b': 2, t: rows[0].t }]);
      assertThrows(() => sql‹SELECT #{undefined}›, FlowError, "undefined");
      await assertRejects(() => db.query(sql‹SELECT '#{"x"}'›), FlowError, "inside quotes");
      await assertRejects(() => db.query(sql‹SELECT #{NaN}›), FlowError, "NaN");
      await assertRejects(() => db.query("SELECT 1"), FlowError, "must be made with sql");`)
  }`));

testBoth("database gives transactions, and a load is all or nothing", (p) =>
  p.script(inStep(ts`
    const t = db.out("t"), count = async () => (await db.query(sql‹SELECT count(*) AS n FROM #{t}›))[0].n;
    await db.execute(sql‹CREATE TABLE #{t}(n INT UNIQUE)›);
    const insert = (n) => db.execute(sql‹INSERT INTO #{t} VALUES (#{n})›);
    const undone = db.transaction(async () => { await insert(1); await new Promise((resolve) => setTimeout(resolve, 20)); throw new Error("undo"); });
    await Promise.all([assertRejects(() => undone), insert(2)]);
    await db.transaction(async (inner) => { await insert(3); await assertRejects(() => inner.transaction(() => insert(3))); });
    assertEquals(await count(), 2);
    async function* numbers(from, to) { for (let n = from; n < to; n++) yield { n }; }
    await assertRejects(() => db.load(t, numbers(-2000, 10)), FlowError, "at row 2003 for t");
    await db.load(t, numbers(10, 3010));
    assertEquals(await count(), 3002);`)));

const FILE_STEP =
  ts`const base = createTableSql({ table: table("base"), sql: sql‹CREATE TABLE base AS SELECT 1 AS n› });
  createTableSql({ table: table("made"), sql: sql.file("q.sql", { base, who: "Zoë's" }) });`;
const FILE =
  "CREATE TABLE {{ table }}(n INT, who TEXT, shape TEXT);\n{% split %}\n-- the rows\nINSERT INTO {{table}} SELECT n, {{ who }}, '{{1,2}}' FROM {{ base }};\n";

testBoth("sql.file fills names and splits statements, as Windows saves it too", async (p, db) => {
  p.build(FILE_STEP, {
    "q.sql": Uint8Array.from(
      [...`\uFEFF${FILE.replaceAll("\n", "\r\n")}`].flatMap((one) => [one.charCodeAt(0), one.charCodeAt(0) >> 8]),
    ),
  });
  await p.runs(["base", "made"]);
  assertEquals(await db("SELECT * FROM made"), [[1, "Zoë's", "{{1,2}}"]]);
  p.write({ "q.sql": `\uFEFF${FILE}` });
  assertEquals((await p.runs([])).err, "");
  p.edit("q.sql", "{{ who }}", "{{ whom }}");
  await p.refuses("run", "{{ whom }}", "q.sql:4", "who");
});

test("describe prints the SQL without connecting, and --db chooses the database", async (p) => {
  p.build(
    ts`const subjects = createTableSql({ table: table("subjects"), sql: ({ table }) => sql‹CREATE TABLE #{table}(id #{sql.autoKey})› }).alias("s");
    mapToNewTable({ table: table("pages"), sourceTable: outputOf("s"), isDoneColumn: "got", idFields: ["id"], columns: [column("html", "TEXT")], fn: () => [],
      select: ({ isDone }) => sql‹SELECT id FROM #{outputOf("s")} WHERE NOT #{isDone} AND id > #{5}› });`,
  );
  const closed = "--db postgres://me:hunter22@127.0.0.1:1/db";
  includes(
    (await p.flow(`describe ${closed}`)).out,
    "GENERATED BY DEFAULT",
    'SELECT id FROM "subjects" WHERE NOT "got" AND id > 5;',
    "VALUES (:html)",
  );
  const { err } = await p.run(closed, { code: 1 });
  includes(err, "cannot be opened");
  lacks(err, "hunter22");
  await p.run("--db sqlite:data/other.db");
  assertEquals([p.list("data"), p.has("flow.db")], [["other.db"], false]);
  includes((await p.run("--db mysql://x", { code: 1 })).err, "sqlite: or postgres://");
  includes((await p.run("--db sqlite:.flowcache/a.db", { code: 1 })).err, "may be deleted");
});
