// flow beside ninja itself: on generated graphs, and on what CMake and Meson write.
import { assertEquals } from "@std/assert";
import * as fc from "fast-check";
import { lacks, Project, test } from "./support/project.ts";

const RUNS = Number(Deno.env.get("FLOW_FUZZ_RUNS"));
const SOURCES = 3;

const picks = fc.array(fc.nat(), { maxLength: 2 });
const EDGE = fc.record({
  kind: fc.constantFrom("plain", "plain", "phony", "restat", "response", "header", "two"),
  explicit: picks,
  implicit: picks,
  orderOnly: picks,
  validation: fc.option(fc.nat(), { freq: 2 }),
  isDefault: fc.boolean(),
  name: fc.constantFrom("o", "d/o", "with$ space", "it's"),
});
const TURN = fc.record({ source: fc.nat(SOURCES), version: fc.nat(1), tool: fc.constantFrom("flow", "flow", "ninja") });

const RULES = `rule plain
  command = (echo $out $flag; cat $in $more /dev/null) | cksum > $out
rule restat
  command = (echo $flag; cat $in $more /dev/null) | cksum | cut -c1 > $out.new; cmp -s $out.new $out || cp $out.new $out; rm $out.new
  restat = 1
rule response
  command = cat $out.rsp $in $more | cksum > $out
  rspfile = $out.rsp
  rspfile_content = $flag $in_newline
rule header
  command = cat $in $more ../src/0 | cksum > $out; echo x: ../src/0 > $out.d
  depfile = $out.d
  deps = gcc
rule two
  command = (echo $flag; cat $in $more /dev/null) | cksum | tee $second > $out
`;

/** Each edge takes sources and earlier edges. It reads all that it takes, but for phony and order-only inputs. */
function manifestOf(edges, flag) {
  const known = Array.from({ length: SOURCES }, (_, at) => ({ path: `../src/${at}`, isFile: true }));
  const outputOf = (at) => `${edges[at].name}${at}`;
  const statements = edges.map(({ kind, explicit, implicit, orderOnly, validation, isDefault }, at) => {
    const [ins, more, first] = [explicit, implicit, orderOnly].map((list) => list.map((n) => known[n % known.length]));
    const files = (list) => list.filter(({ isFile }) => isFile);
    const paths = (list) => list.map(({ path }) => path).join(" ");
    const hidden = [...more, ...ins.filter(({ isFile }) => !isFile), ...kind === "phony" ? known.slice(0, 1) : []];
    known.push({ path: outputOf(at), isFile: kind !== "phony" });
    if (kind === "two") known.push({ path: `second${at}`, isFile: true });
    return `build ${outputOf(at)} | ${kind === "two" ? `second${at}` : ""}: ${kind} ${paths(files(ins))} | ${
      paths(hidden)
    } $
    || ${paths(first)} |@ ${validation === null ? "" : outputOf(validation % edges.length)}
  more = ${files(more).map(({ path }) => `"${path}"`).join(" ")}
  second = second${at}
${isDefault ? `default ${outputOf(at)}\n` : ""}`;
  });
  return `flag = ${flag}\n${RULES}${statements.join("")}`;
}

const CONTENTS = "find . -type f ! -path './.*' -exec cksum {} + | sort -k3";

