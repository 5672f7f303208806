// What is stale is told by the database, and rows that were costly are kept.
import { assertEquals } from "@std/assert";
import { tablesIn, testBoth } from "./support/databases.ts";
import { includes, lacks, ROOT, test, ts, until } from "./support/project.ts";
import { INITDB, startPostgres } from "./support/servers.ts";

const REBUILD = 'onChange: "rebuild",';
const STOP = { code: 1, env: { STOP: "c" } };
const ROWS =
  ts`Deno.readTextFileSync("in.txt").trim().split(" ").map((pair) => ({ id: Number(pair[0]), url: pair[1], at: Math.random() }))`;
const REMAKE = ts`DROP TABLE IF EXISTS #{t}; CREATE TABLE #{t}(id INT, url TEXT, at FLOAT)`;
const EMPTY = ts`CREATE TABLE IF NOT EXISTS #{t}(id INT, url TEXT, at FLOAT); DELETE FROM #{t}`;
const load = (name, start = REMAKE, rows = ROWS) =>
  ts`step("load", async (ctx) => { const db = await database(ctx), t = db.out("${name}");
    await db.execute(sql‹${start}›); await db.load(t, ${rows}); })().inputs("in.txt").writes("${name}");`;
const STEADY = ROWS.replace("Math.random()", "0");
const copy = (name, from, more = REBUILD) =>
  ts`createTableSql({ table: table("${name}"), ${more} sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT id, url FROM #{table("${from}")}› })`;
const FETCH =
  ts`if (url === Deno.env.get("STOP")) throw new Error("down"); Deno.writeTextFileSync("calls", url, { append: true });`;
const MARKED =
  ts`isDoneColumn: "done", idFields: ["id"], select: ({ source }) => sql‹SELECT id, url FROM #{source} ORDER BY id›,`;
const pages = (more = "") =>
  ts`mapToNewTable({ sourceTable: table("links"), table: table("pages"), columns: [column("id", "INT"), column("html", "TEXT")], ${MARKED} ${more}
    *fn({ url }) { ${FETCH} yield { html: url }; } });`;
const IN = { "in.txt": "1a 2b 3c 4d" };
const valuesOf = async (db, column, from) => (await db(`SELECT ${column} FROM ${from} ORDER BY id`)).join("");

/** Runs flow in a second checkout of the same project and database. */
async function elsewhere(p, line = "") {
  await p.shell("mkdir -p other; cp -n *.ts *.txt other; cp flow.yaml other || ln -sf ../flow.db other");
  return await p.run(`-C other ${line}`);
}

for (
  const [how, before] of [
    ["drops and makes its source", load("links")],
    ["empties and fills its source", load("links", EMPTY)],
    ["is before the step that makes its source", `${load("raw")} ${copy("links", "raw")};`],
  ]
) {
  testBoth(`a scrape keeps its rows when a loader that ${how} gives the same ones, or more`, async (p, db, dialect) => {
    p.build(before + pages(REBUILD), IN);
    await p.run("", STOP);
    await p.run("-B", STOP);
    p.write({ "in.txt": "1a 2b 3c 4d 5e" });
    lacks((await p.run()).err, "warn");
    assertEquals([p.read("calls"), await valuesOf(db, "html", "pages")], ["abcde", "abcde"]);
    lacks(String(await tablesIn(db, dialect)), "flow_kept");
    await p.runs([]);
  });

  testBoth(`a scrape says what would be lost when a loader that ${how} gives other rows`, async (p, db) => {
    p.build(before + pages('onChange: param("change", "warn"),'), IN);
    await p.run("", STOP);
    p.write({ "in.txt": "1a 2x 3c 4d" });
    includes(
      (await p.run("", { code: 1 })).err,
      "it cannot go on, since 1 of the 2 rows of links that it has done has changed",
      "which drops 2 rows of pages: flow redo --from build:pages",
    );
    p.write(IN);
    await p.run();
    assertEquals(p.read("calls"), "abcd");
    p.write({ "in.txt": "1a 2x 3c 4d" });
    includes((await p.run()).err, "which drops 4 rows of pages");
    assertEquals(await valuesOf(db, "html", "pages"), "abcd");
    includes((await p.run("change=rebuild")).err, "so it is rebuilt, which drops 4 rows of pages");
    assertEquals(await valuesOf(db, "html", "pages"), "axcd");
  });
}

testBoth("a row that came twice hides neither a new row nor one that is gone", async (p) => {
  p.build(load("links") + pages(), { "in.txt": "1a 2b" });
  await p.run();
  p.write({ "in.txt": "1a 1a 2b" });
  await p.run();
  for (const rows of ["1a 3c", "1a 1a 3c"]) {
    p.write({ "in.txt": rows });
    includes((await p.run("", { code: 1 })).err, "it cannot go on, since 1 of the 3 rows");
  }
  p.write({ "in.txt": "1a 2b 3c" });
  await p.run();
  assertEquals(p.read("calls"), "abc");
});

