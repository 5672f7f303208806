// Parses the text of sh`…` for the quoting in force at each value.
import { FlowError } from "../util/errors.ts";
import { readerOfInput, readerOfWord } from "./inner_scripts.ts";
import { BUILTINS, LAUNCHERS, OPENERS, RESERVED } from "./words.ts";

/** Where a `${value}` stands, which decides how it must be quoted. */
export interface Slot {
  context: "bare" | "single" | "double" | "heredoc" | "arithmetic" | "comment";
  /** It shares its word with other text. */
  glued: boolean;
  /** The shell, or a command such as `env`, may look the word up on PATH. */
  isProgram: boolean;
  /** Another value follows it at once, as in `${destdir}${prefix}`, so it may be empty. */
  isPrefix?: boolean;
  /** The program that will read it as a part of a script, as `sh -c` does. */
  readBy?: string;
  heredoc?: Heredoc;
}

export interface Heredoc {
  delimiter: string;
  expands: boolean;
  /** The shell that it is a script for. */
  readBy?: string;
}

/** One word of the template: unquoted text, and the indexes of slots. */
export type Pieces = readonly (string | number)[];

export interface Template {
  /** The text around the slots. */
  readonly texts: readonly string[];
  readonly slots: readonly Slot[];
  /** All its words, if it has no shell syntax beyond quotes. */
  readonly argv: readonly Pieces[] | undefined;
  /** The first word of the first command, and each later one that is a plain name. */
  readonly programs: readonly Pieces[];
  readonly variables: readonly string[];
  readonly hasPipe: boolean;
}

const SLOT = "\0";

/** One level of commands: the script itself, or a `$(…)` in it. */
interface Level {
  pieces: (string | number)[];
  /** The words of the current command so far. One that holds a value is empty. */
  earlier: string[];
  wordStarted: boolean;
  wordIsPlain: boolean;
  atCommand: boolean;
  afterLauncher: boolean;
  afterRedirect: boolean;
  parentheses: number;
  openCases: number;
}

