// Random histories of one pipeline in two checkouts and two profiles, and what must hold after each of their runs.
import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { tablesIn } from "./databases.ts";
import { ts } from "./project.ts";

const TARGETS = ["raw", "links", "pages", "total"];
const EDITS = ["add", "add", "change", "remove", "revert", "comment", "same SQL", "other SQL", "wipe", "redo", "none"];

export const historyArbitrary = fc.record({
  /** Whether the loader writes the table that has the marks. */
  isDirect: fc.boolean(),
  empties: fc.boolean(),
  onChange: fc.constantFrom("warn", "rebuild"),
  concurrency: fc.constantFrom(1, 3),
  actions: fc.array(
    fc.record({
      edit: fc.constantFrom(...EDITS),
      targets: fc.oneof(fc.constant(TARGETS), fc.subarray(TARGETS, { minLength: 1 })),
      checkout: fc.constantFrom("one", "one", "two"),
      prefix: fc.constantFrom("", "", "", "dev_"),
      /** flow is killed at this one of the points that the buildfile passes. */
      killAt: fc.option(fc.integer({ min: 1, max: 6 }), { freq: 2 }),
    }),
    { minLength: 4, maxLength: 7 },
  ),
});

function buildfile({ isDirect, empties, onChange, concurrency }, { least, salt, comment }) {
  const start = empties
    ? ts`CREATE TABLE IF NOT EXISTS #{t}(id INT, url TEXT); DELETE FROM #{t}`
    : ts`DROP TABLE IF EXISTS #{t}; CREATE TABLE #{t}(id INT, url TEXT)`;
  const source = isDirect ? "raw" : "links";
  return ts`// ${comment}
    let passed = 0;
    const pass = () => ++passed === Number(Deno.readTextFileSync("kill_at")) && Deno.kill(Deno.pid, "SIGKILL");
    export const raw = graph(() => step("load", async (ctx) => {
      const db = await database(ctx), t = db.out("raw");
      await db.execute(sql‹${start}›);
      pass();
      await db.load(t, JSON.parse(Deno.readTextFileSync("rows.json")).map(([id, url]) => ({ id, url })));
      pass();
    })().inputs("rows.json", "!kill_at").writes("raw"));
    export const links = graph(() => createTableSql({ table: table("links"), onChange: "rebuild",
      sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT id, url FROM #{table("raw")} WHERE id >= ${least} AND ${salt} = ${salt}› }));
    export const pages = graph(() => mapToNewTable({ table: table("pages"), sourceTable: table("${source}"), onChange: "${onChange}",
      isDoneColumn: "done", idFields: ["id"], concurrency: ${concurrency}, columns: [column("id", "INT"), column("url", "TEXT")],
      select: ({ source }) => sql‹SELECT id, url FROM #{source}›,
      async *fn({ id, url }) { Deno.writeTextFileSync("../calls", id + "," + url + "\n", { append: true }); await 0; pass(); yield { url }; } }));
    export const total = graph(() => createTableSql({ table: table("total"), onChange: "rebuild",
      sql: (names) => sql‹CREATE TABLE #{names.table} AS SELECT id, url FROM #{table("pages")}› }));`;
}

const FIRST_ROWS = [[1, "a"], [2, "b"], [3, "c"], [4, "d"]];

function applyEdit(state, edit, serial) {
  if (edit === "add") state.rows = [...state.rows, [10 + serial, "new"]];
  if (edit === "change") state.rows = state.rows.with(0, [state.rows[0][0], `changed${serial}`]);
  if (edit === "remove" && state.rows.length > 1) state.rows = state.rows.slice(1);
  if (edit === "revert") state.rows = FIRST_ROWS;
  if (edit === "comment") state.comment = serial;
  if (edit === "same SQL") state.salt = serial;
  if (edit === "other SQL") state.least = 3 - state.least;
}

