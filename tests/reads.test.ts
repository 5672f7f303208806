// Steps that declare only their outputs: what counts as read, and what must not.
import { assert, assertEquals } from "@std/assert";
import { includes, lacks, Project, ROOT, test, ts, until } from "./support/project.ts";

const OFF = { env: { FLOW_OBSERVE: "off" } };

/** A project whose one step is this script. */
function job(p, script, files = {}, rest = '.outputs("out")') {
  p.build(ts`sh‹sh job.sh›${rest}.alias("it");`, { "job.sh": script, ...files });
}

/** Each change makes the step run once, and then it is fresh. */
async function follows(p, changes, options) {
  for (const change of [{}, ...changes]) {
    typeof change === "string" ? await p.shell(change) : p.write(change);
    lacks((await p.runs(["it"], "", options)).all, "warn");
    assertEquals((await p.run("", options)).having("fresh"), ["it"], `after ${JSON.stringify(change)}`);
  }
}

async function ignores(p, change, options) {
  typeof change === "string" ? await p.shell(change) : p.write(change);
  assertEquals((await p.run("", options)).having("fresh"), ["it"], (await p.flow("why", options)).out);
}

test("unobserved, the files that a command's words name are inputs, unless it writes them", async (p) => {
  p.build(
    ts`sh‹(cat < b; echo $(cat c) --file=d; cd sub && cat a) | tee log > #{output("out")}›.alias("it");`,
    { "sub/a": "", b: "", c: "", d: "", other: "" },
  );
  await follows(p, [{ "sub/a": "1" }, { b: "1" }, { c: "1" }, { d: "1" }], OFF);
  await ignores(p, { other: "1", log: "" }, OFF);
});

test("unobserved, an edit to a named file during the run is not missed", async (p) => {
  p.build(ts`sh‹sh job.sh›.outputs("out").alias("it");`, { "job.sh": "echo 1 > out; until test -e go; do :; done" });
  const running = p.start("run", OFF);
  await until(() => p.has("out"));
  await p.shell("echo 'echo 2 > out' > new; mv new job.sh; touch go");
  includes((await running.done).err, "job.sh changed while");
  await p.runs(["it"], "", OFF);
});

test("unobserved, a script counts with its package.json, its files, its tools and the lock file", async (p) => {
  p.build(ts`sh‹npm run -s build›.outputs("out").alias("it");`, {
    "package.json": JSON.stringify({ scripts: { build: "tool && sh gen.sh" } }),
    "package-lock.json": "{}",
    "gen.sh": "touch out",
    "node_modules/tool/package.json": "{}",
    "node_modules/tool/bin/tool": "#!/bin/sh\n",
  });
  await p.shell("mkdir node_modules/.bin; ln -s ../tool/bin/tool node_modules/.bin");
  const files = ["package.json", "package-lock.json", "gen.sh", "node_modules/tool/package.json"];
  await follows(p, files.map((file) => `echo >> ${file}`), OFF);
}, { needs: ["npm"] });

test("a read, a missing file, a listing, a link out of the root and a program all count", async (p) => {
  const script = "test -e local || cat a > out; ls d; cat link/x; PATH=$PWD/../bin:$PATH tool; touch out";
  job(p, script, { a: "", "d/1": "", "../far/x": "", "../far/y": "", "../bin/tool": "#!/bin/sh\n" });
  await p.shell("ln -s ../far link");
  await follows(p, [{ a: "1" }, { local: "" }, { "d/2": "" }, { "../far/x": "1" }, "echo >> ../bin/tool"]);
  await ignores(p, { "d/1": "edited", "../far/y": "1", a: "no longer read" });
  includes((await p.flow("why")).out, "  observed\n", "listed: d");
  p.write({ "d/3": "" });
  includes((await p.flow("why")).out, "the folder d (which it listed) holds other files");
  includes((await p.flow("describe")).out, /read: .*link\/x/, "listed: d", /programs: .*bin\/tool/);
});

test("litter is no input, unless a pattern names it", async (p) => {
  job(
    p,
    "cat src/* src/*/* src/.[a-z]* > out 2>&1 || :",
    { "src/a.c": "" },
    '.outputs("out").inputs("src/*.c", "!src/x")',
  );
  await follows(p, []);
  await p.shell("ln -s nowhere 'src/.#a.c'");
  const litter = ["a.c~", ".a.c.swp", ".DS_Store", "__pycache__/a.pyc", "cache/CACHEDIR.TAG", "x"];
  await ignores(p, Object.fromEntries(litter.map((name) => [`src/${name}`, ""])));
  p.edit("buildfile.ts", '"!src/x"', '"src/*~"');
  await follows(p, [{ "src/a.c~": "1" }]);
});

