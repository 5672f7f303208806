import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import * as fc from "fast-check";
import { murmurHash, rapidHash } from "../lib/ninja/command_hash.ts";
import { parseDyndep } from "../lib/ninja/dyndep.ts";
import { variableOf } from "../lib/ninja/manifest.ts";
import { parseManifest } from "../lib/ninja/parser.ts";
import { FlowError } from "../lib/util/errors.ts";
import { includes, test } from "./support/project.ts";

/** More with FLOW_FUZZ_RUNS, and then from a new seed. */
const RUNS = Number(Deno.env.get("FLOW_FUZZ_RUNS"));
const runs = (count) => RUNS ? { numRuns: RUNS } : { numRuns: count, seed: 16 };

function parse(text, others = {}) {
  return parseManifest("build.ninja", (path) => {
    const found = path === "build.ninja" ? text : Object.hasOwn(others, path) ? others[path] : undefined;
    if (found === undefined) throw new Error("No such file");
    return found;
  });
}

function commandsOf(text, others) {
  return parse(text, others).edges.map((edge) => variableOf(edge, "command"));
}

const RULE = "rule r\n  command = c $in $out\n";

const EVERYTHING = `# A comment, with a $ sign.
ninja_required_version = 1.11
v = top
w = $v-\${v}.$$ $
    continued$:$ x
pool two
  depth = 2
rule show
  # Inside a rule.
  command = echo $v $w $late $in > $out $description
  description = of $out
include included.ninja
subninja sub.ninja
build a$ b | a2: show ./x//y/../z it's | hidden || first |@ check
  v = $v+edge
  w = $v
  pool = two
build $dir/b: show
  dir = d
build hidden first check x/z it's: phony
late = bound
default a$ b
`;
const OTHERS = {
  "included.ninja": "v = changed\r\nbuild c: show\r\n",
  "sub.ninja": "v = own\nrule show\n  command = inner $v $late\nbuild s: show\n",
};

test("variables, scopes and escapes give the commands that ninja gives", async (p) => {
  p.write({ "build.ninja": EVERYTHING, ...OTHERS });
  const { edges } = parse(EVERYTHING, OTHERS);
  for (const edge of edges.filter(({ rule }) => rule.name !== "phony")) {
    assertEquals(`${variableOf(edge, "command")}\n`, await p.shell(`ninja -t commands -s '${edge.outputs[0]}'`));
  }
  const { outputs, inputs, orderOnly, validations } = edges[2];
  assertEquals([outputs, inputs, orderOnly, validations], [["a b", "a2"], ["x/z", "it's", "hidden"], ["first"], [
    "check",
  ]]);
}, { needs: ["ninja"] });

Deno.test("a malformed file gets its name, line and cause", () => {
  for (
    const [text, ...parts] of [
      [`${RULE}build a: rr\n`, "build.ninja:3:", "no rule is named rr", "Did you mean r?"],
      [`${RULE}build a r\n`, ":3:", 'expected ":"'],
      [`${RULE}build : r\n`, ":3:", "expected an output"],
      [`${RULE}build a: r b`, ":3:", "the end of the file"],
      [`${RULE}build a: r $\n  b $\n  c : d\n`, ":5:", "expected the end of the line"],
      [`${RULE}build $nothing: r\n`, ":3:", "$nothing has no value"],
      [`${RULE}build a: r\nbuild ./a: r\n`, ":4:", "already an output at build.ninja:3"],
      [`${RULE}build a: r\n  pool = lost\n`, ":3:", "no pool is named lost"],
      [`${RULE}build a: r\n  dyndep = a.dd\n`, ":3:", "a.dd is not an input"],
      [`${RULE}build a: r\n  deps = msvc\n`, ":3:", "deps = msvc is not supported"],
      [`${RULE}  deps = msvc\n`, ":3:", "deps = msvc is not supported"],
      [`${RULE}  depfil = x\n`, ":3:", "Did you mean depfile?"],
      [`${RULE}  rspfile = x\n`, ":1:", "rspfile_content"],
      [`${RULE}\n  restat = 1\n`, ":4:", "indented"],
      [`${RULE}${RULE}`, ":3:", "a rule named r already"],
      ["rule r\n\tcommand = x\n", ":2:", "tab"],
      ["rule r\n", ":1:", "no command"],
      ["rule r\n  command = $description\n  description = $command\nbuild a: r\n", ":1:", "refer to each other"],
      ["\nv = $(pwd)\n", ":2:", "Write $$"],
      ["v = a\0b\n", ":1:", "NUL"],
      ["v = \uFFFD\n", ":1:", "not UTF-8"],
      ["pool p\n", ":1:", "no depth"],
      ["pool p\n  depth = -1\n", ":2:", "whole number"],
      ["default a\n", ":1:", "default target a"],
      ["ninja_required_version = 2.0\n", ":1:", "2.0 is not supported"],
      ["\ninclude lost\n", ":2:", "lost cannot be read"],
      ["subninja bad\n", "bad:2:", 'expected "="'],
    ]
  ) includes(assertThrows(() => commandsOf(text, { bad: "\nword\n" }), FlowError, undefined, text).message, ...parts);
});

