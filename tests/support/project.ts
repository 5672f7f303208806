// A throwaway project, and flow run on it as a real process.
import { assert, assertEquals } from "@std/assert";
import { dirname, fromFileUrl } from "@std/path";
import { PATH, Running, until } from "./processes.ts";

export { freePort, PATH, until } from "./processes.ts";

export const ROOT = fromFileUrl(new URL("../..", import.meta.url)).replace(/\/$/, "");
export const FLOW = Deno.env.get("FLOW_BIN") || `${ROOT}/bin/flow`;
/** A compiled flow, as opposed to a launcher. */
export const IS_BINARY = Deno.statSync(FLOW).size > 1e6;

/** One line, so that line 2 of a buildfile is the first line of a test's text. */
const IMPORTS =
  'import { args, CycleError, depfile, FlowError, glob, graph, input, later, output, outputOf, param, sh, Step, step, StepFailedError, words } from "flow";';
const SQL_IMPORTS =
  'import { addColumns, addColumnsSql, column, createTable, createTableSql, database, mapToNewColumns, mapToNewTable, sql, table } from "flow/sql";';

export function isAlive(pid) {
  const { stdout } = new Deno.Command("ps", { args: ["-o", "state=", "-p", String(pid).trim()] }).outputSync();
  return /^\s*[^Z\s]/.test(new TextDecoder().decode(stdout));
}

export function includes(text, ...parts) {
  for (const part of parts) {
    assert(part instanceof RegExp ? part.test(text) : text.includes(part), `expected ${part} in:\n${text}`);
  }
}

export function lacks(text, ...parts) {
  for (const part of parts) {
    assert(!(part instanceof RegExp ? part.test(text) : text.includes(part)), `did not expect ${part} in:\n${text}`);
  }
}

/** A line of shell that takes longer than all that has happened since `began` was written, however slow the machine. */
export const OUTLAST = "test ! -e began || sleep $(($(date +%s) - $(date -r began +%s) + 1))";

class FlowProcess extends Running {
  /** The status of each step of a `--json` run, by its name without the first namespace. */
  get statuses() {
    const steps = this.lines.map((line) => JSON.parse(line)).filter(({ type }) => type === "step");
    return Object.fromEntries(steps.map(({ name, status }) => [name.replace(/^(build|default):/, ""), status]));
  }

  having(status) {
    return Object.entries(this.statuses).filter(([, other]) => other === status).map(([name]) => name).sort();
  }
}

export class Project {
  env = {};
  #started = [];

