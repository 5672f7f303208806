// Follows a page of the manual as a reader would: writes its files, types its commands, and compares what they print.
import { assertEquals } from "@std/assert";
import { FLOW, PATH, ROOT, until } from "./project.ts";

const STATUS_LINES = /(?:^(?:ran|fresh|restored|skipped) .*\n)+/gm;

/** Without what differs from run to run: durations, dates, and the order in which parallel steps end. */
function steady(text) {
  return text.replace(/^\n+/, "").replace(/ +$/gm, "")
    .replace(/ \d+(\.\d+)?m?s$/gm, " TIME")
    .replace(/\d{4}-\d\d-\d\dT[\d-]+/g, "DATE")
    .replace(STATUS_LINES, (lines) => lines.split(/^/m).sort().join(""));
}

/** `…` stands for any text, and alone on a line for any lines. */
export function isAsShown(printed, shown) {
  const pattern = steady(shown).split(/(^…\n|…)/m)
    .map((part) => part === "…\n" ? "(?:.*\n)*" : part === "…" ? ".*" : RegExp.escape(part));
  return new RegExp(`^${pattern.join("")}$`).test(steady(printed));
}

/** A session's commands, each with what it prints. Text before the first belongs to a command that is still running. */
function exchangesOf({ text, start }) {
  return Array.from(
    text.matchAll(/(?:^\$ (.*)\n|^(?!\$ )(?=[^]))((?:(?!\$ ).*\n)*)/gm),
    ({ 0: whole, 1: command, 2: shown, index }) => ({ command, shown, end: start + index + whole.length }),
  );
}

export class Reader {
  /** Where the page shows something else than was printed. */
  differences = [];
  #project;
  #state;
  #watch;
  #seen = 0;

  constructor(project) {
    this.#project = project;
    this.#state = `${project.home}/shell`;
    Deno.mkdirSync(`${project.home}/bin`);
    Deno.symlinkSync(FLOW, `${project.home}/bin/flow`);
    Deno.writeTextFileSync(this.#state, "");
    Object.assign(project.env, { PATH: `${project.home}/bin:${PATH}`, CHECKOUT: ROOT, NO_COLOR: "1" });
  }

  /** `cd` and `export` last from one command to the next, as in one shell. */
  #start(script) {
    const keep = `trap '{ export -p; echo "cd \${PWD@Q}"; } > ${this.#state}' EXIT`;
    return this.#project.spawn("bash", ["-ec", `exec 2>&1; . ${this.#state}; ${keep}\n${script}`]);
  }

  #compare(printed, { command, shown, end }, line) {
    if (!isAsShown(printed, shown)) this.differences.push({ line, command, shown, printed, end });
  }

  async #type(exchange, line) {
    const { out, code } = await this.#start(exchange.command).done;
    const expected = Number(/# exits with (\d+)/.exec(exchange.command)?.[1] ?? 0);
    assertEquals(code, expected, `line ${line}: ${exchange.command} exited with ${code}:\n${out}`);
    this.#compare(out, exchange, line);
  }

  /** One round of `flow watch`, which goes on until the page shows ^C. */
  async #watchRound(exchange, line) {
    if (exchange.command) [this.#watch, this.#seen] = [this.#start(`exec ${exchange.command}`), 0];
    const printed = () => this.#watch.out.slice(this.#seen);
    await until(() => printed().endsWith("watching for changes\n") || this.#watch.hasEnded, printed);
    const isStopped = exchange.shown.endsWith("^C\n");
    this.#compare(printed() + (isStopped ? "^C\n" : ""), exchange, line);
    this.#seen = this.#watch.out.length;
    if (isStopped) await this.#watch.kill("SIGINT");
  }

  async follow(block) {
    if (block.kind === "file") this.#project.write({ [block.file]: block.text });
    else if (block.kind === "session") {
      for (const exchange of exchangesOf(block)) {
        if (exchange.command?.startsWith("flow watch") ?? true) await this.#watchRound(exchange, block.line);
        else await this.#type(exchange, block.line);
      }
    } else if (["script", "setup", "new project"].includes(block.kind) && block.text.trim()) {
      const { out, code } = await this.#start(block.text).done;
      assertEquals(code, 0, `line ${block.line} exited with ${code}:\n${out}`);
    }
  }
}