testBoth("added values outlive their table, and only a row that has changed is done again", async (p, db) => {
  p.build(
    ts`${
      load("links")
    } mapToNewColumns({ table: table("links"), columns: [column("html", "TEXT"), column("j", "JSON")], ${MARKED}
      fn({ url }) { ${FETCH} return { html: url, j: [url] }; } }).after("load");`,
    IN,
  );
  await p.run("", STOP);
  await p.run("-B");
  p.write({ "in.txt": "1a 2x 4d" });
  await p.run();
  assertEquals([p.read("calls"), await valuesOf(db, "CAST(j AS TEXT)", "links")], ["abcdx", '["a"]["x"]["d"]']);
  await p.runs([]);
});

testBoth("a step that clears a mark by its name has that row done again", async (p, db) => {
  await db("CREATE TABLE links(id INT, url TEXT); INSERT INTO links VALUES (1, 'a'), (2, 'b')");
  p.build(ts`${pages()} if (param("retry", false)) step("retry", async (ctx) => (await database(ctx))
    .execute(sql‹DELETE FROM pages WHERE id = 2; UPDATE links SET done = FALSE WHERE id = 2›))().writes("links");`);
  await p.run();
  await p.run("retry=true");
  assertEquals([p.read("calls"), await valuesOf(db, "html", "pages")], ["abb", "ab"]);
});

testBoth("a step that empties both a source and its mapping has every row done again", async (p, db) => {
  p.build(load("links", EMPTY + " ${sql.raw(Deno.env.get('MORE') ?? '')}") + pages(), IN);
  await p.run();
  await p.run("-B", { env: { MORE: "; DELETE FROM pages" } });
  await p.run("-B");
  assertEquals([p.read("calls"), await valuesOf(db, "html", "pages")], ["abcdabcd", "abcd"]);
});

testBoth("columns that another target makes from a table's reader do not outdate that reader", async (p, db) => {
  await db("CREATE TABLE links(id INT, url TEXT)");
  p.buildfile(ts`export const model = graph(() => ${copy("model", "links")});
    export const rank = graph(() => addColumnsSql({ table: table("links"), ${REBUILD} columns: [column("n", "INT", sql‹SELECT count(*) FROM #{table("model")}›)] }));`);
  for (const target of ["model", "rank"]) await p.run(target);
  for (const target of ["model", "rank"]) await p.runs([], target);
});

testBoth("resources that are no tables count by their stamps, and their passwords are not stored", async (p, db) => {
  await db("CREATE TABLE outside(id INT, url TEXT)");
  p.build(
    ts`const names = ["s3://me:hunter22@bucket", "long".repeat(20)];
    step("push", async (ctx) => (await database(ctx)).execute(sql‹DELETE FROM outside›))().inputs("in.txt").writes(...names);
    ${copy("model", "outside")}.reads(...names);`,
    IN,
  );
  await p.run();
  await p.runs([]);
  await p.runs(["model", "push"], "-B");
  lacks(String(await db("SELECT record FROM flow_steps")), "hunter22");
});

testBoth("a scrape minds a table that it joins only where its rows differ", async (p, db) => {
  await db("CREATE TABLE links(id INT, url TEXT); INSERT INTO links VALUES (1, 'a'), (2, 'b')");
  p.build(
    ts`const ends = createTableSql({ table: table("ends"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT #{param("end", "!")} AS tail› });
    ${pages(REBUILD).replace("url FROM ${source}", () => "url || tail AS url FROM ${source}, ${ends}")}`,
  );
  await p.run();
  await p.flow("redo ends --yes");
  await p.runs([]);
  await p.runs(["ends", "pages"], "end=?");
  assertEquals(p.read("calls"), "a!b!a?b?");
});

testBoth("a mapping whose marks were dropped by hand fails", async (p, db) => {
  p.build(load("links") + pages(), IN);
  await p.run("", STOP);
  await db("ALTER TABLE links DROP COLUMN url; DROP TABLE links; CREATE TABLE links(id INT, url TEXT)");
  includes((await p.run("", { code: 1 })).err, "it cannot go on, since its marks are gone");
});

