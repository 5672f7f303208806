// A command that a program has written, with no values in it. It is not scanned as a template is: there may be 100,000.
import { NONE } from "../util/collections.ts";
import type { Pieces, Template } from "./template.ts";
import { BUILTINS, RESERVED } from "./words.ts";

const ONLY_WORDS = /^[\w@%+:,./-]+(?: [\w@%+=:,./ -]*)?$/;
/** The first program, after CMake's `: &&` or a `cd` that cannot change what its name means. */
const FIRST_PROGRAM = /^(?:: && )?(?:([\w+./-]+)(?<!^cd)|cd \S+ && (\/[\w+./-]+|[\w+.-]+))(?: |$)/;

class PlainScript implements Template {
  readonly texts: readonly string[];
  readonly slots = NONE;
  readonly programs: readonly Pieces[];
  readonly variables: readonly string[];
  /** The status of a pipeline is that of its last command, as the program that wrote it expects. */
  readonly hasPipe = false;

  constructor(script: string) {
    this.texts = [script];
    const [, first, afterCd] = FIRST_PROGRAM.exec(script) ?? [];
    const program = first ?? afterCd;
    this.programs = program && !BUILTINS.has(program) && !RESERVED.has(program) ? [[program]] : NONE;
    const names = script.includes("$") && Array.from(script.matchAll(/\$\{?#?([A-Za-z_]\w*)/g), ([, name]) => name!);
    this.variables = names ? [...new Set(names)] : NONE;
  }

  get argv(): readonly Pieces[] | undefined {
    const script = this.texts[0]!;
    return ONLY_WORDS.test(script) ? script.trim().split(/ +/).map((word) => [word]) : undefined;
  }
}

export function templateOfScript(script: string): Template {
  return new PlainScript(script);
}
