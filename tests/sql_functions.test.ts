// Steps with a function in the place of SQL, loading, logging, scripts and their errors.
import { assertEquals } from "@std/assert";
import { columnsIn, tablesIn, testBoth } from "./support/databases.ts";
import { includes, lacks, test, ts } from "./support/project.ts";

const FROM_FILE = 'createTableSql({ table: table("t"), sql: sql.file("t.sql") });';

testBoth(
  "createTable and addColumns run a function once, in a transaction, and can be undone",
  async (p, db, dialect) => {
    p.build(
      ts`const people = createTable({ table: table("people", "crm"), onChange: "rebuild", async fn({ db, table }) {
      await db.load(table, Deno.readTextFileSync("people.csv").split(",").map((name) => ({ name })));
      if (Deno.env.get("STOP")) throw new Error("late");
    } }).inputs("people.csv");
    const loud = addColumns({ table: people, columns: [column("loud", "TEXT")], fn: ({ db, table }) => db.execute(sql‹UPDATE #{table} SET loud = upper(name)›) });
    createTable({ table: table("names"), sourceTable: loud, onChange: "rebuild", fn: async ({ db, table, source }) => db.load(table, await db.query(sql‹SELECT loud FROM #{source}›)) });`,
      { "people.csv": "ann,bo" },
    );
    const all = ["crm.people", "crm.people.loud", "names"];
    await p.runs(all);
    p.edit("buildfile.ts", "await db.load", "// A remark.\n await db.load");
    assertEquals((await p.runs([])).err, "");
    p.write({ "people.csv": "cy" });
    await p.run("", { code: 1, env: { STOP: "1" } });
    assertEquals(await db(`SELECT count(*) FROM ${dialect === "sqlite" ? '"crm.people"' : "crm.people"}`), [[2]]);
    await p.runs(all);
    assertEquals(await db("SELECT * FROM names"), [["CY"]]);
    p.edit("buildfile.ts", "upper(", "lower(");
    includes((await p.runs([])).err, "its fn has changed");
    await p.flow("delete --yes");
    assertEquals(await tablesIn(db, dialect), []);
  },
);

testBoth(
  "load makes a missing table, with types that hold every row",
  (p) =>
    p.script(ts`await step("test", async (ctx) => {
    const db = await database(ctx), t = db.out("stage.t");
    const rows = Array.from({ length: 2500 }, (_, id) =>
      ({ id, n: id < 2400 ? 1 : 1.5, late: id < 1500 ? null : 7, b: true, d: new Date(id), y: Uint8Array.of(1), j: { id }, none: null }));
    await db.load(t, rows);
    assertEquals(await db.query(sql‹SELECT * FROM #{table("t", "stage")} ORDER BY id›), rows);
    await assertRejects(() => db.load(table("mixed"), [{ a: true }, { a: 1 }]), FlowError, "row 2 for mixed: the field a is BIGINT here");
  })().run();`),
);

testBoth("a line that fn logs carries the ids of its own row", async (p, db) => {
  await db("CREATE TABLE t(id INT); INSERT INTO t VALUES (1), (2), (3)");
  p.build(ts`const all = Promise.withResolvers();
    mapToNewColumns({ table: table("t"), idFields: ["id"], concurrency: 3, columns: [column("x", "INT")], async fn({ id }, _, ctx) {
      if (id === 3) all.resolve();
      await all.promise;
      console.log("said " + id + "\nand " + id); ctx.log.warn("warned " + id);
      return { x: id };
    } });`);
  const { all } = await p.flow("run");
  for (const id of [1, 2, 3]) includes(all, `[id=${id}] said ${id}`, `[id=${id}] and ${id}`, `[id=${id}] warned ${id}`);
});