test("on generated graphs, flow runs ninja's commands, and they take turns", async () => {
  const graphs = fc.array(EDGE, { minLength: 4, maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(graphs, fc.array(TURN, { minLength: 4, maxLength: 4 }), async (edges, turns) => {
      await using p = new Project();
      const declare = (flag) => p.write({ "build.ninja": manifestOf(edges, flag) });
      const fromNothing = () =>
        p.shell(`rm -rf ../clean; mkdir ../clean; cp build.ninja ../clean; cd ../clean; ninja >&2; ${CONTENTS}`);
      declare(0);
      for (let at = 0; at < SOURCES; at++) p.write({ [`../src/${at}`]: `${at} 0` });

      // `ninja -t commands` leaves validations out, and a dry run does not.
      const listed = await p.shell("ninja -t commands; NINJA_STATUS= ninja -nv | grep -v '^ninja:' || true");
      const { lines } = await p.run("-n");
      const ours = lines.map((line) => JSON.parse(line).command);
      assertEquals(new Set(ours), new Set(listed.split("\n").filter(Boolean)));
      assertEquals((await p.run()).having("ran").length, ours.length);

      for (const { source, version, tool } of turns) {
        if (source === SOURCES) declare(version);
        else p.write({ [`../src/${source}`]: `${source} ${version}` });
        if (tool === "ninja") await p.shell("ninja");
        else lacks((await p.run()).err, "warning");
        assertEquals(await p.shell(CONTENTS), await fromNothing());
      }
      assertEquals(p.has(".flowcache/saved"), false);
    }),
    RUNS ? { numRuns: RUNS, endOnFailure: true } : { numRuns: 6, seed: 16 },
  );
}, { needs: ["ninja"] });

const C_FILES = {
  "n.in": "#define N 3\n",
  "more.h": "#define MORE 0\n",
  "part.c": '#include "n.h"\nint part(void) { return N; }\n',
  "main.c": '#include "more.h"\nint part(void);\nint main(void) { return part() + MORE + EXTRA; }\n',
};

const GENERATORS = {
  cmake: {
    file: "CMakeLists.txt",
    configure: "ln -s . ../link; cmake -G Ninja -B $PWD/../link/build",
    text: `cmake_minimum_required(VERSION 3.16)
project(demo C)
file(GLOB parts CONFIGURE_DEPENDS part*.c)
add_custom_command(OUTPUT n.h COMMAND \${CMAKE_COMMAND} -E copy_if_different \${CMAKE_SOURCE_DIR}/n.in n.h DEPENDS n.in)
add_library(part SHARED \${parts} n.h)
target_include_directories(part PRIVATE \${CMAKE_BINARY_DIR})
set_target_properties(part PROPERTIES VERSION 2.1 SOVERSION 2)
add_executable(app main.c)
target_compile_definitions(app PRIVATE EXTRA=0)
target_link_libraries(app part)
`,
  },
  meson: {
    file: "meson.build",
    configure: "meson setup ../build",
    text: `project('demo', 'c')
n = custom_target('n', input: 'n.in', output: 'n.h', command: ['cp', '@INPUT@', '@OUTPUT@'])
part = shared_library('part', 'part.c', n, version: '2.1.0')
executable('app', 'main.c', link_with: part, c_args: '-DEXTRA=0')
`,
  },
};

for (const [tool, { file, configure, text }] of Object.entries(GENERATORS)) {
  test(`a ${tool} project is right after each edit, and is restored on the way back`, async (p) => {
    const status = async () => (await p.spawn(p.path("../build/app"), []).done).code;
    const build = async () => {
      const result = await p.run("-C ../build");
      lacks(result.err, "warning");
      return [await status(), result.having("ran").length > 0];
    };
    p.write({ ...C_FILES, [file]: text });
    await p.shell(configure);
    assertEquals([await build(), await build()], [[3, true], [3, false]]);
    lacks(await p.shell("ninja -C ../build"), /Compiling|Building|Linking|Generating/);
    for (
      const [name, from, to, expected] of [["n.in", "3", "4", 4], ["more.h", "0", "10", 13], [file, "=0", "=20", 23]]
    ) {
      p.edit(name, from, to);
      assertEquals(await build(), [expected, true]);
      p.edit(name, to, from);
      assertEquals(await build(), [3, false]);
    }
    if (tool === "cmake") {
      await build();
      p.write({ "part2.c": "int another;\n" });
      assertEquals(await build(), [3, true]);
    }
    await p.flow("run -C ../build clean");
    assertEquals([p.has("../build/app"), await build()], [false, [3, false]]);
  }, { needs: [tool, "ninja"] });
}