/** Gives how many runs were killed. */
export async function playHistory(p, db, dialect, history) {
  for (const name of [...await tablesIn(db, dialect), "flow_steps"]) await db(`DROP TABLE IF EXISTS ${name}`);
  p.remove("one", "two");
  const url = p.env.DB_URL ?? `sqlite:${p.path("flow.db")}`;
  const states = Object.fromEntries(
    ["one", "two"].map((name) => [name, { rows: FIRST_ROWS, least: 1, salt: 0, comment: 0 }]),
  );
  const rowsOf = async (name) =>
    (await tablesIn(db, dialect)).includes(name)
      ? (await db(`SELECT id, url FROM ${name}`)).map(String).sort()
      : undefined;
  const source = history.isDirect ? "raw" : "links";
  let kills = 0;

  const act = async ({ edit, targets, checkout, prefix, killAt }, serial) => {
    const state = states[checkout];
    applyEdit(state, edit, serial);
    p.module(`${checkout}/buildfile.ts`, buildfile(history, state));
    p.write({
      calls: "",
      [`${checkout}/kill_at`]: "0",
      [`${checkout}/rows.json`]: JSON.stringify(state.rows),
      [`${checkout}/flow.yaml`]: `connections: { main: { url: "${url}" } }\nprofiles: { dev: { table_prefix: dev } }`,
    });
    const flow = (line) => p.start(`${line} ${prefix && "-p dev"}`, { cwd: checkout }).done;
    const tables = async () => {
      const found = {};
      for (const name of TARGETS) found[name] = await rowsOf(prefix + name);
      return found;
    };
    const before = await tables();
    if (edit === "wipe") p.remove(`${checkout}/.flowcache`);
    if (edit === "redo") await flow("redo links --yes");
    // A step cannot run before there is a table for it to read.
    const last = Math.max(...targets.map((name) => TARGETS.indexOf(name)));
    const chosen = TARGETS.filter((name, at) => targets.includes(name) || (at < last && !before[name]));
    p.write({ [`${checkout}/kill_at`]: String(killAt) });
    const { code, all } = await flow(`run ${chosen.join(" ")}`);
    const after = await tables();

    const hasCause = !!before.pages?.some((row) => !after[source]?.includes(row));
    const repeated = p.read("calls").split("\n").filter((row) => before.pages?.includes(row));
    if (!hasCause || history.onChange === "warn") {
      assertEquals(repeated, [], `rows went through fn again\n${all}`);
      assertEquals(before.pages?.filter((row) => !after.pages?.includes(row)) ?? [], [], `rows were lost\n${all}`);
    }
    assertEquals(after.pages?.length, after.pages && new Set(after.pages).size, "a row is there twice");
    const isNamed = /flow redo --from pages/.test(all);
    if (code !== 0 && code !== 1 && killAt) return void kills++;
    assert(code === 0 || (isNamed && all.includes("cannot go on")), all);
    if (code !== 0) return { isNamed };
    const expected = {
      raw: state.rows.map(String).sort(),
      links: after.raw?.filter((row) => parseInt(row) >= state.least),
      pages: isNamed ? after.pages : after[source],
      total: after.pages,
    };
    for (const name of chosen) assertEquals(after[name], expected[name], `${name} is stale, and not named\n${all}`);
    return { isNamed, flow };
  };

  for (const [serial, action] of history.actions.entries()) await act(action, serial + 1);
  // A last run of everything gives what a run from nothing gives, after the redo that it asks for if need be.
  const whole = { ...history.actions.at(-1), edit: "none", targets: TARGETS, killAt: null };
  if ((await act(whole, 0)).isNamed) {
    await p.flow(`redo pages --yes ${whole.prefix && "-p dev"}`, { cwd: whole.checkout });
  }
  const { isNamed, flow } = await act(whole, 0);
  assert(!isNamed, "a redo has left the mapping stale");
  assertEquals((await flow(`run --json ${TARGETS.join(" ")}`)).having("ran"), []);
  return kills;
}
