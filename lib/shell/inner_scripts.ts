// Tells where a command hands text to a second shell, which flow's quoting does not reach.

const SHELL = /^(?:.*\/)?((?:ba|da|k|z|a|fi)?sh|su)$/;
const SSH_OPTION_WITH_VALUE = /^-\w*[BbcDEeFIiJLlmOopQRSWw]$/;

function isPastSshHost(earlier: readonly string[]): boolean {
  const start = earlier.indexOf("ssh");
  return start >= 0 &&
    earlier.some((word, at) => at > start && word[0] !== "-" && !SSH_OPTION_WITH_VALUE.test(earlier[at - 1]!));
}

/** The program that will run the word after `earlier` as a script, if any. */
export function readerOfWord(earlier: readonly string[]): string | undefined {
  if (earlier[0] === "eval") return "eval";
  if (isPastSshHost(earlier)) return "ssh";
  const start = earlier.findLastIndex((word) => SHELL.test(word));
  if (start < 0) return undefined;
  const flag = earlier.findIndex((word, at) => at > start && /^-[a-z]*c[a-z]*$/.test(word));
  const isOption = (word: string) => word[0] === "-" || word === "pipefail";
  return flag >= 0 && earlier.slice(flag).every(isOption) ? SHELL.exec(earlier[start]!)![1] : undefined;
}

/** The program that will run the standard input of a command with these words as a script, if any. */
export function readerOfInput(words: readonly string[]): string | undefined {
  const last = words.findLast((word) => word[0] !== "-") ?? "";
  return SHELL.exec(last)?.[1] ?? (isPastSshHost(words) && !isPastSshHost(words.slice(0, -1)) ? "ssh" : undefined);
}
