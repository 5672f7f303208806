import { assert, assertEquals } from "@std/assert";
import { columnsIn, tablesIn, testBoth } from "./support/databases.ts";
import { includes, lacks, ts, until } from "./support/project.ts";

const NUMBERS = ts`const numbers = createTableSql({ table: table("numbers"), onChange: param("change", "warn"),
  sql: ({ table }) => [sql‹CREATE TABLE #{table}(id #{sql.autoKey}, n INT)›,
    sql‹INSERT INTO #{table}(n) VALUES #{sql.join(Array.from({ length: param("count", 4) }, (_, n) => sql‹(#{n})›))}›] });`;

/** Each number n gives n rows. The select forgets its WHERE on purpose. */
const copies = (options = "", before = "") =>
  ts`const copies = mapToNewTable({ sourceTable: numbers, table: table("copies"), idFields: ["id"], ${options}
    select: ({ source }) => sql‹SELECT id, n FROM #{source} ORDER BY id›,
    columns: ["UNIQUE (number_id, k)", column("id", sql.autoKey), column("number_id", "INT", { field: "id" }), column("k", "INT"), column("one", "INT", sql‹0 + 1›)],
    async *fn({ n }, resources, ctx) {
      Deno.writeTextFileSync("calls", n + "\n", { append: true, create: true });
      for (let k = 0; k < n; k++) { yield { k }; ${before} }
    } });`;

const MARKED = 'isDoneColumn: "copied",';
const calls = (p) => p.read("calls").trim().split("\n").map(Number);

testBoth(
  "the four kinds of step make their tables and columns, and delete takes just those",
  async (p, db, dialect) => {
    p.build(ts`${NUMBERS} ${copies()}
    const doubled = addColumnsSql({ table: numbers, columns: [column("twice", "INT", sql‹n * 2›), column("odd", "BOOLEAN")],
      sql: ({ table }) => sql‹UPDATE #{table} SET odd = n % 2 = 1› });
    const named = mapToNewColumns({ table: doubled, idFields: ["id"], columns: [column("label", "TEXT")], fn: (row) => ({ label: row.twice + ":" + row.odd }) });
    createTableSql({ table: table("summary"), view: true, sql: ({ table }) => sql‹CREATE VIEW #{table} AS SELECT label FROM #{named} WHERE n > #{1}› });
    mapToNewTable({ table: table("once"), columns: [column("x", "TEXT")], fn: () => [{ x: "a" }, { x: "b" }] });`);
    includes((await p.flow("why")).out, "build:numbers would run");
    assertEquals(p.has("flow.db"), false);
    await p.runs(["numbers", "copies", "numbers.twice", "numbers.label", "summary", "once"]);
    assertEquals(await db("SELECT label FROM summary ORDER BY 1"), [["4:false"], ["6:true"]]);
    assertEquals(await db("SELECT number_id, k, one FROM copies ORDER BY id LIMIT 3"), [[2, 0, 1], [3, 0, 1], [
      3,
      1,
      1,
    ]]);
    p.remove(".flowcache");
    assertEquals((await p.runs([])).err, "");
    await p.flow("delete --from numbers.twice --yes");
    assertEquals([await tablesIn(db, dialect), await columnsIn(db, dialect, "numbers")], [
      ["copies", "numbers", "once"],
      ["id", "n"],
    ]);
    await p.flow("delete --yes");
    assertEquals([await tablesIn(db, dialect), await db("SELECT id FROM flow_steps")], [[], []]);
  },
);

testBoth("without a mark a step is one transaction, and its error names the row", async (p, db, dialect) => {
  p.build(`${NUMBERS} ${copies("", 'if (n === 3) throw new Error("no luck");')}`);
  includes((await p.run("", { code: 1 })).err, "build:copies failed: at the row with id=4: no luck", /buildfile.ts:\d/);
  assertEquals(await tablesIn(db, dialect), ["numbers"]);
  p.build(`${NUMBERS} ${copies("", "if (n === 2) yield { k };")}`);
  includes((await p.run("", { code: 1 })).err, /at the row with id=3: .*unique/i);
  p.build(`${NUMBERS} ${copies("", "yield {};")}`);
  includes((await p.run("", { code: 1 })).err, "id=2: the field k is undefined");
});

for (const [how, signal] of [["an error"], ["Ctrl-C", "SIGINT"], ["kill -9", "SIGKILL"]]) {
  testBoth(`with a mark a step resumes after ${how}, with no row lost or doubled`, async (p, db) => {
    const stop = signal
      ? 'Deno.writeTextFileSync("stuck", ""); await new Promise((_, no) => { setTimeout(no, 1e6); ctx.signal.onabort = no; });'
      : 'throw new Error("no luck");';
    p.build(`${NUMBERS} ${copies(MARKED, `if (n === 3 && Deno.env.get("STOP")) { ${stop} }`)}`);
    const running = p.start("run count=6", { env: { STOP: "1" } });
    if (signal) await until(() => p.has("stuck")).then(() => running.kill(signal));
    assert((await running.done).code > 0);
    assertEquals(await db("SELECT count(*) FROM copies"), [[3]]);
    await p.runs(["copies"], "count=6");
    assertEquals([calls(p), await db("SELECT count(*) FROM copies")], [[0, 1, 2, 3, 3, 4, 5], [[15]]]);
  });
}