testBoth("the verdict is the same from any target, checkout and profile", async (p, db) => {
  p.buildfile(
    ts`export const raw = graph(() => { ${load("raw", REMAKE, STEADY)} }); export const model = graph(() => ${
      copy("model", "raw")
    });`,
    {
      ...IN,
      "flow.yaml": `${
        p.has("flow.yaml") ? p.read("flow.yaml") : 'connections: { main: { url: "${DB_URL}" } }\n'
      }profiles: { dev: { table_prefix: dev } }`,
    },
  );
  p.env.DB_URL ??= `sqlite:${p.path("flow.db")}`;
  await p.run("raw");
  await p.run("model");
  await p.runs([], "raw model");
  assertEquals((await elsewhere(p, "raw model")).having("ran"), ["raw:load"]);
  await p.runs([], "raw model");
  await p.run("raw model -p dev");
  await p.runs(["raw:load"], "raw model");
  p.write({ "other/in.txt": "7z" });
  await elsewhere(p, "raw");
  await p.runs(["model:model"], "model");
  assertEquals(await valuesOf(db, "url", "model"), "z");
  includes((await p.flow("why raw")).out, "the table raw changed");
  await p.runs(["raw:load", "model:model"], "raw model");
  await db("DROP TABLE raw");
  await p.runs(["raw:load"], "raw model");
});

test("a command that writes a table is seen by its rows, and leaves the marks", async (p) => {
  p.build(
    ts`sh‹python3 #{input("load.py")} #{input("in.txt")}›.writes("links").alias("load"); ${pages()} ${
      copy("model", "links")
    };`,
    {
      ...IN,
      "load.py": `import sqlite3
with sqlite3.connect("flow.db") as db:
  db.executescript("DROP TABLE IF EXISTS links; CREATE TABLE links(id INT, url TEXT)")
  db.executemany("INSERT INTO links VALUES (?, ?)", map(tuple, open("in.txt").read().split()))`,
    },
  );
  await p.run("-k", STOP);
  await p.runs(["load", "pages"], "-B");
  p.write({ "in.txt": "1a 2b 3c 4d 5e" });
  await p.run("load");
  await p.runs(["model", "pages"]);
  assertEquals(p.read("calls"), "abcde");
}, { needs: ["python3"] });

