import { assert, assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { parseDepfile } from "../lib/decide/depfile.ts";
import { checkSlot, renderArgv, renderScript } from "../lib/shell/render.ts";
import { parseTemplate } from "../lib/shell/template.ts";
import { test } from "./support/project.ts";

const SEEDED = { seed: 20260101, numRuns: 400 };
const textOf = (units, minLength = 0) => fc.string({ unit: fc.constantFrom(...units), minLength, maxLength: 8 });
const NASTY = [..." \t\n'\"`$\\*?[]{}()<>|&;#~!=-%aZ0é日", "$(id)", "${HOME}", "if", "\r"];

function output(program, args) {
  const { stdout, stderr } = new Deno.Command(program, { args, env: { V: "v" } }).outputSync();
  return new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);
}

/** Text before and after a value, and what the shell is to make of that text. */
const PLACES = [
  ["", "", "", ""],
  ["-I", "", "-I", ""],
  ["", "/x", "", "/x"],
  ["'a ", " b'", "a ", " b"],
  ['"a ', ' b"', "a ", " b"],
  ['"', '"', "", ""],
  ["'", "'", "", ""],
  ['"$V', '"', "v", ""],
  ["$V", "", "v", ""],
  ["\\ ", "", " ", ""],
  ['"\\', '"', "\\", ""],
  ['"$', '"', "$", ""],
  ["~", "", "~", ""],
  ["a=", "", "a=", ""],
  ['"$(printf %s ', '.)"', "", "."],
  ["$((1+1))", "", "2", ""],
];

for (const shell of ["/bin/sh", "bash"]) {
  test(`${shell} reads every value as the text that it is`, () => {
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.constantFrom(...PLACES), textOf(NASTY, 1)), { minLength: 1, maxLength: 4 }),
        (words) => {
          const parts = ["printf '[%s]'"];
          for (const [[before, after]] of words) parts.splice(-1, 1, `${parts.at(-1)} ${before}`, after);
          const [template, filling] = [parseTemplate(parts), words.map(([, value]) => [value])];
          filling.forEach((value, slot) => checkSlot(template, slot, value));
          const expected = words.map(([[, , start, end], value]) => `[${start}${value}${end}]`).join("");
          assertEquals(output(shell, ["-ec", renderScript(template, filling)]), expected);
        },
      ),
      SEEDED,
    );
  }, { needs: [shell] });
}

test("a command that starts directly gets the arguments that sh would give it", () => {
  let direct = 0;
  const text = textOf([..."ab  \t=:,%+-/.é^@#~*$;", "'a b'", '"x\'y"', "\\ ", "\\a", '"\\a\\\\"', "''", "\\\n", "\n"]);
  fc.assert(
    fc.property(text, textOf(NASTY, 1), text, (before, value, after) => {
      const template = parseTemplate([`env printf '[%s]' ${before}`, after]);
      const argv = renderArgv(template, [[value]]);
      if (!argv) return;
      direct++;
      assertEquals(output(argv[0], argv.slice(1)), output("/bin/sh", ["-ec", renderScript(template, [[value]])]));
    }),
    { ...SEEDED, numRuns: 800 },
  );
  assert(direct > 100, `only ${direct} commands started directly`);
});

const headerName = textOf([..."ab  #$:é()[]'%=;", "\\x", "\\ "], 1).map((name) => `h${name}.h`);

test("the depfile parser undoes what a compiler escapes, in any layout", () => {
  const escape = (name) => name.replace(/(\\*) /g, "$1$1\\ ").replaceAll("#", "\\#").replaceAll("$", "$$$$");
  const gaps = fc.constantFrom(" ", "  ", " \\\n ", "\t");
  fc.assert(
    fc.property(fc.uniqueArray(headerName), gaps, fc.boolean(), fc.boolean(), (names, gap, hasPhony, isCrlf) => {
      const text = `out/a\\ b.o:${names.map((name) => gap + escape(name)).join("")}\n${
        hasPhony ? names.map((name) => `\n${escape(name)}:\n`).join("") : ""
      }`;
      assertEquals(parseDepfile(isCrlf ? text.replaceAll("\n", "\r\n") : text), names);
    }),
    SEEDED,
  );
});

test("the depfile parser reads back the names that the real compiler has included", async (p) => {
  const names = [...new Set(await fc.sample(headerName, { seed: SEEDED.seed, numRuns: 150 }))];
  p.write({
    ...Object.fromEntries(names.map((name) => [name, ""])),
    "a.c": names.map((name) => `#include "${name}"\n`).join(""),
  });
  assertEquals(parseDepfile(await p.shell("cc -MM -MP a.c")), ["a.c", ...names]);
}, { needs: ["cc"] });