testBoth("src() and out() in a file name tables as the profile does, and draw the edges", async (p, db) => {
  p.build(
    ts`createTableSql({ table: table("last"), onChange: "rebuild", sql: sql.file("last.sql") });
    createTableSql({ table: table("first"), onChange: "rebuild", sql: sql.file("first.sql", { n: param("n", 1) }) });`,
    {
      "first.sql": `CREATE TABLE {{ out('first') }}(n INT)\n{%-split-%}\nDROP TABLE IF EXISTS {{ out("s.side") }};
        CREATE TABLE {{- out("s.side") -}} AS SELECT {{ n }} AS n`,
      "last.sql": "CREATE TABLE {{ table }} AS SELECT n FROM {{ src('s.side') }}",
      "flow.yaml": `${p.has("flow.yaml") ? p.read("flow.yaml") : ""}profiles: { dev: { table_prefix: dev } }`,
    },
  );
  await p.run("-p dev");
  await p.runs([], "-p dev");
  await p.run("-p dev n=2");
  assertEquals(await db("SELECT n FROM dev_last"), [[2]]);
});

test("any other tag is refused with its line, and braces that are SQL are not", async (p) => {
  p.build(FROM_FILE);
  for (
    const tag of [
      "{{ ref('t') }}",
      "{{ a | upper }}",
      "{%- if a -%}",
      "{# note #}",
      "'{{ var('x') }}'",
      "{{ src(t) }}",
      "{{\n1 }}",
    ]
  ) {
    p.write({ "t.sql": `CREATE TABLE {{ table }} AS\nSELECT ${tag}` });
    await p.refuses("run", "unknown tag", "t.sql:2");
  }
  p.write({
    "t.sql": `CREATE TABLE {{ table }} AS SELECT '{{a,b},{c,d}}', '{"a":{"b":1}}', '' LIKE '{%' -- {{ ref('t') }}`,
  });
  await p.run();
});

testBoth("a script's own BEGIN, COMMIT and ROLLBACK stay inside the step's transaction", async (p, db, dialect) => {
  const body = dialect === "sqlite"
    ? "CREATE TRIGGER more AFTER INSERT ON {{ table }} BEGIN SELECT CASE WHEN 1 THEN 2 END; SELECT ';'; END;"
    : "DO $$ BEGIN PERFORM 1; END $$; CREATE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; END;";
  const script = `BEGIN;\nCREATE TABLE {{ table }}(a INT NOT NULL);\n${body}\nCOMMIT;
    START TRANSACTION; INSERT INTO {{ table }} VALUES (5); ROLLBACK;\n\nINSERT INTO {{ table }} VALUES (NULL);`;
  p.build(FROM_FILE, { "t.sql": script });
  includes((await p.run("", { code: 1 })).err, "t.sql:7");
  assertEquals(await tablesIn(db, dialect), []);
  p.edit("t.sql", "(NULL)", "(1)");
  await p.run();
  assertEquals([await db("SELECT a FROM t"), await columnsIn(db, dialect, "t")], [[[1]], ["a"]]);
});

testBoth("an error gives the line of the statement, and all that the server says", async (p, _db, dialect) => {
  p.build(ts`createTableSql({ table: table("t"), sql: ({ table }) => sql‹CREATE TABLE #{table}(colour TEXT UNIQUE);
    INSERT INTO #{table} VALUES (#{"a\nb"});
    INSERT INTO #{table} SELECT #{sql.raw(param("what", "color"))} FROM #{table}› });`);
  includes(
    (await p.run("", { code: 1 })).err,
    "buildfile.ts:4",
    dialect === "sqlite" ? "color" : "hint: Perhaps you meant",
  );
  includes((await p.run("what=colour", { code: 1 })).err, dialect === "sqlite" ? "UNIQUE" : "detail: Key (colour)");
});

testBoth("rows that share a commit fail alone", async (p, db) => {
  await db("CREATE TABLE t(id INT); INSERT INTO t VALUES (1), (2), (3), (4)");
  p.build(
    ts`mapToNewTable({ sourceTable: table("t"), table: table("m"), idFields: ["id"], isDoneColumn: "done", concurrency: 4,
    select: sql‹SELECT id FROM t›, columns: [column("x", "INT NOT NULL")], fn: ({ id }) => [{ x: id }, { x: id === 2 ? null : id }] });`,
  );
  includes((await p.run("", { code: 1 })).err, "at the row with id=2");
  assertEquals([await db("SELECT sum(x) FROM m"), await db("SELECT id FROM t WHERE NOT done")], [[[16]], [[2]]]);
});

