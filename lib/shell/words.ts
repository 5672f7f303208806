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
