// Programs that read nothing but the files that their arguments name.

const UTILITY = /^(?:cat|chmod|cmp|cp|head|install|ln|mkdir|mv|rm|tail|touch) /;
/** Options that make one enter folders, or start another program. */
const REACHES_FURTHER = / '?-(?:[a-zA-Z]*[rRa]|-recursive|-archive|-strip)/;

/** For the text of a command that needs no shell. */
export function isPlainUtility(command: string): boolean {
  return UTILITY.test(command) && !REACHES_FURTHER.test(command);
}
