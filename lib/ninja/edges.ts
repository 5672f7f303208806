// The edges of a manifest, with what dyndep files have added to them so far.
import { pushTo } from "../util/collections.ts";
import { FlowError, messageOf } from "../util/errors.ts";
import { type Addition, parseDyndep } from "./dyndep.ts";
import { faultAt } from "./lexer.ts";
import { type Edge, type Manifest, PHONY, variableOf } from "./manifest.ts";
import { readPlainFile, twoMakers } from "./parser.ts";

export class Edges {
  readonly #additions = new Map<Edge, Addition>();
  readonly #addedMakers = new Map<string, Edge>();
  #byDyndep: Map<string, Edge[]> | undefined;

  constructor(readonly manifest: Manifest) {}

  makerOf(path: string): Edge | undefined {
    return this.manifest.edgeByOutput.get(path) ?? this.#addedMakers.get(path);
  }

  outputsOf(edge: Edge): readonly string[] {
    const added = this.#additions.get(edge)?.outputs;
    return added ? [...edge.outputs, ...added] : edge.outputs;
  }

  /** Without those that are order-only. */
  inputsOf(edge: Edge): readonly string[] {
    const added = this.#additions.get(edge)?.inputs;
    return added ? [...edge.inputs, ...added] : edge.inputs;
  }

  /** All that must be made before the edge. */
  awaitedBy(edge: Edge): readonly string[] {
    const all = edge.orderOnly.length === 0 ? this.inputsOf(edge) : [...this.inputsOf(edge), ...edge.orderOnly];
    // Old CMakes write a phony edge that names itself, and ninja lets that pass.
    return edge.rule === PHONY ? all.filter((path) => path !== edge.outputs[0]) : all;
  }

  /** The files that an edge takes. A phony target stands for its inputs, or for a file of its name if it has none. */
  filesTakenBy(edge: Edge): readonly string[] {
    const direct = this.inputsOf(edge);
    if (!direct.some((path) => this.makerOf(path)?.rule === PHONY)) return direct;
    const reached = new Set(direct);
    const files = [];
    for (const path of reached) {
      const maker = this.makerOf(path);
      const isAlias = maker?.rule === PHONY && this.awaitedBy(maker).length > 0;
      if (isAlias) maker.inputs.forEach((input) => reached.add(input));
      if (!isAlias || isFile(path)) files.push(path);
    }
    return files;
  }

  /** The edges that make some targets. A phony one stands for all that it waits for. */
  behind(targets: readonly string[]): Edge[] {
    const makers = new Set(targets.map((path) => this.makerOf(path)));
    for (const edge of makers) {
      if (edge?.rule === PHONY) this.awaitedBy(edge).forEach((path) => makers.add(this.makerOf(path)));
    }
    return [...makers].filter((edge): edge is Edge => !!edge && edge.rule !== PHONY);
  }

  isRestat(edge: Edge): boolean {
    return variableOf(edge, "restat") !== "" || this.#additions.get(edge)?.restat === true;
  }

  /** The defaults, or else every output that no edge takes. */
  get defaults(): readonly string[] {
    const { defaults, edges } = this.manifest;
    if (defaults.length > 0) return defaults;
    const taken = new Set(edges.flatMap((edge) => this.awaitedBy(edge)));
    const last = edges.flatMap(({ outputs }) => outputs.filter((path) => !taken.has(path)));
    // Where all lies in a loop, planning it names the loop.
    return last.length > 0 ? last : edges.map(({ outputs }) => outputs[0]!);
  }

  #usersOf(file: string): readonly Edge[] {
    if (!this.#byDyndep) {
      this.#byDyndep = new Map();
      for (const edge of this.manifest.edges) if (edge.dyndep) pushTo(this.#byDyndep, edge.dyndep, edge);
    }
    return this.#byDyndep.get(file) ?? [];
  }

  isDyndep(path: string): boolean {
    return this.#usersOf(path).length > 0;
  }

  /** Takes in what a dyndep file says now, in place of what it said before. Gives the edges that it is about. */
  loadDyndep(file: string): readonly Edge[] {
    const users = this.#usersOf(file);
    if (users.length === 0) return users;
    let text;
    try {
      text = readPlainFile(file);
    } catch (error) {
      throw new FlowError(`the dyndep file ${file} cannot be read: ${messageOf(error).replace(/ \(os error.*/s, "")}`);
    }
    const additions = new Map<Edge, Addition>();
    for (const addition of parseDyndep(file, text)) {
      const { place, output } = addition;
      const edge = this.manifest.edgeByOutput.get(output);
      if (edge?.dyndep !== file) throw faultAt(place, `no edge that makes ${output} has this file as its dyndep`);
      if (additions.has(edge)) throw faultAt(place, `the edge that makes ${output} is named a second time`);
      additions.set(edge, addition);
    }
    const omitted = users.find((edge) => !additions.has(edge));
    if (omitted) throw faultAt(omitted.place, `the dyndep file ${file} says nothing of ${omitted.outputs[0]}`);

    for (const edge of users) this.#additions.get(edge)?.outputs.forEach((path) => this.#addedMakers.delete(path));
    for (const [edge, addition] of additions) {
      this.#additions.set(edge, addition);
      for (const path of addition.outputs) {
        const other = this.makerOf(path);
        if (other) throw twoMakers(path, other.place, addition.place);
        this.#addedMakers.set(path, edge);
      }
    }
    return users;
  }
}

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}
