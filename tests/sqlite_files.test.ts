// Steps that read an SQLite file in WAL mode, while other connections to it come and go.
import { assertEquals } from "@std/assert";
import { DatabaseSync } from "node:sqlite";
import { lacks, test, ts } from "./support/project.ts";

const COUNT = "SELECT count(*) AS n FROM t";
const SCRIPT = `import sqlite3, sys; print(sqlite3.connect(sys.argv[1], uri=True).execute("${COUNT}").fetchone()[0])`;

for (
  const [who, step] of [
    ["a command", ts`sh‹python3 count.py file:app.db > #{output("out")}›`],
    [
      "a command that may only read",
      ts`sh‹python3 count.py 'file:app.db?mode=ro' > #{output("out")}›.inputs("app.db")`,
    ],
    [
      "a function step",
      `step("count", () => {
        using db = new DatabaseSync("app.db", { readOnly: true });
        Deno.writeTextFileSync("out", String(db.prepare("${COUNT}").get().n));
      })().outputs("out")`,
    ],
  ]
) {
  test(`${who} sees a commit that is only in the log, and does not mind an idle connection`, async (p) => {
    const open = () => new DatabaseSync(p.path("app.db"));
    p.buildfile(`import { DatabaseSync } from "node:sqlite";\nexport const build = graph(() => ${step}.alias("it"));`, {
      "count.py": SCRIPT,
    });
    {
      using db = open();
      db.exec("PRAGMA journal_mode = WAL; CREATE TABLE t(a)");
    }
    lacks((await p.runs(["it"])).all, "warn");
    using db = open();
    db.exec(COUNT);
    await p.runs([]);
    for (const count of ["1", "2"]) {
      db.exec("INSERT INTO t VALUES (1)");
      await p.runs(["it"]);
      assertEquals(p.read("out").trim(), count);
      await p.runs([]);
    }
  }, { needs: ["python3"] });
}