testBoth("a row that another process has done meanwhile is not written twice", async (p, db) => {
  await db("CREATE TABLE t(id INT); INSERT INTO t VALUES (1), (2)");
  p.build(ts`mapToNewTable({ sourceTable: table("t"), table: table("m"), idFields: ["id"], isDoneColumn: "done",
    select: sql‹SELECT id FROM t›, columns: [column("id", "INT")], async fn({ id }, _, ctx) {
      if (id === 1) await (await database(ctx)).execute(sql‹UPDATE t SET done = TRUE WHERE id = 2; INSERT INTO m VALUES (2)›);
      return [{}];
    } });`);
  await p.run();
  assertEquals(await db("SELECT id FROM m ORDER BY id"), [[1], [2]]);
});

test("a connection that is meant as the database and cannot be used is an error with its line", async (p) => {
  p.build(FROM_FILE, { "t.sql": "CREATE TABLE {{ table }}(a INT)" });
  const api = "connections:\n  api:\n    url: https://example.invalid\n";
  for (
    const line of [
      'url: "${DB}"',
      "url: $DB",
      "url:",
      "url: sqlite:$DB",
      "URL: sqlite:a.db",
      "url: a.db",
      "url: mysql://h/d",
    ]
  ) {
    p.write({ "flow.yaml": `${api}  store:\n    ${line}\n` });
    includes((await p.run("", { code: 1, env: { DB: "" } })).err, "flow.yaml:5");
  }
  p.write({ "flow.yaml": `${api}  a: { url: "sqlite:a.db" }\n  b: { url: "sqlite:b.db" }\n` });
  includes((await p.run("", { code: 1 })).err, "no default_connection");
  lacks(String(p.list(".")), ".db");
  p.write({ "flow.yaml": api });
  await p.run();
  assertEquals(p.has("flow.db"), true);
});

const LOAD = (value) =>
  `createTable({ table: table("t"), onChange: "rebuild", fn: ({ db, table }) => db.load(table, [{ v: String(${value}) }]) })`;

/** Each has the buildfile's top, and its builder. */
const CAPTURES = {
  "its own glob()": ["", LOAD('glob("names/*")')],
  "its builder's glob()": ["", `const v = glob("names/*"); ${LOAD("v")}`],
  "the module's glob()": ['const v = glob("names/*");', LOAD("v")],
  "the module's parameter": ['const v = param("p", "");', LOAD("v")],
  "its builder's argument": [`const load = graph((v) => ${LOAD("v")});`, 'load(glob("names/*"))'],
  "another graph's result": ['const other = graph(() => glob("names/*"));', `const v = other().result; ${LOAD("v")}`],
  "the second of two graphs that the module calls": [
    'graph(() => "x")(); const v = graph(() => glob("names/*"))().result;',
    LOAD("v"),
  ],
  "the value of a later()": ["", ts`later(sh‹ls names›.text(), (v) => ${LOAD("v")})`],
  "the .env() of a mapping": [
    "",
    `const v = param("p", "");
    mapToNewTable({ table: table("t"), onChange: "rebuild", columns: [column("v", "TEXT")], *fn() { yield { v }; } }).env({ V: v })`,
  ],
};

for (const [what, [top, body]] of Object.entries(CAPTURES)) {
  testBoth(`a table that a function makes follows ${what}`, async (p, db) => {
    p.buildfile(`${top}\nexport const build = graph(() => { ${body}; });`);
    for (const word of ["one", "two"]) {
      await p.shell(`rm -rf names; mkdir names; touch names/${word}`);
      const env = { FLOW_PARAM_p: word };
      await p.run("", { env });
      includes(String(await db("SELECT v FROM t")), word);
      lacks((await p.run("", { env })).having("ran").join(), /\bt$/);
    }
  });
}
