// Reads a finished script back into words.
const TOKEN =
  /\\\n|(\d*[<>]+&?)|([;&|()\n])|([ \t]+)|'([^']*)'|"((?:\\.|[^"\\])*)"|\\(.)|\$\{(\w+)(?::?-([^}]*))?\}|\$(\w+)|\$\([^)]*\)|(.)/gs;

/**
 * The words of each simple command in a script, with variables filled in. It reads a script for tools that want an
 * argument list, and is not exact enough to run one: `$(…)` gives nothing. With `withInputs`, the file after a `<` is a word too.
 */
export function splitScript(
  script: string,
  variable: (name: string) => string | undefined,
  withInputs = false,
): string[][] {
  const commands: string[][] = [[]];
  let word: string | undefined;
  let isRedirected = false;
  const endWord = () => {
    if (word !== undefined && !isRedirected) commands.at(-1)!.push(word);
    if (word !== undefined) isRedirected = false;
    word = undefined;
  };
  for (
    const [, redirect, operator, space, single, double, escaped, braced, fallback, bare, other] of script.matchAll(
      TOKEN,
    )
  ) {
    if (redirect || operator || space) endWord();
    if (redirect) isRedirected = !(withInputs && /^\d*<$/.test(redirect));
    if (operator) commands.push([]);
    const quoted = double?.replace(/\\([$`"\\])|\$\{?(\w+)\}?/g, (_, kept, name) => kept ?? variable(name) ?? "");
    const text = single ?? quoted ?? escaped ?? other;
    if (text !== undefined) word = (word ?? "") + text;
    const name = braced ?? bare;
    for (const [at, part] of (name ? variable(name) ?? fallback ?? "" : "").split(/\s+/).entries()) {
      if (at > 0) endWord();
      if (part) word = (word ?? "") + part;
    }
  }
  endWord();
  return commands.filter((words) => words.length > 0);
}
