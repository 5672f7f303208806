// Reads a build.ninja, with the files that it includes.
import { NONE } from "../util/collections.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { LIMITS } from "../util/limits.ts";
import { type Place, placeOf } from "../util/places.ts";
import { didYouMean } from "../util/suggest.ts";
import { faultAt, Lexer, type Phrase } from "./lexer.ts";
import { Bindings, type Edge, expand, type Manifest, PHONY, RULE_VARIABLES, tidyPath, variableOf } from "./manifest.ts";

/** The newest ninja whose language is read in full. */
const NEWEST_VERSION = [1, 13] as const;
const LONGEST_PATH = 4096;

/** Gives a file's text, or throws if that has more than `mostBytes`. */
export type Reader = (path: string, mostBytes: number) => string;

export function readPlainFile(path: string, mostBytes: number = LIMITS.ninjaBytes): string {
  const { isFile, size } = Deno.statSync(path);
  if (!isFile) throw new Error("it is not a plain file");
  if (size > mostBytes) throw new Error(`ninja files can hold at most ${LIMITS.ninjaBytes >> 20} MiB between them`);
  return new TextDecoder().decode(Deno.readFileSync(path));
}

export function pathOf(phrase: Phrase, bindings: Bindings, place: Place): string {
  const path = phrase.length === 1 ? phrase[0]! : expand(phrase, (name) => bindings.variable(name), place);
  if (path === "") throw faultAt(place, `a path is empty, since $${phrase[1]} has no value`);
  if (path.length > LONGEST_PATH) throw faultAt(place, `a path can be at most ${LONGEST_PATH} characters long`);
  return tidyPath(path);
}

export function twoMakers(path: string, first: Place, second: Place): FlowError {
  return faultAt(second, `${path} is already an output at ${placeOf(first)}\nGive each edge its own output.`);
}

class Parser {
  readonly files: string[] = [];
  readonly edges: Edge[] = [];
  readonly edgeByOutput = new Map<string, Edge>();
  readonly defaults: { path: string; place: Place }[] = [];
  readonly pools = new Map([["console", 1]]);
  /** The files that are being read, outermost first. */
  readonly #open: string[] = [];
  #bytesLeft: number = LIMITS.ninjaBytes;

  constructor(readonly read: Reader) {}

  #textOf(file: string, from: Place | undefined): string {
    const refuse = (message: string) => from ? faultAt(from, message) : new FlowError(message);
    if (this.#open.includes(file)) throw refuse(`files include each other: ${[...this.#open, file].join(" → ")}`);
    if (this.#open.length > LIMITS.ninjaDepth) throw refuse(`includes can nest at most ${LIMITS.ninjaDepth} deep`);
    if (this.files.push(file) > LIMITS.ninjaFiles) throw refuse(`at most ${LIMITS.ninjaFiles} files can be included`);
    try {
      return this.read(file, this.#bytesLeft);
    } catch (error) {
      throw refuse(`${file} cannot be read: ${messageOf(error).replace(/ \(os error.*/s, "")}`);
    }
  }

  file(file: string, bindings: Bindings, from?: Place): void {
    const text = this.#textOf(file, from);
    this.#bytesLeft -= text.length;
    this.#open.push(file);
    for (const lexer = new Lexer(file, text); lexer.nextStatement();) {
      const { place } = lexer;
      const word = lexer.name("a statement or a variable");
      if (word === "build") this.#edge(lexer, bindings, place);
      else if (word === "rule") this.#rule(lexer, bindings, place);
      else if (word === "pool") this.#pool(lexer, bindings, place);
      else if (word === "default") this.#default(lexer, bindings, place);
      else if (word === "include" || word === "subninja") {
        const [path, ...more] = lexer.paths();
        if (!path || more.length > 0) throw faultAt(place, `${word} takes one path`);
        lexer.endLine();
        this.file(pathOf(path, bindings, place), word === "include" ? bindings : new Bindings(bindings), place);
      } else {
        const value = expand(lexer.assigned(), (name) => bindings.variable(name), place);
        if (word === "ninja_required_version") checkVersion(value, place);
        bindings.variables.set(word, value);
      }
    }
    this.#open.pop();
  }

  #rule(lexer: Lexer, bindings: Bindings, place: Place): void {
    const name = lexer.name("the name of a rule");
    lexer.endLine();
    if (bindings.rules?.has(name)) throw faultAt(place, `there is a rule named ${name} already`);
    const variables = new Map<string, Phrase>();
    while (lexer.nextBinding()) {
      const { place } = lexer;
      const variable = lexer.name("a variable");
      if (!RULE_VARIABLES.some((known) => known === variable)) {
        throw faultAt(place, `a rule has no variable ${variable}${didYouMean(variable, RULE_VARIABLES)}`);
      }
      const phrase = lexer.assigned();
      if (variable === "deps" && phrase.length === 1) checkDeps(phrase[0]!, place);
      variables.set(variable, phrase);
    }
    const has = (variable: string) => (variables.get(variable)?.join("") ?? "") !== "";
    if (!has("command")) throw faultAt(place, `the rule ${name} has no command`);
    if (has("rspfile") !== has("rspfile_content")) {
      throw faultAt(place, `the rule ${name} needs both rspfile and rspfile_content, or neither`);
    }
    (bindings.rules ??= new Map()).set(name, { name, place, variables });
  }

  #pool(lexer: Lexer, bindings: Bindings, place: Place): void {
    const name = lexer.name("the name of a pool");
    lexer.endLine();
    if (this.pools.has(name)) throw faultAt(place, `there is a pool named ${name} already`);
    while (lexer.nextBinding()) {
      const { place } = lexer;
      if (lexer.name("depth") !== "depth") throw faultAt(place, "a pool has no variable but depth");
      const depth = expand(lexer.assigned(), (name) => bindings.variable(name), place);
      if (!/^\d+ *$/.test(depth)) throw faultAt(place, `a pool's depth must be a whole number, not "${depth}"`);
      this.pools.set(name, Number(depth));
    }
    if (!this.pools.has(name)) throw faultAt(place, `the pool ${name} has no depth`);
  }