  /** The folder has a parent of its own, so `../` is private too. */
  constructor() {
    this.home = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "flow-test-" }));
    this.dir = `${this.home}/project`;
    Deno.mkdirSync(this.dir);
  }

  path(name) {
    return `${this.dir}/${name}`;
  }

  write(files) {
    for (const [name, content] of Object.entries(files)) {
      Deno.mkdirSync(dirname(this.path(name)), { recursive: true });
      Deno.writeFileSync(this.path(name), typeof content === "string" ? new TextEncoder().encode(content) : content);
      if (typeof content === "string" && content.startsWith("#!")) Deno.chmodSync(this.path(name), 0o755);
    }
  }

  /** Writes a module that has flow's exports at hand. */
  module(name, text) {
    this.write({ [name]: `${IMPORTS}${/\b(sql|table|database)\b/.test(text) ? SQL_IMPORTS : ""}\n${text}\n` });
  }

  buildfile(text, files = {}) {
    this.module("buildfile.ts", text);
    this.write(files);
  }

  /** A buildfile whose `build` has this body. */
  build(body, files) {
    this.buildfile(`export const build = graph(() => { ${body} });`, files);
  }

  edit(name, from, to) {
    includes(this.read(name), from);
    this.write({ [name]: this.read(name).replace(from, () => to) });
  }

  read(name) {
    return Deno.readTextFileSync(this.path(name));
  }

  has(name) {
    try {
      return !!Deno.lstatSync(this.path(name));
    } catch {
      return false;
    }
  }

  list(name) {
    return Array.from(Deno.readDirSync(this.path(name)), (entry) => entry.name).sort();
  }

  remove(...names) {
    for (const name of names) if (this.has(name)) Deno.removeSync(this.path(name), { recursive: true });
  }

  spawn(program, args, options = {}) {
    const running = new FlowProcess(program, args, {
      ...options,
      cwd: this.path(options.cwd ?? "."),
      env: { ...this.env, ...options.env },
    });
    this.#started.push(running);
    return running;
  }

  /** Runs a shell script, in which `$FLOW` is flow. */
  async shell(script, options = {}) {
    const result = await this.spawn("/bin/sh", ["-ec", script], { ...options, env: { FLOW, ...options.env } }).done;
    assertEquals(result.code, 0, result.all);
    return result.out;
  }

  /** `line` is split at spaces, unless it is a list. */
  start(line, options) {
    return this.spawn(FLOW, Array.isArray(line) ? line : line.split(" ").filter(Boolean), options);
  }

  /** Runs flow to its end, and checks the exit status. */
  async flow(line, { code = 0, ...options } = {}) {
    const result = await this.start(line, options).done;
    assertEquals(result.code, code, `flow ${line} exited with ${result.code}:\n${result.all}`);
    return result;
  }

  run(line = "", options) {
    return this.flow(`run --json ${line}`, options);
  }

  /** Checks which steps a run executes. */
  async runs(expected, line, options) {
    const result = await this.run(line, options);
    assertEquals(
      result.having("ran"),
      expected.toSorted(),
      `${result.all}\nran ${result.having("ran")}, not ${expected}`,
    );
    return result;
  }

  /** Checks that flow refuses with status 2, says each of `parts`, and shows none of its own frames. */
  async refuses(line, ...parts) {
    const { err } = await this.flow(line, { code: 2 });
    includes(err, ...parts);
    lacks(err, /^\s+at .*(dist|lib)\//m, "chunk-");
    return err;
  }

  /** Runs a plain Deno script that uses flow as a library. */
  startScript(text) {
    this.module("script.ts", `import { assertEquals, assertRejects, assertThrows } from "@std/assert";${text}`);
    const flags = [
      "-A",
      "--no-lock",
      "--no-config",
      "--node-modules-dir=manual",
      `--import-map=${ROOT}/dist/import_map.json`,
    ];
    return this.spawn(Deno.execPath(), ["run", ...flags, "script.ts"]);
  }

  async script(text) {
    const result = await this.startScript(`${text}\nconsole.error("reached the end");`).done;
    assert(result.code === 0 && result.err.includes("reached the end"), result.all);
    return result;
  }

  async [Symbol.asyncDispose]() {
    for (const running of this.#started) await running.kill();
    new Deno.Command("chmod", { args: ["-R", "u+rwX", this.home] }).outputSync();
    // What a killed process or a closed terminal has left running may still be writing.
    await until(() => Deno.remove(this.home, { recursive: true }).then(() => true, () => false), `${this.home} to go`);
  }
}

function isInstalled(tool) {
  const options = { args: ["-c", 'command -v "$1" || test -e "$1"', "sh", tool], env: { PATH } };
  return new Deno.Command("/bin/sh", options).outputSync().success;
}

/** A test with a project of its own. Without the tools that it `needs` it is skipped, or in CI it fails. */
export function test(name, body, { needs = [] } = {}) {
  const missing = needs.filter((tool) => !isInstalled(tool));
  Deno.test({
    name: missing.length > 0 ? `${name} (skipped: needs ${missing.join(", ")})` : name,
    ignore: missing.length > 0 && !Deno.env.get("FLOW_TEST_NO_SKIPS"),
    sanitizeOps: false,
    sanitizeResources: false,
    async fn() {
      assertEquals(missing, [], `these tools are missing: ${missing}`);
      await using project = new Project();
      await body(project);
    },
  });
}

/**
 * Source text for a buildfile, as typed. `‹…›` stands for a template's backticks and `#{…}` for `${…}`, which could
 * not be written inside a template without escapes.
 */
export function ts(strings, ...values) {
  const typed = strings.raw.map((text) => text.replace(/[‹›]/g, "`").replaceAll("#{", "${"));
  return String.raw({ raw: typed }, ...values);
}
