// Turns a template and its values into the plain data of a command.
import { linkOf } from "../graph/links.ts";
import { type Atom, atomsOf, type CommandSpec, Mark } from "../graph/node.ts";
import { checkSlot } from "../shell/render.ts";
import { asTyped, parseTemplate, type Template } from "../shell/template.ts";
import { NONE, remember } from "../util/collections.ts";
import { warnOfDoubtfulValues } from "./command_doubts.ts";
import { program } from "./program.ts";
import { misplaced } from "./source.ts";

/** What `sh.raw` gives. */
export class Raw {
  constructor(readonly text: string) {}
}

type Value = Atom | readonly Atom[];

function addAtoms(word: unknown, atoms: (Atom | Raw)[]): void {
  if (word === false || word === null || word === undefined) return;
  if (typeof word === "string" || word instanceof Mark || word instanceof Raw) atoms.push(word);
  else if (Array.isArray(word)) word.forEach((item) => addAtoms(item, atoms));
  else if (Number.isFinite(word) || typeof word === "bigint" || word instanceof URL) atoms.push(String(word));
  else {
    const link = linkOf(word);
    if (!link) throw misplaced(word, "a command", "text, numbers, files, steps and arrays of them");
    atoms.push(link);
  }
}

/** One place in the buildfile that says sh`…`. It is parsed once, however many steps it declares. */
interface Form {
  readonly parts: readonly string[];
  readonly shape: string;
  template?: Template;
}

const forms = new WeakMap<TemplateStringsArray, Form>();
const splicedTemplates = new Map<string, Template>();

function formOf(strings: TemplateStringsArray): Form {
  const parts = strings.raw.map(asTyped);
  return { parts, shape: parts.join("\0") };
}

/** Makes raw text a part of the template, since it may change the quoting of all that follows. */
function splice(parts: readonly string[], given: readonly (Value | (Atom | Raw)[])[]) {
  const texts = [parts[0]!];
  const values: Value[] = [];
  given.forEach((value, slot) => {
    const hasRaw = Array.isArray(value) && value.some((atom) => atom instanceof Raw);
    for (const [at, item] of (hasRaw ? value as (Atom | Raw)[] : [value as Value]).entries()) {
      texts[texts.length - 1] += (at > 0 ? " " : "") + (item instanceof Raw ? item.text : "");
      if (item instanceof Raw) continue;
      values.push(item);
      texts.push("");
    }
    texts[texts.length - 1] += parts[slot + 1]!;
  });
  return { template: remember(splicedTemplates, JSON.stringify(texts), () => parseTemplate(texts)), values };
}

/** Checks the words that are known now. Those of other steps are checked once they are known. */
function checkLiterals(template: Template, values: readonly Value[]): void {
  for (let slot = 0; slot < values.length; slot++) {
    const value = values[slot]!;
    if (value instanceof Mark && template.slots[slot]!.context !== "arithmetic") continue;
    const words = atomsOf(value).map((atom) => atom instanceof Mark ? atom.path : atom);
    if (words.every((word) => typeof word === "string")) checkSlot(template, slot, words);
  }
}

export function commandSpecOf(strings: TemplateStringsArray, words: readonly unknown[]): CommandSpec {
  const form = remember(forms, strings, formOf);
  let hasRaw = false;
  const given = words.map((word) => {
    if (typeof word === "string" || word instanceof Mark) return word;
    const atoms: (Atom | Raw)[] = [];
    addAtoms(word, atoms);
    hasRaw ||= atoms.some((atom) => atom instanceof Raw);
    return atoms;
  });
  const { template, values } = hasRaw
    ? splice(form.parts, given)
    : { template: form.template ??= parseTemplate(form.parts), values: given as Value[] };
  checkLiterals(template, values);
  const spec: CommandSpec = {
    template,
    values,
    shape: form.shape,
    depfiles: NONE,
    cwd: program.scope.dir,
    expect: 0,
    quiet: false,
    interactive: false,
    local: false,
    jobserver: false,
    service: undefined,
  };
  warnOfDoubtfulValues(spec, hasRaw ? undefined : words);
  return spec;
}
