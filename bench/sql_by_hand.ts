// What flow's mapping is compared with: the loop that one would write on the same driver. It also fills the source.
const [url, action, rows] = Deno.args as [string, "fill" | "map" | "reset", string];

const FILL = `CREATE TABLE source(id INTEGER PRIMARY KEY, name TEXT, n INT);
  WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < ${Number(rows)})
  INSERT INTO source SELECT i, 'name ' || i, i % 1000 FROM c;
  CREATE TABLE mapped(id INT, name TEXT, n INT)`;
const CREATE = "CREATE TABLE mapped(id INT, name TEXT, n INT)";
const SELECT = "SELECT id, name, n FROM source";
const SUM = "SELECT count(*) || ' ' || coalesce(sum(id) + sum(n) || max(name), '') AS sum FROM mapped";

if (url.startsWith("sqlite:")) {
  const db = new (await import("node:sqlite")).DatabaseSync(url.slice("sqlite:".length));
  db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
  if (action === "fill") db.exec(FILL);
  else if (action === "reset") {
    db.exec(CREATE.replace("TABLE", "TABLE IF NOT EXISTS"));
    console.log(db.prepare(SUM).get()!.sum);
    db.exec("DROP TABLE mapped");
  } else {
    db.exec(`BEGIN; ${CREATE}`);
    const insert = db.prepare("INSERT INTO mapped VALUES (?, ?, ?)");
    for (const { id, name, n } of db.prepare(SELECT).iterate()) {
      insert.run(id!, (name as string).toUpperCase(), n as number * 2);
    }
    db.exec("COMMIT");
  }
  db.close();
} else {
  const sql = (await import("postgres")).default(url, { onnotice() {} });
  if (action === "fill") await sql.unsafe(`${FILL}; ANALYZE`);
  else if (action === "reset") {
    await sql.unsafe(CREATE.replace("TABLE", "TABLE IF NOT EXISTS"));
    console.log((await sql.unsafe(SUM))[0]!.sum);
    await sql.unsafe("DROP TABLE mapped");
  } else {
    await sql.begin(async (writer) => {
      await writer.unsafe(CREATE);
      for await (const page of sql.unsafe(SELECT).cursor(1000)) {
        await writer`INSERT INTO mapped ${
          writer(page.map(({ id, name, n }) => ({ id, name: name.toUpperCase(), n: n * 2 })))
        }`;
      }
    });
  }
  await sql.end();
}