test("steps that list their folder and write beside their sources cost no hits", async (p) => {
  const setUp = (project) =>
    project.build(
      ts`for (const n of ["a", "b", "c"]) sh‹ls > /dev/null; cat #{n}.in > #{n}.tmp; mkdir -p junk/#{n}; cp #{n}.tmp #{output(n + ".out")}›.alias(n);`,
      { "a.in": "1", "b.in": "", "c.in": "" },
    );
  const shared = `-j3 --remote-cache file:${p.home}/shared`;
  setUp(p);
  lacks((await p.runs(["a", "b", "c"], shared)).all, "warn");
  await p.runs([]);
  p.write({ "a.in": "2" });
  await p.runs(["a"], shared);
  p.write({ "a.in": "1" });
  assertEquals((await p.runs([])).having("restored"), ["a"]);
  await using other = new Project();
  setUp(other);
  assertEquals((await other.run(shared)).having("restored"), ["a", "b", "c"]);
});

test("a walk through the project does not come to depend on what other steps make", async (p) => {
  p.build(
    ts`sh‹sh make.sh›.outputs("dist/").alias("make"); sh‹find . -name '*.test' > /dev/null; touch #{output("tested")}›.alias("it");`,
    { "make.sh": "touch dist/a", "src/a.test": "" },
  );
  await p.run("-j1");
  p.write({ "make.sh": "touch dist/b" });
  await p.runs(["make"], "-j1");
  p.write({ "src/b.test": "" });
  await p.runs(["it"]);
});

for (const [how, script] of Object.entries({ fails: "cat parts/a", "finds nothing": "cat parts/* || :" })) {
  test(`a step that ${how} for want of another's output runs again after it`, async (p) => {
    p.build(
      ts`sh‹sh job.sh›.outputs("out").alias("it"); for (const n of param("parts", "a")) sh‹cp in #{output("parts/" + n)}›.alias(n);`,
      { "job.sh": `(${script}) > out`, in: "1" },
    );
    includes((await p.flow("run -j1")).err, "an output of build:a, with no edge", 'Add .inputs("parts/a")');
    assertEquals(p.read("out"), "1");
    p.write({ in: "2" });
    await p.run("-j1 parts=ab");
    assertEquals(p.read("out"), how === "fails" ? "2" : "22");
    await p.runs([], "parts=ab");
  });
}

test("a step that reads all files of a kind takes new generated ones too", async (p) => {
  p.build(
    ts`sh‹sh job.sh›.outputs("out").alias("it"); if (param("more", false)) sh‹echo b > #{output("src/b.c")}›;`,
    { "job.sh": "cat src/*.c > out", "src/a.c": "a" },
  );
  await p.run("-j1");
  await p.run("-j1 more=true");
  assertEquals(p.read("out"), "ab\n");
});

/** As `tsc -b` does, it writes only what has changed by its account. */
function compiler(state) {
  return `touch ${state}; for f in src/*; do grep -qxF "$(cksum $f)" ${state} || cp $f dist/; done; cksum src/* > ${state}`;
}
const SOURCES = { "src/a": "a", "src/b": "b" };

test("a tool whose state makes it skip outputs fails with the line to add, and its state stays", async (p) => {
  job(p, compiler("state"), SOURCES, '.outputs("dist/")');
  await follows(p, []);
  p.write({ "src/a": "2" });
  for (let round = 0; round < 2; round++) {
    includes((await p.flow("run", { code: 1 })).err, "keeps state in state", 'Add .outputs("state")');
  }
  assert(p.has("state"));
  p.edit("buildfile.ts", '"dist/"', '"dist/", "state"');
  await follows(p, [{ "src/b": "2" }]);
  assertEquals(p.list("dist"), ["a", "b"]);
});

test("state that is only looked at does not fail a step whose source has gone", async (p) => {
  const script = "for f in src/*; do n=${f#src/}; test $n.o -nt $f || cp $f $n.o; cp $n.o dist/$n.bin; done";
  job(p, script, SOURCES, '.outputs("dist/")');
  await follows(p, [{ "src/a": "2" }, "rm src/b"]);
  assertEquals(p.list("dist"), ["a.bin"]);
});

