// The tracer by itself: what it tells of real processes, and that they behave as they do without it.
import { assert, assertEquals } from "@std/assert";
import { localExecutor } from "../lib/process/local.ts";
import { readJournal } from "../lib/process/observe/journal.ts";
import { includes, isAlive, PATH, ROOT, test, until } from "./support/project.ts";

/** Each path in the project that was touched, with words for how. */
function summary(p, { accesses }) {
  const inside = [...accesses].filter(([path]) => path.startsWith(`${p.dir}/`));
  return Object.fromEntries(inside.map(([path, { before, isRead, isLookedUp, isListed, write }]) => [
    path.slice(p.dir.length + 1),
    [before, isRead && "read", isLookedUp && !isRead && !isListed && !write && "looked", isListed && "listed", write]
      .filter(Boolean).join(" "),
  ]));
}

async function observe(p, command, options = {}) {
  const output = { stdout: "", stderr: "" };
  const token = crypto.randomUUID();
  const exit = await localExecutor.run({
    name: "step",
    script: Array.isArray(command) ? command.join(" ") : command,
    argv: Array.isArray(command) ? command : undefined,
    cwd: p.dir,
    env: { PATH },
    token,
    journal: `${p.home}/${token}`,
    signal: new AbortController().signal,
    onOutput: (stream, bytes) => output[stream] += new TextDecoder().decode(bytes),
    ...options,
  });
  return { ...exit, ...output, seen: exit.observation && summary(p, exit.observation) };
}

async function sees(p, command, expected) {
  const { seen, code, stderr, unobserved } = await observe(p, command);
  assertEquals([code, unobserved], [0, undefined], stderr);
  assertEquals(seen, expected);
}

test("reads, lookups, listings and each kind of write are told apart", async (p) => {
  p.write({ in: "1", "d/x": "", log: "", old: "", gone: "", fmt: "a", there: "" });
  await sees(
    p,
    `cat in > new; cat new; test -e there; test ! -e no/such; echo d/*; echo >> log; echo > old; rm gone
     cat fmt > staged; mv staged fmt; (echo > no/such/file) 2> /dev/null || true`,
    {
      "in": "file read",
      "new": "absent replace",
      "there": "file looked",
      "no/such": "absent looked",
      "no/such/file": "absent looked",
      "d": "folder listed",
      "log": "file edit",
      "old": "file replace",
      "gone": "file remove",
      "staged": "absent remove",
      "fmt": "file read edit",
    },
  );
});

test("a folder that is staged and renamed counts as written with all in it", async (p) => {
  await sees(p, "mkdir tmp; echo > tmp/a; mv tmp dist; cat dist/a", {
    "tmp": "absent remove",
    "tmp/a": "absent remove",
    "dist": "absent replace",
    "dist/a": "absent replace",
  });
});

test("paths are followed through links, changed folders and descriptors", async (p) => {
  p.write({ "real/deep/a": "", "real/b": "", "c/d": "", "other/a": "" });
  Deno.symlinkSync("real/deep", p.path("link"));
  await sees(p, "cat link/a link/../b; (cd c; cat /proc/self/cwd/d); rm link; ln -s other link; cat link/a", {
    "link": "link replace",
    "real/deep/a": "file read",
    "real/b": "file read",
    "c": "folder looked",
    "c/d": "file read",
    "other/a": "file read",
  });
});

test("a static program's threads, and a process that leaves its session, are followed", async (p) => {
  p.write({
    "m.c": `#include <fcntl.h>
      #include <pthread.h>
      void *work(void *_) { openat(open("d", O_DIRECTORY), "a", O_RDONLY); return 0; }
      int main() { pthread_t t; pthread_create(&t, 0, work, 0); return pthread_join(t, 0); }`,
    "d/a": "",
    "b": "",
  });
  await p.shell("cc -static -pthread m.c -o m");
  await sees(p, "./m; env -i setsid -w cat b", {
    "m": "file read",
    "d": "folder looked",
    "d/a": "file read",
    "b": "file read",
  });
}, { needs: ["cc"] });

test("commands that run at once each get their own reads and output", async (p) => {
  const names = ["a", "b", "c"];
  for (const name of names) p.write({ [name]: name.repeat(200_000) });
  for (let round = 0; round < 2; round++) {
    const results = await Promise.all(names.map((name) => observe(p, `cat ${name}; printf '\\1' >&2`)));
    results.forEach(({ seen, stdout, stderr }, at) =>
      assertEquals([seen, stdout, stderr], [{ [names[at]]: "file read" }, p.read(names[at]), "\x01"])
    );
  }
});

