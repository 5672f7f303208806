// Its paths start in this folder, whether flow is run here or the buildfile above calls it.
import { glob, graph, output, sh } from "flow";
import { compile } from "../rules.ts";

export const build = graph(() => sh`ar rcs ${output("out/libsieve.a")} ${glob("*.c").map((src) => compile(src))}`);
