/**
 * The prerequisites in a Makefile fragment, as gcc and clang write it with `-MD`. They escape a space or `#` with a
 * backslash, doubling the backslashes before a space, and write `$` as `$$`. Any other backslash is part of the name.
 */
export function parseDepfile(text: string): string[] {
  const found = new Set<string>();
  const lines = text.replace(/^\uFEFF/, "").replaceAll("\r\n", "\n").replaceAll("\\\n", " ").split("\n");
  for (const line of lines) {
    let word = "";
    let pastColon = false;
    let isBlank = true;
    // A colon inside a name is not escaped. The one that ends the targets has a space after it, or is the last.
    const lastColon = line.lastIndexOf(":");
    const endWord = () => {
      if (word !== "") isBlank = false;
      if (word !== "" && word !== "|" && pastColon) found.add(word);
      word = "";
    };
    for (const { 0: token, index } of line.matchAll(/\\+[ \t]|\\[#:]|\$\$|[^\\$:# \t]+|[^]/g)) {
      if (token === "#" && word === "") break;
      if (token === " " || token === "\t") endWord();
      else if (/^\\+[ \t]$/.test(token)) {
        const backslashes = token.length - 1;
        word += "\\".repeat(backslashes >> 1);
        if (backslashes % 2) word += token.at(-1);
        else endWord();
      } else if (token === ":" && !pastColon && (index >= lastColon || /[ \t]/.test(line[index + 1]!))) {
        word = "";
        pastColon = true;
      } else word += /^(\\[#:]|\$\$)$/.test(token) ? token[1] : token;
    }
    endWord();
    if (!isBlank && !pastColon) {
      throw new Error(`expected "target: inputs" but found ${JSON.stringify(line.slice(0, 80))}`);
    }
  }
  return [...found];
}