testBoth("new source rows reopen a marked step, and delete removes the mark", async (p, db, dialect) => {
  p.build(ts`${NUMBERS} ${copies(MARKED)}
    step("report", async (ctx, copies) => {
      const [{ rows }] = await (await database(ctx)).query(sql‹SELECT count(*) AS "rows" FROM #{copies}›);
      Deno.writeTextFileSync(ctx.outputs[0], String(rows));
    })(copies).outputs("report");`);
  await p.run();
  await p.runs([]);
  await db("INSERT INTO numbers(n) VALUES (7)");
  await p.runs(["copies", "report"]);
  assertEquals([calls(p), p.read("report")], [[0, 1, 2, 3, 7], "13"]);
  await p.flow("delete copies --yes");
  assertEquals(await columnsIn(db, dialect, "numbers"), ["id", "n"]);
});

testBoth("marks and rows stay in step when either side is lost", async (p, db) => {
  p.build(`${NUMBERS} ${copies(MARKED)}`);
  await p.run();
  await db("DROP TABLE copies");
  await p.runs(["copies"]);
  assertEquals(await db("SELECT count(*) FROM copies"), [[6]]);
  await p.flow("redo numbers --yes");
  assertEquals((await p.run()).err, "");
  assertEquals([calls(p).length, await db("SELECT count(*) FROM copies")], [8, [[6]]]);
});

testBoth("ids that do not tell rows apart are refused", async (p, db, dialect) => {
  p.build(`${NUMBERS} ${copies(MARKED)}`.replace("SELECT id, n", "SELECT id / 2 AS id, n"));
  includes((await p.run("", { code: 1 })).err, "more than one row with id=1");
  assertEquals(await tablesIn(db, dialect), ["numbers"]);
});

testBoth("resources open once and are disposed, and concurrency keeps rows in flight", async (p, db) => {
  p.build(ts`${NUMBERS} let flying = 0, most = 0; const all = Promise.withResolvers();
    mapToNewColumns({ table: numbers, idFields: ["id"], isDoneColumn: "seen", concurrency: 3, columns: [column("m", "INT")],
      context: { browser: () => (console.log("open"), { scale: 10, [Symbol.dispose]: () => console.log("closed at", most) }) },
      async fn({ n }, { browser }) {
        most = Math.max(most, ++flying);
        if (flying === 3) all.resolve();
        await all.promise; flying--;
        if (n === 7) throw new Error("seven");
        return { m: n * browser.scale };
      } });`);
  includes((await p.run("count=8", { code: 1 })).err, /^open\nclosed at 3\n/m, "id=8: seven");
  assertEquals(await db("SELECT sum(m), count(m) FROM numbers WHERE seen"), [[210, 7]]);
});

testBoth("parallel steps on one table neither fail as locked nor share a transaction", async (p, db, dialect) => {
  p.build(ts`${NUMBERS}
    for (const name of ["a", "b", "c", "bad"]) mapToNewColumns({ table: numbers, idFields: ["id"], columns: [column(name, "INT")],
      isDoneColumn: name < "b" || name === "c" ? name + "_done" : undefined,
      async fn({ n }) {
        await new Promise((resolve) => setTimeout(resolve, 3));
        if (name === "bad" && n === 19) throw new Error("late");
        return { [name]: n };
      } });`);
  assertEquals((await p.run("-k -j4 count=20", { code: 1 })).having("failed"), ["numbers.bad"]);
  assertEquals(await db("SELECT sum(a), sum(b), sum(c) FROM numbers"), [[190, 190, 190]]);
  assertEquals((await columnsIn(db, dialect, "numbers")).includes("bad"), false);
});

testBoth("a change warns with the command that rebuilds, and drops nothing", async (p, db) => {
  p.buildfile(`export const data = graph(() => { ${NUMBERS} ${copies()} });`);
  await p.run("data");
  p.edit("buildfile.ts", "SELECT id, n FROM", "SELECT id,n -- tidied\n   FROM");
  assertEquals((await p.runs([], "data")).err, "");
  const [, command] = /its SQL has changed.*: flow (redo --from .*)/.exec((await p.runs([], "data count=3")).err);
  assertEquals(await db("SELECT count(*) FROM numbers"), [[4]]);
  await p.flow("redo data:numbers count=3 --yes");
  includes((await p.runs([], "data count=3")).err, "data:copies: data:numbers has changed its data");
  await p.flow(`${command} count=3 --yes`);
  assertEquals([(await p.run("data count=3")).err, await db("SELECT count(*) FROM copies")], ["", [[3]]]);
  p.edit("buildfile.ts", 'column("k", "INT")', 'column("k", "BIGINT")');
  includes((await p.runs([], "data count=3")).err, "its columns have changed");
});