test("state from before flow is never trusted with an empty folder", async (p) => {
  job(p, compiler("state"), SOURCES, '.outputs("dist/")');
  await p.shell("mkdir dist; sh job.sh; rm -r dist; echo 2 > src/a");
  for (let round = 0; round < 2; round++) includes((await p.flow("run", { code: 1 })).err, "may keep state there");
});

test("a step that formats its sources and then builds is not taken for one with state", async (p) => {
  job(p, "sed -i s/a/b/ src/* main; cat src/* main > dist/main", { ...SOURCES, main: "a" }, '.outputs("dist/")');
  await follows(p, [{ "src/a": "aa" }]);
  assertEquals(p.read("dist/main"), "babb");
});

test("TypeScript's state is set aside, also where it is older than flow", async (p) => {
  job(p, compiler("a.tsbuildinfo"), SOURCES, '.outputs("dist/")');
  await p.shell("mkdir dist; sh job.sh; rm -r dist");
  await follows(p, [{ "src/a": "2" }]);
  assertEquals([p.list("dist"), p.has("a.tsbuildinfo")], [["a", "b"], true]);
});

test("an incremental step with undeclared state stays in step with it", async (p) => {
  job(p, compiler("state"), SOURCES, '.outputs("dist/").incremental()');
  await follows(p, [{ "src/a": "2" }, { "src/a": "a" }, { "src/a": "2", "src/b": "2" }, "rm -r dist; echo 3 > src/b"]);
  assertEquals([p.read("dist/a"), p.read("dist/b")], ["2", "3\n"]);
});

test("a file that a step has made on the side becomes an input once someone edits it", async (p) => {
  job(p, "test -e config || echo default > config; cat config in > out", { in: "" });
  await follows(p, [{ in: "1" }, { config: "mine" }]);
  assertEquals(p.read("out"), "mine1");
});

test("what git has checked out and staged counts, and its bookkeeping does not", async (p) => {
  job(p, "(git rev-parse HEAD; git ls-files; git branch) > out", { a: "", b: "" });
  const commit = "git -c user.name=t -c user.email=t@example.com commit -qm m --allow-empty";
  await p.shell(`git init -q; git add a; ${commit}`);
  await follows(p, [commit, "git add b", "git branch other"]);
  await ignores(p, "touch -d 2020-01-01 a; git status");
}, { needs: ["git"] });

test("git's tags count, also in a worktree, whose results another worktree does not take", async (p) => {
  job(p, "git describe --tags --always > out");
  const commit = "git -c user.name=t -c user.email=t@example.com commit -qm m --allow-empty";
  await p.shell(`git init -q; git add .; ${commit}`);
  await follows(p, ["git tag v1"]);
  await p.shell("git worktree add -q ../one; git worktree add -q ../two");
  const describe = async (folder) => {
    await p.run(`-C ../${folder}`, { env: { FLOW_REMOTE_CACHE: `file://${p.home}/shared` } });
    return p.read(`../${folder}/out`).trim();
  };
  assertEquals(await describe("one"), "v1");
  await p.shell(`cd ../one; ${commit}`);
  includes(await describe("one"), "v1-1-g");
  await p.shell("cd ../one; git tag v2");
  assertEquals([await describe("one"), await describe("two")], ["v2", "v1"]);
}, { needs: ["git"] });

test("a buildfile in a part of a repository follows what its steps read in the rest", async (p) => {
  p.build(ts`sh‹sh ../tools/job.sh›.outputs("out").alias("it");`, {
    "tools/job.sh": "cat ../shared/* ../../beyond > out; ls .. > /dev/null; echo >> ../log; cat ../log",
    "shared/a": "1",
    "shared/tsconfig.json": "",
    "shared/x.tsbuildinfo": "",
    "../beyond": "",
    "log": "",
  });
  await p.shell("mkdir .git app; mv buildfile.ts app; cp -R . ../second");
  const env = { FLOW_REMOTE_CACHE: `file://${p.home}/shared` };
  await p.runs(["it"], "-C app", { env });
  assertEquals((await p.run("-C ../second/app", { env })).having("restored"), ["it"]);
  for (const change of [{ "shared/a": "2" }, { "shared/b": "3" }, { "shared/x.tsbuildinfo": "4" }]) {
    p.write(change);
    await p.runs(["it"], "-C app");
    await p.runs([], "-C app");
  }
  assertEquals(p.read("app/out"), "234");
  p.write({ "../beyond": "x", "tools/other": "", log: "" });
  await p.runs([], "-C app");
  for (const text of ["echo 1 > out", "echo 2 > out"]) {
    p.write({ "tools/job.sh": text });
    await p.runs(["it"], "-C app", OFF);
  }
});

