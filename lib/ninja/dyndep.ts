// Reads a dyndep file, in which a build tells of inputs and outputs that its generator could not know.
import { NONE } from "../util/collections.ts";
import type { Place } from "../util/places.ts";
import { faultAt, Lexer, type Phrase } from "./lexer.ts";
import { Bindings, expand } from "./manifest.ts";
import { pathOf } from "./parser.ts";

/** What is added to the edge that makes `output`. */
export interface Addition {
  readonly place: Place;
  readonly output: string;
  readonly outputs: readonly string[];
  readonly inputs: readonly string[];
  readonly restat: boolean;
}

export function parseDyndep(file: string, text: string): Addition[] {
  const lexer = new Lexer(file, text);
  const assigned = () => expand(lexer.assigned(), () => "", lexer.place);
  const hasStatement = lexer.nextStatement();
  const start = lexer.place;
  if (!hasStatement || lexer.name("a variable") !== "ninja_dyndep_version" || !/^1(\.0)?(\D|$)/.test(assigned())) {
    throw faultAt(start, "a dyndep file must start with ninja_dyndep_version = 1");
  }
  const [additions, nothing]: [Addition[], Bindings] = [[], new Bindings()];
  while (lexer.nextStatement()) {
    const { place } = lexer;
    const misshapen = () => faultAt(place, "expected: build OUTPUT | MORE_OUTPUTS: dyndep | MORE_INPUTS");
    const spell = (paths: Phrase[]) => paths.map((path) => pathOf(path, nothing, place));
    const more = () => lexer.take("|") ? spell(lexer.paths()) : NONE;
    if (lexer.name("build") !== "build") throw misshapen();
    const [named, outputs] = [spell(lexer.paths()), more()];
    if (named.length !== 1 || !lexer.take(":") || lexer.name("dyndep") !== "dyndep") throw misshapen();
    const inputs = more();
    lexer.endLine();
    let restat = false;
    if (lexer.nextBinding()) {
      if (lexer.name("restat") !== "restat") throw faultAt(lexer.place, "a dyndep file can set only restat");
      restat = assigned() !== "";
    }
    additions.push({ place, output: named[0]!, outputs, inputs, restat });
  }
  return additions;
}