/** Reads just enough of the POSIX shell grammar to know the quoting in force at each slot. */
class Scanner {
  readonly slots: Slot[] = [];
  readonly words: Pieces[] = [];
  readonly programs: Pieces[] = [];
  isSimple = true;
  hasPipe = false;
  /** A here-document that runs to the end of the text, and where its body starts. */
  unclosed: { delimiter: string; start: number } | undefined;
  #at = 0;
  #commands = 0;
  #heredocs: Heredoc[] = [];
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  #take(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#text)?.[0];
    if (match !== undefined) this.#at += match.length;
    return match;
  }

  #addSlot(context: Slot["context"], extra?: Partial<Slot>): number {
    return this.slots.push({ context, glued: false, isProgram: false, ...extra }) - 1;
  }

  #refuseSlots(text: string, where: string, advice: string): void {
    if (text.includes(SLOT)) throw new FlowError(`a value inside ${where} cannot be kept as text\n${advice}`);
  }

  commands(nested: boolean): void {
    const level: Level = {
      pieces: [],
      earlier: [],
      wordStarted: false,
      wordIsPlain: true,
      atCommand: true,
      afterLauncher: false,
      afterRedirect: false,
      parentheses: 0,
      openCases: 0,
    };
    while (this.#at < this.#text.length) {
      if (this.#take(/\\\n/y)) continue;
      if (!level.wordStarted && this.#comment()) continue;
      if (!/[ \t\n;&|()<>]/.test(this.#text[this.#at]!)) {
        this.#wordPart(level);
        continue;
      }
      this.#endWord(level);
      if (this.#take(/[ \t]+/y)) continue;
      this.isSimple = false;
      if (nested && level.parentheses === 0 && level.openCases === 0 && this.#take(/\)/y)) return;
      this.#operator(level);
    }
    this.#endWord(level);
  }

  #comment(): boolean {
    const comment = this.#take(/#[^\n]*/y);
    if (comment === undefined) return false;
    this.isSimple = false;
    for (const character of comment) if (character === SLOT) this.#addSlot("comment");
    return true;
  }

  #operator(level: Level): void {
    const operator = this.#take(/<<<|<<-?|[<>][>&|]?|\|\||./sy)!;
    if (operator === "<<" || operator === "<<-") {
      const word = this.#take(/[ \t]*(?:'[^']*'|"[^"]*"|[^\s;&|()<>])*/y)!.trim();
      this.#refuseSlots(word, "a here-document's delimiter", "Write the delimiter out.");
      const readBy = readerOfInput(level.earlier);
      this.#heredocs.push({ delimiter: word.replace(/['"\\]/g, ""), expands: !/['"\\]/.test(word), readBy });
    } else if (/^[<>]/.test(operator)) level.afterRedirect = true;
    else {
      if (operator === "|") this.hasPipe = true;
      if (operator === "(") level.parentheses++;
      if (operator === ")" && level.parentheses > 0) level.parentheses--;
      if (operator === "\n") { for (const heredoc of this.#heredocs.splice(0)) this.#heredocBody(heredoc); }
      level.atCommand = true;
      level.afterLauncher = false;
      level.earlier = [];
    }
  }

  #heredocBody(heredoc: Heredoc): void {
    const start = this.#at;
    while (this.#at < this.#text.length) {
      const lineStart = this.#at;
      if (this.#take(/[^\n]*\n?/y)!.replace(/^\t+|\n$/g, "") === heredoc.delimiter) return;
      this.#at = lineStart;
      while (this.#at < this.#text.length && !this.#take(/\n/y)) {
        if (heredoc.expands && (this.#take(/\\[^\0]/y) || this.#expansion())) continue;
        if (this.#text[this.#at++] === SLOT) this.#addSlot("heredoc", { heredoc, readBy: heredoc.readBy });
      }
    }
    this.unclosed ??= { delimiter: heredoc.delimiter, start };
  }

  #wordPart(level: Level): void {
    level.wordStarted = true;
    if (this.#expansion()) {
      level.wordIsPlain = false;
      level.pieces.push("$");
      return;
    }
    const character = this.#text[this.#at++]!;
    if (character === SLOT) level.pieces.push(this.#addSlot("bare"));
    else if (character === "'" || character === '"') this.#quoted(level, character);
    else if (character === "\\") level.pieces.push(this.#take(/[^\0]/y) ?? "\\");
    else {
      if (/[*?[\]{}~!$]/.test(character)) this.isSimple = level.wordIsPlain = false;
      level.pieces.push(character);
    }
  }

  #quoted(level: Level, quote: string): void {
    const isDouble = quote === '"';
    while (this.#text[this.#at] !== quote) {
      if (this.#at >= this.#text.length) throw new FlowError(`the command has a ${quote} that is never closed`);
      if (isDouble && this.#take(/\\\n/y)) continue;
      if (isDouble && this.#expansion()) {
        level.wordIsPlain = false;
        level.pieces.push("$");
        continue;
      }
      const character = (isDouble && this.#take(/\\[$`"\\]/y)?.[1]) || this.#text[this.#at++]!;
      level.pieces.push(character === SLOT ? this.#addSlot(isDouble ? "double" : "single") : character);
    }
    this.#at++;
  }

  /** Passes over a `$…` or a pair of backticks, if one starts here. */
  #expansion(): boolean {
    const opening = this.#take(/`|\$(?:\(\(|\(|\{|\w+|[$@*#?!-])/y);
    if (opening === undefined) return false;
    this.isSimple = false;
    if (opening === "$(") this.commands(true);
    if (opening === "`") this.#refuseSlots(this.#take(/(?:\\.|[^`])*`?/sy)!, "backticks", "Write $(…) instead.");
    if (opening === "${") {
      const inside = this.#balanced("{", "}", 1);
      this.#refuseSlots(inside, "a shell's ${…}", "Put it in a shell variable first.");
    }
    if (opening === "$((") {
      for (const character of this.#balanced("(", ")", 2)) if (character === SLOT) this.#addSlot("arithmetic");
    }
    return true;
  }

  #balanced(open: string, close: string, depth: number): string {
    const start = this.#at;
    while (depth > 0 && this.#at < this.#text.length) {
      if (this.#take(/\\[^\0]|"(?:\\.|[^"\\])*"/sy)) continue;
      const character = this.#text[this.#at++];
      depth += character === open ? 1 : character === close ? -1 : 0;
    }
    return this.#text.slice(start, this.#at);
  }

  #endWord(level: Level): void {
    if (!level.wordStarted) return;
    const pieces = joinText(level.pieces);
    const text = pieces.length === 1 && typeof pieces[0] === "string" ? pieces[0] : undefined;
    const isAssignment = typeof pieces[0] === "string" && /^\w+=/.test(pieces[0]);
    const isDescriptor = /^\d+$/.test(text ?? "") && /[<>]/.test(this.#text[this.#at] ?? "");
    const isProgram = level.atCommand && !level.afterRedirect && !isAssignment && !isDescriptor;
    // A script that is all one value is meant as syntax.
    const readBy = pieces.length > 1 && !level.afterRedirect ? readerOfWord(level.earlier) : undefined;
    pieces.forEach((piece, position) => {
      if (typeof piece !== "number") return;
      this.slots[piece]!.glued = pieces.length > 1;
      this.slots[piece]!.isPrefix = typeof pieces[position + 1] === "number";
      this.slots[piece]!.readBy = readBy;
      this.slots[piece]!.isProgram = position === 0 && (isProgram || level.afterLauncher);
    });
    if (level.atCommand && isAssignment) this.isSimple = false;
    if (isProgram) this.#program(level, pieces, text);
    this.words.push(pieces);
    if (!level.afterRedirect && !isDescriptor) level.earlier.push(text ?? "");
    Object.assign(level, { pieces: [], wordStarted: false, wordIsPlain: true, afterRedirect: false });
  }

  #program(level: Level, pieces: Pieces, name = ""): void {
    if (name === "case") level.openCases++;
    if (name === "esac") level.openCases--;
    level.atCommand = OPENERS.has(name);
    level.afterLauncher = LAUNCHERS.has(name);
    if (RESERVED.has(name) || BUILTINS.has(name)) this.isSimple = false;
    else if (level.wordIsPlain && (this.#commands === 0 || /^[^/]+$/.test(name))) this.programs.push(pieces);
    this.#commands++;
  }
}

function joinText(pieces: Pieces): Pieces {
  const joined: (string | number)[] = [];
  for (const piece of pieces) {
    const last = joined.at(-1);
    if (typeof piece === "string" && typeof last === "string") joined[joined.length - 1] = last + piece;
    else joined.push(piece);
  }
  return joined;
}

/** A template's text as typed: only the two escapes that JavaScript forces are undone. */
export function asTyped(raw: string): string {
  return raw.replace(/\\(\$\{|`|\\)/g, (escape, escaped) => escaped === "\\" ? escape : escaped);
}

/** sh would not see a delimiter that is indented with the code around it, so the whole here-document is moved left. */
function withoutIndent(text: string, { delimiter, start }: { delimiter: string; start: number }): string {
  const lines = text.slice(start).split("\n");
  const end = lines.findIndex((line) => line.trimStart() === delimiter);
  if (end < 0) return text;
  const indent = new RegExp(`^[ \t]{0,${lines[end]!.length - delimiter.length}}`);
  return text.slice(0, start) + lines.map((line, at) => at <= end ? line.replace(indent, "") : line).join("\n");
}

export function parseTemplate(parts: readonly string[]): Template {
  if (parts.some((part) => part.includes(SLOT))) throw new FlowError("a command cannot hold a NUL character");
  // A space at the end stays if a backslash makes it part of a word.
  const text = parts.join(SLOT).replace(/^[ \t\n]+|(?<!\\)[ \t\n]+$/g, "");
  if (text === "") throw new FlowError("the command is empty");
  const scanner = new Scanner(text);
  scanner.commands(false);
  const moved = scanner.unclosed ? withoutIndent(text, scanner.unclosed) : text;
  if (moved !== text) return parseTemplate(moved.split(SLOT));
  const { slots, programs, hasPipe } = scanner;
  // Inside single quotes too: `sh -c 'echo $NAME'` reads the variable all the same.
  const variables = [...new Set(Array.from(text.matchAll(/\$\{?#?([A-Za-z_]\w*)/g), (match) => match[1]!))];
  const argv = scanner.isSimple ? scanner.words : undefined;
  return { texts: text.split(SLOT), slots, argv, programs, variables, hasPipe };
}