  #default(lexer: Lexer, bindings: Bindings, place: Place): void {
    const paths = lexer.paths();
    if (paths.length === 0) throw lexer.unexpected("a target");
    lexer.endLine();
    for (const path of paths) this.defaults.push({ path: pathOf(path, bindings, place), place });
  }

  #edge(lexer: Lexer, outer: Bindings, place: Place): void {
    const after = (sign: "|" | "||" | "|@") => lexer.take(sign) ? lexer.paths() : NONE;
    const [outputs, moreOutputs] = [lexer.paths(), after("|")];
    if (outputs.length + moreOutputs.length === 0) throw lexer.unexpected("an output");
    lexer.expect(":");
    const name = lexer.name("the name of a rule");
    const rule = outer.rule(name);
    if (!rule) throw faultAt(place, `no rule is named ${name}${didYouMean(name, outer.rules?.keys() ?? [])}`);
    const [inputs, moreInputs, orderOnly, validations] = [lexer.paths(), after("|"), after("||"), after("|@")];
    lexer.endLine();

    // As in ninja, an edge's variables see the file's and not each other, while its paths see both.
    let bindings = outer;
    while (lexer.nextBinding()) {
      if (bindings === outer) bindings = new Bindings(outer);
      const variable = lexer.name("a variable");
      bindings.variables.set(variable, expand(lexer.assigned(), (name) => outer.variable(name), place));
    }
    const spell = (paths: readonly Phrase[]) =>
      paths.length === 0 ? NONE : paths.map((path) => pathOf(path, bindings, place));
    const edge: Edge = {
      place,
      rule,
      bindings,
      outputs: spell([...outputs, ...moreOutputs]),
      explicitOutputs: outputs.length,
      inputs: spell([...inputs, ...moreInputs]),
      explicitInputs: inputs.length,
      orderOnly: spell(orderOnly),
      validations: spell(validations),
    };
    this.#check(edge);
    for (const output of edge.outputs) {
      const other = this.edgeByOutput.get(output);
      if (other) throw twoMakers(output, other.place, place);
      this.edgeByOutput.set(output, edge);
    }
    if (this.edges.push(edge) > LIMITS.steps) throw faultAt(place, `there can be at most ${LIMITS.steps} edges`);
  }

  #check(edge: Edge): void {
    const { place } = edge;
    const [pool, dyndep] = [variableOf(edge, "pool"), variableOf(edge, "dyndep")];
    if (pool && !this.pools.has(pool)) {
      throw faultAt(place, `no pool is named ${pool}${didYouMean(pool, this.pools.keys())}`);
    }
    if (dyndep) edge.dyndep = tidyPath(dyndep);
    if (edge.dyndep && ![...edge.inputs, ...edge.orderOnly].includes(edge.dyndep)) {
      throw faultAt(place, `the dyndep file ${dyndep} is not an input of this edge\nAdd it after ||.`);
    }
    checkDeps(variableOf(edge, "deps"), place);
  }
}

function checkDeps(kind: string, place: Place): void {
  if (kind === "" || kind === "gcc") return;
  throw faultAt(place, `deps = ${kind} is not supported\nflow reads only deps = gcc, or a depfile.`);
}

function checkVersion(version: string, place: Place): void {
  const [major = 0, minor = 0] = version.split(".").map((part) => parseInt(part) || 0);
  if ((major - NEWEST_VERSION[0] || minor - NEWEST_VERSION[1]) <= 0) return;
  throw faultAt(
    place,
    `ninja_required_version = ${version} is not supported\nflow reads up to ${NEWEST_VERSION.join(".")}.`,
  );
}

/** Paths start at the working directory. */
export function parseManifest(file: string, read: Reader = readPlainFile): Manifest {
  const parser = new Parser(read);
  const top = new Bindings();
  top.rules = new Map([["phony", PHONY]]);
  parser.file(tidyPath(file), top);
  const { files, edges, edgeByOutput, defaults, pools } = parser;
  for (const { path, place } of defaults) {
    if (edgeByOutput.has(path) || edges.some((edge) => edge.inputs.includes(path))) continue;
    throw faultAt(place, `no edge makes the default target ${path}${didYouMean(path, edgeByOutput.keys())}`);
  }
  const logFolder = top.variable("builddir") || ".";
  return {
    files: [...new Set(files)],
    edges,
    edgeByOutput,
    defaults: defaults.map(({ path }) => path),
    pools,
    logFolder,
  };
}