test("steps that write, start programs and call functions in the rest of the repository cost no hits", async (p) => {
  p.buildfile(
    ts`const copy = step("copy", () => Deno.copyFileSync("../lib/a", "copy"));
    export const build = graph(() => ({ copy: copy().outputs("copy"), it: sh‹sh job.sh›.outputs("out/") }));`,
    {
      "app/job.sh": "../node_modules/.bin/launcher; ../lib/tool; ls ../lib; cat ../lib/made > out/a",
      "lib/tool": "#!/bin/sh\ncd ../lib; cat state || :; rm -f made; cp a made; echo x > state",
      "lib/a": "1",
    },
  );
  await p.shell("mkdir .git; mv buildfile.ts app; cp -R . ../same; cp -R . ../other; echo 2 > ../other/lib/a");
  const install = `mkdir -p node_modules/.bin; printf '#!/bin/sh\\nX="%s/lib"\\n' "$PWD" > node_modules/.bin/launcher`;
  await p.shell(`for top in . ../same ../other; do (cd $top; ${install}; chmod +x node_modules/.bin/*); done`);
  const env = { FLOW_REMOTE_CACHE: `file://${p.home}/shared` };
  await p.runs(["copy", "it"], "-C app", { env });
  await p.runs([], "-C app");
  await p.runs(["copy", "it"], "-C ../other/app", { env });
  p.write({ "lib/a": "3", "lib/tool": `${p.read("lib/tool")}\n` });
  await p.runs(["copy", "it"], "-C app");
  await p.runs([], "-C app");
  await p.runs([], "-C ../same/app", { env });
  assertEquals([p.read("app/out/a"), p.read("../same/app/out/a"), p.read("../other/app/copy")], ["3", "1", "2\n"]);
});

test("a file that a script takes from a tool's tagged folder counts, and the step's own cache does not", async (p) => {
  job(p, "cat target/release/app own/entry > out; echo > own/used", {
    "target/CACHEDIR.TAG": "",
    "target/release/app": "1",
    "own/CACHEDIR.TAG": "",
    "own/entry": "",
  });
  await follows(p, [{ "target/release/app": "2" }]);
  await ignores(p, { "target/release/other": "", "own/entry": "1" });
});

test("a step that reads what another has written without declaring it is told which output is missing", async (p) => {
  p.build(
    ts`const maker = sh‹sh make.sh›.outputs("made").alias("maker");
    sh‹sh use.sh›.outputs("out").after(maker).alias("user");`,
    { "make.sh": "mkdir -p side; echo 1 > side/a; touch made", "use.sh": "cat side/a > out" },
  );
  includes((await p.run()).err, "build:user: it reads side/a", 'Add .outputs("side/") to build:maker.');
  p.edit("buildfile.ts", '"made"', '"made", "side/"');
  p.write({ "use.sh": "cat side/a side/a > out" });
  lacks((await p.run()).all, "warn");
});

test("a listing tells a link from a file", async (p) => {
  job(p, "find d -type f > out", { "d/a": "", "d/b": "" });
  await follows(p, ["rm d/a; ln -s b d/a"]);
});

test("a compiler that also links is followed to its libraries, which its depfile leaves out", async (p) => {
  p.build(ts`sh‹cc -MMD -MF #{depfile("m.d")} m.c -Llib -lq -o #{output("out")}›.alias("it");`, {
    "m.c": "int q(void); int main(void) { return q(); }",
  });
  const library = (n) => `echo 'int q(void) { return ${n}; }' | cc -xc -c - -o q.o; mkdir -p lib; ar rc lib/libq.a q.o`;
  await p.shell(library(1));
  await follows(p, [library(2)]);
}, { needs: ["cc"] });

