// The words that a shell treats in a way of their own, and how text becomes words.
import { FlowError } from "../util/errors.ts";

function setOf(words: string): ReadonlySet<string> {
  return new Set(words.split(" "));
}

/** Reserved words after which a command may follow. */
export const OPENERS = setOf("if then elif else while until do ! { time");

export const RESERVED = new Set([...OPENERS, ...setOf("fi done for in case esac } function select [[ ]] coproc")]);

/** What dash or bash runs itself. Some also exist as programs, which behave differently. */
export const BUILTINS = setOf(
  ". : [ alias bg bind break builtin caller cd chdir command compgen complete continue declare dirs disown echo " +
    "enable eval exec exit export false fc fg getopts hash help history jobs kill let local logout mapfile popd " +
    "printf pushd pwd read readarray readonly return set shift shopt source suspend test times trap true type " +
    "typeset ulimit umask unalias unset wait",
);

/** Commands that look one of their arguments up on PATH. */
export const LAUNCHERS = setOf(
  ". source exec command env time timeout nice nohup setsid stdbuf sudo doas xargs ionice taskset chrt flock " +
    "strace ltrace valgrind gdb lldb perf hyperfine ccache srun mpirun",
);

export function singleQuote(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** `text` as one shell word, quoted only where that is needed. */
export function quoteWord(text: string): string {
  const isPlain = /^[\w@%+:./-][\w@%+=:./-]*$/.test(text) && !/^\w+\+?=/.test(text) && !RESERVED.has(text);
  return isPlain ? text : singleQuote(text);
}

const WORD_PART = /([ \t\r\n]+)|\\\n|'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)|(['"])|(.)/gs;

/** Splits text as the shell splits words. Quotes and backslashes work, and nothing is expanded. */
export function splitWords(text: string, what: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (const [, space, single, double, escaped, unclosed, other] of text.matchAll(WORD_PART)) {
    if (unclosed) {
      throw new FlowError(`${what} has a ${unclosed} that is never closed\nWrite \\${unclosed} to keep it.`);
    }
    const part = single ?? double?.replace(/\\(?:\n|([$`"\\]))/g, "$1") ?? escaped ?? other;
    if (part !== undefined) word = (word ?? "") + part;
    if (space && word !== undefined) words.push(word);
    if (space) word = undefined;
  }
  return word === undefined ? words : [...words, word];
}

/** True of `-O2 -g`, but not of `-DCMAKE_C_FLAGS=-O2 -g`, which is one flag that holds others. */
export function isSeveralFlags(word: string): boolean {
  return word[0] === "-" && /^-(?!\S*=-)\S+\s+-\S/.test(word);
}
