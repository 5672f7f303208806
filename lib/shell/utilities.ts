// Programs that read nothing but the files that their arguments name.

const UTILITY = /^(?:cat|chmod|cmp|cp|head|install|ln|mkdir|mv|rm|tail|touch) /;
/** Options that make one enter folders, or start another program. */
const REACHES_FURTHER = / '?-(?:[a-zA-Z]*[rRa]|-recursive|-archive|-strip)/;

/** Words in which the shell expands nothing, and then at most a file for the output. */
const PLAIN_WORDS = /^(?:[\w@%+=:,./ -]|'[^']*'|\\')*(?:>(?:[\w@%+=:,./ -]|'[^']*'|\\')+)?$/;

/** `needsShell` is false where the command is known to be one program and its arguments. */
export function isPlainUtility(command: string, needsShell: boolean): boolean {
  return UTILITY.test(command) && !REACHES_FURTHER.test(command) && (!needsShell || PLAIN_WORDS.test(command));
}