test("a command that cannot be observed starts again, once, and its result is shared", async (p) => {
  const setUp = (project) => job(project, "echo >> ../tries; ./trace; cat in > out", { in: "" });
  p.write({ "../trace.c": "#include <sys/ptrace.h>\nint main() { return ptrace(PTRACE_TRACEME, 0, 0, 0); }" });
  await p.shell("cc ../trace.c -o trace");
  setUp(p);
  const shared = `--remote-cache file:${p.home}/shared`;
  includes((await p.flow(`run ${shared}`)).all, "it uses ptrace");
  await p.runs([]);
  p.edit("job.sh", "cat", "cat ");
  await p.runs(["it"], shared);
  assertEquals(p.read("../tries").length, 3);
  includes((await p.flow("why")).out, "not observed: it uses ptrace");
  await using other = new Project();
  setUp(other);
  assertEquals((await other.run(shared)).having("restored"), ["it"]);
}, { needs: ["cc"] });

// Only root can set this up.
if (Deno.uid() === 0) {
  test("for another user, a setuid program keeps its rights, and what may not be read does no harm", async (p) => {
    p.build(
      ts`sh‹./whoami > #{output("who")}›.alias("who"); sh‹sh job.sh›.outputs("out").alias("it");`,
      { "job.sh": "ls . closed; cat secret closed/a loop $(seq -s '' 200); touch out", secret: "", "closed/a": "" },
    );
    await p.shell(
      `cp -R ${ROOT}/bin ${ROOT}/dist ..; cp ${Deno.execPath()} ../bin; cp /usr/bin/whoami .; ln -s loop loop
    chmod 755 ..; chown 65534 .; chmod 4755 whoami; chmod 700 secret closed`,
    );
    const options = {
      uid: 65534,
      gid: 65534,
      env: { PATH: `${p.home}/bin:/usr/bin:/bin`, HOME: p.dir + "/.flowcache" },
    };
    for (const status of ["ran", "fresh"]) {
      const result = await p.spawn(`${p.home}/bin/flow`, ["run", "--json"], options).done;
      assertEquals([result.having(status), p.read("who")], [["it", "who"], "root\n"], result.all);
    }
  });
}

test("where the system forbids observing, flow says so once and goes by the words", async (p) => {
  p.write({
    "../forbid.c": `#include <linux/filter.h>
      #include <sys/prctl.h>
      #include <unistd.h>
      int main(int count, char **words) {
        struct sock_filter noPtrace[] = { {0x20, 0, 0, 0}, {0x15, 0, 1, 101}, {6, 0, 0, 0x50001}, {6, 0, 0, 0x7fff0000} };
        return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, 2, &(struct sock_fprog){4, noPtrace}) || execvp(words[1], words + 1);
      }`,
  });
  job(p, "echo >> ../tries; touch out");
  await p.shell("cc ../forbid.c -o ../forbid");
  const run = () => p.shell("../forbid $FLOW run 2>&1");
  includes(await run(), "commands cannot be observed: this system does not allow ptrace");
  lacks(await run(), "observed");
  p.edit("job.sh", "touch", "touch ");
  lacks(await run(), "observed");
  assertEquals(p.read("../tries").length, 2);
}, { needs: ["cc"] });

test("a nested flow observes its own steps, and their reads count for the outer one", async (p) => {
  job(p, "cd inner; $FLOW run; cp made ../out", { "inner/job.sh": "cat in > made", "inner/in": "1" });
  p.module("inner/buildfile.ts", ts`export const build = graph(() => sh‹sh job.sh›.outputs("made"));`);
  p.env.FLOW = (await p.shell("echo $FLOW")).trim();
  await follows(p, [{ "inner/in": "2" }, "echo >> job.sh", { "inner/in": "3" }]);
  assertEquals(p.read("out"), "3");
});