test("a command ends and is set up as it is unobserved", async (p) => {
  p.write({ bare: "echo no shebang", script: "#!/bin/cat\n" });
  Deno.chmodSync(p.path("bare"), 0o755);
  for (
    const command of [
      "exit 3",
      "kill -SEGV $$",
      ["no-such-program"],
      ["./bare"],
      ["./script"],
      "yes | head -1; cat; umask; ulimit -n; ls /proc/self/fd",
      "grep -E '^Sig(Blk|Ign)' /proc/self/status | grep -o '.......$'", // The signals above are the C library's own.
      "env | grep -v FLOW_STEP_ID | sort",
      "sleep 100 & kill -STOP $!; until grep -qi '^State:.t' /proc/$!/status; do :; done; kill -CONT $!; kill $!; wait",
    ]
  ) {
    const ends = await Promise.all([{}, { journal: undefined }].map((options) => observe(p, command, options)));
    const [observed, plain] = ends.map(({ code, accident, stdout, stderr }) => ({ code, accident, stdout, stderr }));
    assertEquals(observed, plain);
  }
  const { programs } = (await observe(p, ["./script"])).observation;
  assertEquals(programs, [p.path("script"), Deno.realPathSync("/bin/cat")]);
});

test("a write is in the journal while the command runs, and stopping ends all its processes", async (p) => {
  const controller = new AbortController();
  const journal = `${p.home}/journal`;
  const script = "setsid sleep 100 & echo $! > pid.new; mv pid.new pid; echo > done; exec env -i sleep 100";
  const running = observe(p, script, { signal: controller.signal, journal });
  await until(() => p.has("done"), "the command to write");
  assertEquals(summary(p, readJournal(journal)).pid, "absent replace");
  controller.abort();
  assertEquals((await running).accident, "was killed by SIGTERM");
  assert(!isAlive(p.read("pid")));
});

test("a process that is left behind goes on, and is no part of the next command", async (p) => {
  await observe(p, "(until test -e go; do sleep 0.02; done; cp go went) > /dev/null 2>&1 &");
  await sees(p, "echo > go", { go: "absent replace" });
  await until(() => p.has("went"), "the process to go on");
});

test("what cannot work under the tracer is stopped, with the reason", async (p) => {
  p.write({
    "m.c": "int main() { return 0; }",
    "trace.c": "#include <sys/ptrace.h>\nint main() { return ptrace(PTRACE_TRACEME, 0, 0, 0); }",
    "ring.c": "#include <unistd.h>\nint main() { char p[120] = {0}; return syscall(425, 8, p) < 0; }",
  });
  await p.shell("cc -fsanitize=address m.c -o sanitized; cc trace.c -o trace; cc ring.c -o ring");
  const reasons = {
    "./sanitized": "ptrace",
    "./trace": "ptrace",
    "./ring": "io_uring",
    "cat \"$(printf '\\377')\"": "UTF-8",
  };
  for (const [command, reason] of Object.entries(reasons)) {
    includes((await observe(p, `${command}; echo > after`)).unobserved, reason);
    assert(!p.has("after"));
  }
  await sees(p, "./ring || cat m.c", { "ring": "file read", "m.c": "file read" });
  assertEquals((await observe(p, ["node", "-e", "process.exit(3)"])).unobserved, undefined);
}, { needs: ["cc", "node"] });

test("a server that the command did not start is noted", async (p) => {
  using listener = Deno.listen({ transport: "unix", path: p.path("socket") });
  const usesServer = async (code) => (await observe(p, ["node", "-e", code])).observation.usedServer;
  const connect = (path) => `net.connect(${JSON.stringify(path)}, () => process.exit())`;
  assertEquals(await usesServer(connect(listener.addr.path)), true);
  assertEquals(await usesServer(`net.createServer().listen("own", () => ${connect("own")})`), false);
}, { needs: ["node"] });

test("inside an observed command, commands are observed through the same tracer", async (p) => {
  p.write({ a: "", b: "" });
  Deno.writeTextFileSync(
    `${p.home}/inner.ts`,
    `import { localExecutor } from "${ROOT}/lib/process/local.ts";
     const seen = await Promise.all(["a", "b"].map(async (name) => {
       const { observation } = await localExecutor.run({ script: "(cat " + name + "); :", cwd: Deno.cwd(), env: {}, token: name,
         journal: "${p.home}/journal " + name, signal: new AbortController().signal, onOutput() {} });
       return ["a", "b"].filter((file) => observation.accesses.has(Deno.cwd() + "/" + file));
     }));
     console.log(JSON.stringify(seen));`,
  );
  const { stdout, stderr, seen } = await observe(p, [
    Deno.execPath(),
    "run",
    "-A",
    `--config=${ROOT}/deno.json`,
    "../inner.ts",
  ]);
  assertEquals([stdout, seen.a, seen.b], ['[["a"],["b"]]\n', "file read", "file read"], stderr);
});