Deno.test("circles of includes, and size and depth past a limit, are refused", () => {
  const chain = (count, line) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`f${i}`, line(i + 1)]));
  for (
    const [text, others, part] of [
      [
        "include a\n",
        { a: "subninja ./build.ninja\n" },
        "a:1: files include each other: build.ninja → a → build.ninja",
      ],
      ["include f0\n", chain(200, (i) => `include f${i}\n`), "at most 100 deep"],
      ["include f0\n", { ...chain(60, (i) => `include f${i}\n`.repeat(2)), f60: "" }, "at most 100000 files"],
      [`v = x\n${"v = $v$v\n".repeat(60)}`, {}, "build.ninja:26: a value can be at most 16 MiB"],
      [`v = x\n${"v = $v$v\n".repeat(20)}build $v: phony\n`, {}, "a path can be at most"],
    ]
  ) assertThrows(() => parse(text, others), FlowError, part);
});

test("a file that is too large, or has no end, is refused unread", async (p) => {
  await p.shell("truncate -s 300M huge.ninja; mkfifo endless; echo 'include endless' > build.ninja");
  await p.refuses("run -f huge.ninja", "at most 256 MiB");
  await p.refuses("run", "build.ninja:1:", "not a plain file");
});

const PIECES = [
  ..." $:|@=#{}\n\t\r\0é/.",
  "$\n",
  "||",
  "|@",
  "  ",
  "build ",
  "rule ",
  "pool ",
  "default ",
  "$v",
  "phony",
];

/** A right file after a few slips. */
function damaged(text) {
  const slip = fc.tuple(fc.nat(text.length), fc.nat(6), fc.constantFrom("", ...PIECES));
  return fc.array(slip, { minLength: 1, maxLength: 3 }).map((slips) =>
    slips.reduce((now, [at, cut, piece]) => now.slice(0, at) + piece + now.slice(at + cut), text)
  );
}

function outcomeOf(read) {
  try {
    return read();
  } catch (error) {
    assert(error instanceof FlowError, error.stack);
    assertMatch(error.message, /^[\w.]+:\d+: ./);
  }
}

Deno.test("whatever a file holds, it is read or refused with its line", async () => {
  const noise = fc.array(fc.constantFrom(...PIECES, "a")).map((pieces) => pieces.join(""));
  const dyndep = "ninja_dyndep_version = 1\nbuild a | b: dyndep | c$ d\n  restat = 1\nbuild e: dyndep\n";
  await fc.assert(
    fc.property(fc.oneof(damaged(EVERYTHING), noise), fc.oneof(damaged(dyndep), noise), (manifest, added) => {
      outcomeOf(() => commandsOf(manifest, OTHERS));
      outcomeOf(() => parseDyndep("a.dd", added));
    }),
    runs(3000),
  );
});

test("a damaged file that ninja reads gives the same commands", async (p) => {
  p.write(OTHERS);
  await fc.assert(
    fc.property(damaged(EVERYTHING), (text) => {
      p.write({ "build.ninja": text });
      const { success, stdout } = new Deno.Command("ninja", { args: ["-t", "compdb"], cwd: p.dir }).outputSync();
      // ninja stops reading at a NUL, takes any word for a number, and before 1.12 loses the path "/".
      fc.pre(success && !/\0|[ :|]\/[ :|\n]/.test(text) && /depth = 2\n/.test(text) && /version = 1\.11\n/.test(text));
      const theirs = JSON.parse(new TextDecoder().decode(stdout)).map(({ command }) => command).filter(Boolean);
      const ours = commandsOf(text, OTHERS);
      assertEquals(theirs.filter((command) => !ours.includes(command)), []);
    }),
    runs(100),
  );
}, { needs: ["ninja"] });

Deno.test("commands are hashed as ninja's log has them", () => {
  // From the logs of ninja 1.11.1 and 1.13.2, for the command ":" padded with spaces and x to each length.
  const hashes = (length) => {
    const bytes = new TextEncoder().encode(": ".padEnd(length, "x").slice(0, length));
    return `${length} ${murmurHash(bytes).toString(16)} ${rapidHash(bytes).toString(16)}`;
  };
  assertEquals([1, 3, 7, 8, 16, 17, 40, 48, 49, 96, 130].map(hashes), [
    "1 2e49d2477c6737f0 a2da22321247804b",
    "3 5f0c5062bfb4c432 ef179f5022af3256",
    "7 742dd8ec9ca3567e d7bfc98f91a1325a",
    "8 73f3edbccee18f81 efb2fb3cfc8e9b29",
    "16 7a7bff6a65c79c72 1adf3511cf1c5f0",
    "17 c27c18a793a3beeb ea3f94959f308173",
    "40 a1508015b9828614 f3d580fedf1a156",
    "48 a14ee536e419ca0 ac47a0b426a9532c",
    "49 7c658eeb70631181 44b98dde82d024f2",
    "96 55d799403262abcc a6664f7ac5064088",
    "130 750d10909b506c72 590edf4f290012ee",
  ]);
});