testBoth("a result that was made during a scrape is stale even if the scrape is then killed", async (p, db) => {
  const wait =
    ts`if (url > "a") { Deno.writeTextFileSync("at_" + url, ""); while (!await Deno.stat("go_" + url).catch(() => 0)) await new Promise((go) => setTimeout(go, 10)); }`;
  await db("CREATE TABLE links(id INT, url TEXT); INSERT INTO links VALUES (1, 'a'), (2, 'b'), (3, 'c')");
  p.build(
    ts`${pages().replace("*fn({ url }) {", `async *fn({ url }) { ${wait}`)}
    createTableSql({ table: table("total"), ${REBUILD} sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT count(*) AS n FROM #{table("pages")}› });`,
    IN,
  );
  const running = p.start("run");
  await until(() => p.has("at_b"));
  await elsewhere(p, "--one total");
  p.write({ go_b: "" });
  await until(() => p.has("at_c"));
  await running.kill("SIGKILL");
  await p.runs(["total"], "--one total");
  await p.runs([], "--one total");
  assertEquals(await db("SELECT n FROM total"), [[2]]);
});

testBoth("a cached function sees that another checkout has rebuilt a table that it read", async (p) => {
  p.buildfile(
    ts`export const make = graph(() => createTableSql({ table: table("t"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT #{param("n", 1)} AS n› }));
    export const dump = graph(() => step("dump", async (ctx) =>
      Deno.writeTextFile("n", "" + (await (await database(ctx)).query(sql‹SELECT n FROM #{table("t")}›))[0].n))().outputs("n"));`,
    IN,
  );
  await p.run("make");
  await p.run("dump");
  await p.runs([], "dump");
  await elsewhere(p, "make n=2");
  await p.run("dump");
  assertEquals(p.read("n"), "2");
});

testBoth("inputs, variables and always() count for an SQL step", async (p, db) => {
  await db("CREATE TABLE outside(id INT, url TEXT)");
  p.build(
    `${copy("a", "outside")}.inputs("in.txt"); ${copy("b", "outside", "")}.env("COLOUR"); ${
      copy("c", "outside", "")
    }.always();`,
    IN,
  );
  await p.run();
  await p.runs(["c"]);
  p.write({ "in.txt": "new" });
  includes((await p.runs(["a", "c"], "", { env: { COLOUR: "red" } })).err, "build:b: the variable COLOUR has changed");
});

testBoth("tables that are renamed in both places keep their rows and marks", async (p, db) => {
  p.build(`${load("raw", REMAKE, STEADY)} ${copy("links", "raw")}; ${pages(REBUILD)} ${copy("model", "links")};`, IN);
  await p.run("-k", STOP);
  await db("ALTER TABLE links RENAME TO urls; ALTER TABLE pages RENAME TO offers");
  p.write({ "buildfile.ts": p.read("buildfile.ts").replaceAll('"links"', '"urls"').replace('"pages"', '"offers"') });
  assertEquals((await p.runs(["load", "offers"])).err, "");
  await p.runs([]);
  assertEquals([p.read("calls"), await valuesOf(db, "html", "offers")], ["abcd", "abcd"]);
  assertEquals((await p.flow("delete --yes")).err, "");
});

testBoth("a table follows its source through any depth of views", async (p, db) => {
  p.build(
    ts`let last = createTableSql({ table: table("t"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT #{param("n", 1)} AS n› });
    for (let at = 0; at < 40; at++) { const from = last;
      last = createTableSql({ table: table("v" + at), view: true, sql: ({ table }) => sql‹CREATE VIEW #{table} AS SELECT n FROM #{from}› }); }
    createTableSql({ table: table("copy"), ${REBUILD} sql: ({ table }) => sql‹CREATE TABLE #{table} AS SELECT n FROM #{last}› });`,
  );
  await p.run();
  await p.runs([]);
  await p.run("n=2");
  assertEquals(await db("SELECT n FROM copy"), [[2]]);
});

testBoth("a function that fills a table after its columns were added does not outdate them", async (p, db) => {
  p.build(
    ts`const t = createTableSql({ table: table("t"), sql: ({ table }) => sql‹CREATE TABLE #{table}(id INT)› });
    const wider = addColumnsSql({ table: t, ${REBUILD} columns: [column("x", "TEXT")] });
    step("fill", async (ctx, t) => (await database(ctx)).load(t, [{ id: 1, x: "kept" }]))(wider).cache().writes("t");`,
  );
  await p.run();
  assertEquals([(await p.runs([])).err, await db("SELECT x FROM t")], ["", [["kept"]]]);
  await db("DROP TABLE t");
  await p.runs(["t", "t.x", "fill"]);
});

testBoth("a scrape that version 1 left half done resumes with no warning and no rebuild", async (p, db, dialect) => {
  await p.shell(`cp ${ROOT}/tests/fixtures/sql_format_1/* .`);
  await db(p.read(`${dialect}.sql`));
  const before = await db("SELECT id FROM flow_steps ORDER BY id");
  assertEquals([(await p.runs(["load", "pages"])).err, p.read("calls")], ["", "dock\nelm\n"]);
  assertEquals(await db("SELECT id FROM flow_steps WHERE record LIKE '%definition%' ORDER BY id"), before);
  assertEquals([(await p.runs([])).err, await db("SELECT count(*) FROM pages")], ["", [[5]]]);
  p.edit("urls.txt", "elm", "elm\nfir");
  includes((await p.runs(["load", "links", "links.size", "pages"])).err, "build:sizes: ");
  assertEquals(p.read("calls"), "dock\nelm\nfir\n");
});

testBoth("records of version 1 are stale where the first run of a loader gives other rows", async (p, db, dialect) => {
  await p.shell(`cp ${ROOT}/tests/fixtures/sql_format_1/* .`);
  await db(p.read(`${dialect}.sql`));
  p.edit("urls.txt", "elm", "fir");
  await p.runs(["load", "links", "links.size", "pages"]);
  assertEquals(p.read("calls"), "dock\nfir\n");
});

test("a role without rights to flow_steps, and a step with a search path of its own, still work", async (p) => {
  await using server = await startPostgres();
  p.buildfile(
    ts`const run = (name, text) => step(name, async (ctx) => (await database(ctx)).execute(sql.raw(text)))();
    export const build = graph(() => {
      run("load", "CREATE SCHEMA IF NOT EXISTS s; SET search_path = s; DROP TABLE IF EXISTS t; CREATE TABLE t AS SELECT 1 AS id, " + param("n", 1) + " AS url").cache().writes("s.t");
      ${copy("model", "t").replace('table("t")', 'table("t", "s")')};
    });
    export const grant = graph(() => run("grant", "CREATE USER guest; GRANT ALL ON model TO guest"));
    export const guest = graph(() => step("guest", async (ctx) => (await database(ctx)).transaction(async (db) => {
      console.log((await db.query(sql‹SELECT url FROM #{table("model")}›))[0].url);
      await db.execute(sql‹DELETE FROM model›);
    }))().cache().writes("log"));`,
  );
  const database = `--db ${server.url()}`;
  await p.run(database);
  await p.runs([], database);
  await p.runs(["load", "model"], `n=2 ${database}`);
  await p.run(`grant ${database}`);
  assertEquals((await p.flow(`run -s guest ${database.replace("flow@", "guest@")}`)).out, "2\n");
}, { needs: [INITDB] });
