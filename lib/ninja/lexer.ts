// The words of ninja's language, which build.ninja and dyndep files share.
import { FlowError } from "../util/errors.ts";
import { type Place, placeOf } from "../util/places.ts";

/** Text with variables: literal parts at the even places, and names at the odd ones. */
export type Phrase = readonly string[];

export function faultAt(place: Place, message: string): FlowError {
  return new FlowError(`${placeOf(place)}: ${message}`);
}

const NAME = /[\w.-]+/y;
const VARIABLE = /\$(?:([\w-]+)|\{([\w.-]+)\})/y;
// U+FFFD stands for bytes that are not UTF-8.
const VALUE_TEXT = /[^$\r\n\0\uFFFD]+/y;
const PATH_TEXT = /[^$ :|\r\n\0\uFFFD]+/y;
const COMMENT = / *#[^\n]*\n?/y;
const LINE_END = / *\r?\n/y;
const CONTINUATION = /\$\r?\n */y;

export class Lexer {
  #at = 0;
  #line = 1;
  readonly #text: string;

  constructor(readonly file: string, text: string) {
    this.#text = text;
  }

  get place(): Place {
    return { file: this.file, line: this.#line };
  }

  #pass(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }

  #passLine(pattern: RegExp): boolean {
    return this.#pass(pattern) && ++this.#line > 0;
  }

  #passSpaces(): void {
    do while (this.#text[this.#at] === " ") this.#at++; while (
      this.#text[this.#at] === "$" && this.#passLine(CONTINUATION)
    );
  }

  unexpected(wanted: string): FlowError {
    const found = {
      "": "the end of the file",
      "\n": "the end of the line",
      "\t": "a tab; indent with spaces",
      "\0": "a NUL character",
      "\uFFFD": "bytes that are not UTF-8",
    }[this.#text[this.#at] ?? ""] ?? JSON.stringify(/^[^][^ \n]*/.exec(this.#text.slice(this.#at, this.#at + 40))![0]);
    return faultAt(this.place, `expected ${wanted}, but found ${found}`);
  }

  /** Moves to the next statement. False at the end of the file. */
  nextStatement(): boolean {
    while (this.#passLine(COMMENT) || this.#passLine(LINE_END));
    if (this.#text[this.#at] !== " ") return this.#at < this.#text.length;
    throw faultAt(this.place, "this line is indented, but does not follow a rule, a build or a pool directly");
  }

  /** Moves to the next indented line of a statement, if it has one. A blank line ends them. */
  nextBinding(): boolean {
    while (this.#passLine(COMMENT));
    if (this.#text[this.#at] === "\t") throw this.unexpected("a variable");
    if (this.#text[this.#at] !== " " || this.#passLine(LINE_END)) return false;
    this.#passSpaces();
    return true;
  }

  name(wanted: string): string {
    const start = this.#at;
    if (!this.#pass(NAME)) throw this.unexpected(wanted);
    const name = this.#text.slice(start, this.#at);
    this.#passSpaces();
    return name;
  }

  take(sign: ":" | "=" | "|" | "||" | "|@"): boolean {
    if (!this.#text.startsWith(sign, this.#at)) return false;
    if (sign === "|" && /[|@]/.test(this.#text[this.#at + 1] ?? "")) return false;
    this.#at += sign.length;
    this.#passSpaces();
    return true;
  }

  expect(sign: ":" | "="): void {
    if (!this.take(sign)) throw this.unexpected(`"${sign}"`);
  }

  /** A file that stops in the middle of a line has been cut short. */
  endLine(): void {
    if (!this.#passLine(LINE_END)) throw this.unexpected("the end of the line");
  }

  #phrase(plain: RegExp): Phrase {
    const parts = [""];
    for (;;) {
      const start = this.#at;
      if (this.#pass(plain)) parts[parts.length - 1] += this.#text.slice(start, this.#at);
      if (this.#text[this.#at] !== "$") return parts;
      const next = this.#text[this.#at + 1];
      if (next === "$" || next === " " || next === ":") {
        parts[parts.length - 1] += next;
        this.#at += 2;
      } else if (!this.#passLine(CONTINUATION)) {
        VARIABLE.lastIndex = this.#at;
        const [whole, bare, braced] = VARIABLE.exec(this.#text) ?? [];
        if (!whole) throw faultAt(this.place, "this $ starts no variable and no escape\nWrite $$ for a dollar sign.");
        parts.push(bare ?? braced!, "");
        this.#at += whole.length;
      }
    }
  }

  /** `= value`, to the end of the line. */
  assigned(): Phrase {
    this.expect("=");
    const value = this.#phrase(VALUE_TEXT);
    this.endLine();
    return value;
  }

  paths(): Phrase[] {
    const paths: Phrase[] = [];
    for (let path; (path = this.#phrase(PATH_TEXT)).length > 1 || path[0] !== "";) {
      paths.push(path);
      this.#passSpaces();
    }
    return paths;
  }
}