testBoth("onChange rebuild is one transaction", async (p, db) => {
  p.build(ts`${NUMBERS} ${copies('onChange: "rebuild",', 'if (n === 5) throw new Error("five");')}
    createTableSql({ table: table("v"), view: true, sql: ({ table }) => sql‹CREATE VIEW #{table} AS SELECT k FROM #{copies}› });`);
  await p.run();
  await p.run("change=rebuild count=5");
  assertEquals(await db("SELECT count(*) FROM v"), [[10]]);
  await p.run("change=rebuild count=6", { code: 1 });
  assertEquals(await db("SELECT count(*) FROM v"), [[10]]);
});

testBoth("flow never drops a user's own table or column", async (p, db) => {
  p.build(
    ts`${NUMBERS} addColumnsSql({ table: numbers, columns: [column("mine", "INT", sql‹0›)], onChange: "rebuild" });`,
  );
  await p.run();
  await db("DROP TABLE numbers; CREATE TABLE numbers(mine INT); INSERT INTO numbers VALUES (42)");
  includes((await p.runs([], "change=rebuild count=9")).err, "flow did not make the table numbers");
  includes((await p.flow("redo --yes")).err, "so it is not dropped");
  assertEquals(await db("SELECT mine FROM numbers"), [[42]]);
});

testBoth("foreign keys hold, and no drop cascades into a user's rows", async (p, db) => {
  p.build(
    ts`${NUMBERS} if (param("orphan", false)) step("orphan", async (ctx) => (await database(ctx)).execute(sql‹INSERT INTO notes VALUES (99)›))(numbers);`,
  );
  await p.run();
  await db("CREATE TABLE notes(id BIGINT REFERENCES numbers(id) ON DELETE CASCADE); INSERT INTO notes VALUES (1)");
  includes((await p.run("orphan=true", { code: 1 })).err, /foreign key/i);
  includes((await p.flow("delete --yes", { code: 1 })).err, "a foreign key of notes");
  assertEquals(await db("SELECT id FROM notes"), [[1]]);
});

testBoth("a profile renames tables, and never writes to production's", async (p, db, dialect) => {
  const yaml = p.has("flow.yaml") ? p.read("flow.yaml") : "";
  p.buildfile(
    ts`const raw = table("raw_events");
    export const build = graph(() => {
      createTableSql({ table: table("top", "marts"), sql: ({ table: top }) => sql‹CREATE TABLE #{top} AS SELECT * FROM #{table("clean")}› });
      createTableSql({ table: table("clean"), sql: sql‹CREATE TABLE #{table("clean")} AS SELECT * FROM #{raw}› });
    });
    export const mark = graph(() => mapToNewTable({ table: table("x"), sourceTable: raw, select: sql‹SELECT 1›, idFields: ["id"], isDoneColumn: "d", columns: ["a INT"], fn: () => [] }));
    export const add = graph(() => addColumnsSql({ table: raw, columns: [column("c", "INT")] }));
    export const write = graph(() => step("w", async (ctx) => { const db = await database(ctx); await db.execute(sql‹DELETE FROM #{db.src("raw_events")}›); })());`,
    {
      "flow.yaml":
        `${yaml}profiles: { dev: { table_prefix: dev, from_prod: ["raw_*"] }, own: { schema_prefix: me, table_suffix: v2, from_prod: [raw_events] } }`,
    },
  );
  await db("CREATE TABLE raw_events(id INT); INSERT INTO raw_events VALUES (1)");
  await p.run("-p dev");
  await p.run("-p own");
  assertEquals(await tablesIn(db, dialect), [
    "dev_clean",
    "marts.dev_top",
    "me_marts.top_v2",
    "me_public.clean_v2",
    "raw_events",
  ]);
  for (const target of ["mark", "add", "write"]) {
    includes((await p.run(`${target} -p dev`, { code: 1 })).err, "raw_events is a production table");
  }
  assertEquals(await db("SELECT * FROM raw_events"), [[1]]);
});

testBoth("records of a newer format are left alone", async (p, db) => {
  p.build(NUMBERS);
  await p.run();
  await db("UPDATE flow_steps SET format = 99");
  const { err } = await p.flow("redo --yes", { code: 1 });
  includes(err, "newer flow");
  lacks(err, "deleted");
  assertEquals(await db("SELECT count(*) FROM numbers"), [[4]]);
});