test("flow.yaml, FLOW_OBSERVE and .observe() choose, and a result that lacks observations is made again", async (p) => {
  p.build(
    ts`sh‹sh job.sh›.outputs("a").alias("script"); sh‹cp job.sh #{output("b")}›.alias("cp");
    sh‹sh job.sh›.inputs("job.sh").alias("deploy"); sh‹true > #{output("c")}›.observe(false).alias("never");
    sh‹echo d: > #{depfile("d.d")}; touch #{output("d")}›.observe(true).alias("always");`,
    { "job.sh": "touch a", "flow.yaml": "observe: off\n" },
  );
  await p.run("-j1");
  const unobserved = async (options) =>
    Object.fromEntries(
      JSON.parse((await p.flow("describe --json", options)).out).map((one) => [one.name.slice(6), one.unobserved[0]]),
    );
  assertEquals((await unobserved()).always, undefined);
  assertEquals((await unobserved()).script, "observing is off");
  p.write({ "flow.yaml": "" });
  includes((await p.flow("why")).out, "its last run was not observed");
  await p.runs(["script"]);
  assertEquals([(await unobserved()).cp, (await unobserved()).never], [
    "it is a plain file utility",
    "it says .observe(false)",
  ]);
  await p.runs(["cp"], "", { env: { FLOW_OBSERVE: "all" } });
  await p.runs([], "", OFF);
  p.write({ "flow.yaml": "observe: yes\n" });
  await p.refuses("run", 'flow.yaml: observe must be auto, all or off, not "yes"');
});

test("a utility goes unobserved only while its words tell all that it reads", async (p) => {
  p.build(
    ts`sh‹cat a #{"it's b"} > #{output("named")}›; sh‹cat d/* > #{output("globbed")}›;
    sh‹cat $(cat list) > #{output("listed")}›; sh‹cat a > #{output("chained")}; ls d >> chained›;`,
    { a: "1", "it's b": "2", "d/x": "3", list: "d/x" },
  );
  await p.run();
  const steps = JSON.parse((await p.flow("describe --json")).out);
  assertEquals(steps.filter(({ unobserved }) => unobserved.length > 0).map(({ name }) => name), ["build:named"]);
  p.write({ "it's b": "4", "d/x": "5", "d/y": "6" });
  await p.run();
  assertEquals(["named", "globbed", "listed", "chained"].map((path) => p.read(path)), ["14", "56", "5", "1x\ny\n"]);
});

test("what the buildfile, its builders and a function step read counts, through Deno and node", async (p) => {
  p.buildfile(
    `import { readdirSync, readFileSync } from "node:fs";
    const loaded = readFileSync("a", "utf8") + process.env.LOADED + process.env.TERM;
    const write = step("it", (_, built) => Deno.writeTextFileSync("out", loaded + built() + readdirSync("d") + Deno.readTextFileSync("c")));
    export const build = graph(() => { const text = Deno.readTextFileSync("b"); write(() => text).outputs("out").alias("it"); });`,
    { a: "", b: "", c: "", "d/1": "" },
  );
  await follows(p, [{ a: "1" }, { b: "2" }, { c: "3" }, { "d/2": "" }], OFF);
  p.env.LOADED = "x";
  await follows(p, [], OFF);
  await ignores(p, { other: "" }, { env: { TERM: "other", FLOW_OBSERVE: "off" } });
});

test("a command inside a function step is observed, and scratch files between them are no inputs", async (p) => {
  p.buildfile(
    ts`const work = step("it", async (ctx) => {
      Deno.writeTextFileSync("there", "");
      await sh‹sh job.sh›.execute(ctx);
      Deno.writeTextFileSync("out", Deno.readTextFileSync("back"));
      Deno.removeSync("there");
    });
    export const build = graph(() => work().outputs("out").alias("it"));`,
    { "job.sh": "cat there in > back", in: "1" },
  );
  await follows(p, [{ in: "2" }]);
  assertEquals(p.read("out"), "2");
});

test("a function step follows fetch of a file, JSON that it requires, and a database that it queries", async (p) => {
  p.buildfile(
    `import { createRequire } from "node:module";
    import { DatabaseSync } from "node:sqlite";
    const take = createRequire(import.meta.url);
    const count = (...args) => { using db = new DatabaseSync(...args); return db.prepare("SELECT count(*) n FROM t").get().n; };
    const work = step("it", async () => {
      const text = await (await fetch(import.meta.resolve("./a"))).text();
      using log = new DatabaseSync("log.db");
      log.exec("CREATE TABLE IF NOT EXISTS t (n); INSERT INTO t VALUES (1)");
      Deno.writeTextFileSync("out", [text, take("./b.json"), count("c.db"), count("d.db", { readOnly: true })].join());
    });
    export const build = graph(() => work().outputs("out").alias("it"));`,
    { a: "0", "b.json": "0" },
  );
  const insert = (name) =>
    `python3 -c 'import sqlite3; sqlite3.connect("${name}").executescript("CREATE TABLE IF NOT EXISTS t (n); INSERT INTO t VALUES (1)")'`;
  await p.shell(`${insert("c.db")}; ${insert("d.db")}`);
  await follows(p, [{ a: "1" }, { "b.json": "1" }, insert("c.db"), insert("d.db")]);
  assertEquals(p.read("out"), "1,1,2,2");
  await ignores(p, insert("log.db"));
}, { needs: ["python3"] });

