// How C is compiled, for every folder.
import { depfile, input, output, sh, words } from "flow";

export const cc = words("CC", "cc");
const cflags = words("CFLAGS", "-O2 -g");

export function compile(src: string, ...flags: string[]) {
  return sh`${cc} ${cflags} ${flags} -MMD -MF ${depfile(`out/${src}.d`)} -c ${input(src)} -o ${output(`out/${src}.o`)}`;
}