test("a function step that starts a program itself and declares no input is told what to write", async (p) => {
  p.buildfile(
    ts`import { exec, execSync } from "node:child_process";
    import { promisify } from "node:util";
    const ways = {
      deno: () => new Deno.Command("true").output(),
      sync: () => execSync("true"),
      promised: async () => (await promisify(exec)("echo x")).stdout.trim(),
      seen: (ctx) => sh‹true›.execute(ctx),
    };
    const work = step("work", async (ctx, way) => void await ways[way](ctx));
    export const build = graph(() => {
      for (const way in ways) work(way).cache().alias(way);
      work("deno").inputs("a").alias("declared");
    });`,
    { a: "" },
  );
  for (const way of ["deno", "sync", "promised"]) {
    includes((await p.run(`build:${way}`)).err, `build:${way}: it starts a program itself`, ".execute(ctx)");
  }
  lacks((await p.run("build:seen build:declared")).all, "warn");
});

test("the modules of a Worker count, and a module that a step rewrites is reported", async (p) => {
  p.buildfile(
    ts`import data from "./data.json" with { type: "json" };
    const work = step("it", async () => {
      const worker = new Worker(import.meta.resolve("./work.ts"), { type: "module" });
      Deno.writeTextFileSync("out", data + await new Promise((done) => worker.onmessage = ({ data }) => done(data)));
      worker.terminate();
    });
    export const build = graph(() => { work().outputs("out").alias("it"); if (param("gen", false)) sh‹echo 5 > #{output("data.json")}›; });`,
    { "work.ts": 'import { n } from "./n.ts"; postMessage(n);', "n.ts": 'export const n = "1";', "data.json": "0" },
  );
  await follows(p, [{ "n.ts": 'export const n = "2";' }]);
  includes((await p.flow("run gen=true")).err, "the buildfile imports data.json, which");
});

test("a depfile's variables, folders and names from another folder are followed", async (p) => {
  p.build(ts`sh‹cd sub && cp ../list ../#{depfile("out.d")} && touch ../#{output("out")}›.alias("it");`, {
    list: "out: a.h assets\n# env-dep:VERSION=1\n",
    "sub/a.h": "",
    "sub/assets/deep/x": "",
  });
  await follows(p, [{ "sub/a.h": "1" }, { "sub/assets/deep/x": "1" }, { "sub/assets/deep/y": "" }]);
  p.env.VERSION = "2";
  await follows(p, []);
  p.write({ list: "out: nowhere.h\n" });
  includes((await p.flow("run")).err, "its depfile names nowhere.h, which is not there");
});

test("after kill -9 the journal tells the step's files from one that was written by hand meanwhile", async (p) => {
  job(p, "touch dist/own; test -e ../go || exec sleep 100", {}, '.outputs("dist/")');
  const running = p.start("run");
  await until(() => p.has("dist/own"));
  p.write({ "dist/hand": "mine" });
  await running.kill("SIGKILL");
  p.write({ "../go": "", "job.sh": "touch dist/new" });
  await p.run();
  assertEquals([p.list("dist"), p.list(".flowcache").filter((name) => name.startsWith("journal"))], [
    ["hand", "new"],
    [],
  ]);
});

test("watch follows what was observed", async (p) => {
  job(p, "cat d/* > out", { "d/a": "1" });
  p.start("watch");
  for (const [change, expected] of [[{}, "1"], [{ "d/a": "2" }, "2"], [{ "d/b": "3" }, "23"]]) {
    p.write(change);
    await until(() => p.has("out") && p.read("out") === expected);
  }
});

test("past the limit on reads, a step runs every time and says why", async (p) => {
  job(p, "for n in $(seq 100001); do test -e no$n || :; done; touch out");
  includes((await p.flow("run")).err, "more than the 100000");
  includes((await p.flow("why")).out, "would run");
});
