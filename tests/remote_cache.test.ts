import { assert, assertEquals } from "@std/assert";
import { createHash } from "node:crypto";
import { decodeActionResult, encodeActionResult } from "../lib/store/remote/action_result.ts";
import { nextTurn } from "../lib/util/timers.ts";
import { freePort, includes, lacks, test, ts } from "./support/project.ts";
import { startNginx } from "./support/servers.ts";

const STEPS = ts`
  const o = sh‹cat #{input("a.c")} a.h > #{output("out/a.o")}; echo "a.o: $PWD/a.h" > #{depfile("out/a.d")}; echo compiled›;
  const size = step("size", (ctx) => Deno.statSync(ctx.inputs[0]).size)().inputs(o).cache();
  sh‹cd #{output("out/many/")}; for i in $(seq 50); do echo #{size} $i > $i; done; : > empty; ln -s 1 link; seq 400000 > big; chmod +x 2›;`;
const FILES = { "a.c": "c", "a.h": "h" };
const ALL = ["out/a.o", "out/many", "size"];
const ONE = ts`sh‹echo right > #{output("out/")}/x›;`;

const digestOf = (bytes) => createHash("sha256").update(bytes).digest("hex");
const warnings = ({ err }) => err.split("\n").filter((line) => line.startsWith("warning"));

async function checkout(p, name) {
  await p.shell(`mkdir ../${name}; cp *.ts a.c a.h ../${name}`);
  return { cwd: `../${name}` };
}

function makeFolder() {
  const dir = Deno.makeTempDirSync({ prefix: "flow-shared-" });
  return { dir, url: `file://${dir}/cache`, [Symbol.asyncDispose]: () => Deno.remove(dir, { recursive: true }) };
}

for (const [kind, start, needs] of [["nginx", startNginx, ["nginx"]], ["a folder", makeFolder, []]]) {
  const testOnStore = (name, body) =>
    test(`${name}, with ${kind}`, async (p) => {
      await using store = await start();
      p.env.FLOW_REMOTE_CACHE = `${store.url}/team`;
      await body(p, `${store.dir}/cache/team`);
    }, { needs });

  testOnStore("a second checkout restores everything", async (p, folder) => {
    const inodes = (part) => p.shell(`ls -i ${folder}/${part}`);
    p.build(STEPS, FILES);
    await p.runs(ALL);
    const [entries, blobs] = [await inodes("ac"), await inodes("cas")];
    const result = await p.run("", await checkout(p, "two"));
    assertEquals([result.having("restored"), result.err], [ALL, "compiled\n"]);
    await p.shell("diff -r out ../two/out; test -x ../two/out/many/2; test -L ../two/out/many/link");
    assertEquals(await inodes("ac"), entries);

    await p.runs(ALL, "-B");
    assertEquals(await inodes("cas"), blobs);

    // The same key with another header: both results stay within reach.
    p.write({ "a.h": "hh" });
    await p.runs(ALL);
    p.write(FILES);
    assertEquals((await p.run("", await checkout(p, "three"))).having("restored"), ALL);
  });

  testOnStore("several runs fill the cache at once", async (p, folder) => {
    p.build(STEPS, FILES);
    const places = await Promise.all(["a", "b", "c", "d"].map((name) => checkout(p, name)));
    assertEquals((await Promise.all(places.map((place) => p.run("", place)))).flatMap(warnings), []);
    assertEquals((await p.run()).having("restored"), ALL);
    await p.shell("diff -r out/many ../a/out/many");
    lacks(await p.shell(`ls -R ${folder}`), "partial");
  });

  testOnStore("a damaged blob is refused, and then replaced", async (p, folder) => {
    p.build(ONE);
    await p.run();
    Deno.writeTextFileSync(`${folder}/cas/${digestOf("right\n")}`, "wrong\n");
    p.remove(".flowcache", "out");
    includes(warnings(await p.runs(["out"]))[0], "does not match its digest");
    p.remove(".flowcache", "out");
    await p.runs([]);
    assertEquals(p.read("out/x"), "right\n");
  });
}

test("a folder's path may start at the root, and one that cannot serve is named", async (p) => {
  p.build(ONE, { "flow.yaml": 'cache: { remote: "file:../shared" }', "sub/x": "" });
  await p.run("", { cwd: "sub" });
  assertEquals(p.list("../shared"), ["ac", "cas"]);
  p.remove(".flowcache", "out");
  includes(warnings(await p.runs(["out"], "--remote-cache file:sub/x")).join(), /^[^,]*sub\/x cannot be used/);
  for (const url of ["file://shared", "file:~/shared", "file:", "/shared"]) {
    await p.refuses(`run --remote-cache ${url}`, "file:///");
  }
});

test("a blob over nginx's limit keeps no other result from being shared", async (p) => {
  await using nginx = await startNginx("", "1m");
  p.env.FLOW_REMOTE_CACHE = nginx.url;
  p.build(ts`const big = sh‹head -c 30000000 /dev/zero > #{output("big")}›; sh‹wc -c #{big} > #{output("small")}›;`);
  assertEquals(warnings(await p.run()).length, 1);
  p.remove(".flowcache", "big", "small");
  await p.runs(["big"]);
}, { needs: ["nginx"] });

test("basic credentials come from the environment, and read-only sends nothing", async (p) => {
  p.write({ users: "ci:{PLAIN}hunter22\n" });
  await using nginx = await startNginx(`auth_basic cache; auth_basic_user_file ${p.path("users")};`);
  p.build(ONE, { "flow.yaml": `cache: { remote: "${nginx.url}" }` });
  includes(warnings(await p.run())[0], "401");
  nginx.requests();
  p.env = { FLOW_REMOTE_CACHE_USER: "ci", FLOW_REMOTE_CACHE_PASSWORD: "hunter22" };
  await p.run("-B --remote-read-only");
  await p.run("-B", { env: { FLOW_REMOTE_CACHE_READ_ONLY: "1" } });
  assertEquals(nginx.requests().filter((line) => line.startsWith("PUT")), []);
  await p.run("-B");
  p.remove(".flowcache", "out");
  assertEquals((await p.run("--remote-read-only")).statuses, { out: "restored" });
}, { needs: ["nginx"] });

/** As strict as bazel-remote is. `fault` may answer in its place. */
function serve(fault = () => undefined) {
  const state = { store: new Map(), seen: [], fault };
  const closing = new AbortController();
  const server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {}, signal: closing.signal },
    async (request) => {
      const { method, headers } = request;
      const path = new URL(request.url).pathname;
      state.seen.push({ method, path, authorization: headers.get("authorization") });
      const wrong = await state.fault(request, path, state.store);
      if (wrong) return wrong;
      const isEntry = path.startsWith("/ac/");
      const isWhole = (entry) =>
        decodeActionResult(entry).every(({ path, digest }) => path[0] !== "/" && state.store.has(`/cas/${digest}`));
      if (method !== "PUT") {
        const body = state.store.get(path);
        return body && (!isEntry || isWhole(body)) ? new Response(body) : new Response("", { status: 404 });
      }
      const body = await request.bytes();
      if (
        !headers.has("content-length") || !(isEntry ? isWhole(body) : path.endsWith(digestOf(body)))
      ) return new Response("", { status: 400 });
      // It adds execution_metadata { worker: "w" }.
      state.store.set(path, isEntry ? Uint8Array.of(...body, 0x4a, 3, 0x0a, 1, 0x77) : body);
      return new Response("");
    },
  );
  return Object.assign(state, { url: `http://127.0.0.1:${server.addr.port}`, [Symbol.dispose]: () => closing.abort() });
}

test("entries are real ActionResults, sent after their blobs", async (p) => {
  using server = serve();
  p.env.FLOW_REMOTE_CACHE = server.url;
  p.build(STEPS, FILES);
  assertEquals(warnings(await p.run()), []);
  assertEquals((await p.run("", await checkout(p, "two"))).having("restored"), ALL);
  // output_files { path: "a" digest { hash: "ff" size_bytes: 300 } is_executable: true }, by the wire format's rules.
  const bytes = encodeActionResult([{ path: "a", digest: "ff", size: 300, isExecutable: true }]);
  assertEquals(bytes.toHex(), "120e" + "0a0161" + "1207" + "0a026666" + "10ac02" + "2001");
  server.store.delete(`/cas/${digestOf("ch")}`);
  const result = await p.runs(["out/a.o"], "", await checkout(p, "three"));
  assertEquals(warnings(result), []);
});

test("a bearer token is not logged, and does not follow a redirect to another host", async (p) => {
  using other = serve();
  using server = serve((_, path) => Response.redirect(other.url + path, 307));
  p.build(ts`${ONE} sh‹env›;`);
  p.env = { FLOW_REMOTE_CACHE: server.url, FLOW_REMOTE_CACHE_TOKEN: "t0ps3cret" };
  lacks((await p.flow("run -d")).all + await p.shell("cat .flowcache/logs/*"), "t0ps3cret");
  assertEquals([...new Set(server.seen.map((one) => one.authorization))], ["Bearer t0ps3cret"]);
  assertEquals([...new Set(other.seen.map((one) => one.authorization))], [null]);
  assert(other.store.size > 0);
});

const never = () => new Promise(() => {});
const trickle = () =>
  new Response(
    new ReadableStream({
      pull: (to) => new Promise((done) => setTimeout(done, 50)).then(() => to.enqueue(Uint8Array.of(0))),
    }),
  );

for (
  const [name, fault] of Object.entries({
    "is down": undefined,
    "never answers": never,
    "answers a byte at a time": trickle,
    "fails": () => new Response("", { status: 500 }),
    "is full": ({ method }) => method === "PUT" && new Response("", { status: 507 }),
    "stalls on uploads": ({ method }) => method === "PUT" && never(),
    "answers with a web page": () => new Response("<html>Sign in</html>"),
    "redirects in a loop": ({ url }) => Response.redirect(url, 307),
  })
) {
  test(`a server that ${name} costs one warning`, async (p) => {
    using server = serve(fault);
    p.build(ts`for (let i = 0; i < 40; i++) sh‹echo #{i} > #{output("out/" + i)}›;`);
    const url = fault ? server.url : `http://127.0.0.1:${freePort()}`;
    const result = await p.run(`--remote-cache ${url}`, { env: { FLOW_REMOTE_CACHE_TIMEOUT: "1" } });
    assertEquals([result.having("ran").length, warnings(result).length], [40, 1], result.err);
  });
}

test("a download holds no job slot", async (p) => {
  const reached = Promise.withResolvers();
  using server = serve(async ({ method }, path) =>
    void (path === "/reached" ? reached.resolve() : method === "GET" && await reached.promise)
  );
  p.build(ts`${ONE} step("other", () => fetch("${server.url}/reached").then(() => {}))();`);
  assertEquals(
    warnings(await p.run(`-j1 --remote-cache ${server.url}`, { env: { FLOW_REMOTE_CACHE_TIMEOUT: "60" } })),
    [],
  );
});

const status = (code) => new Response(null, { status: code });

/** A fault for the first request that `matches`. */
function once(matches, answer) {
  let isSpent = false;
  return (request, path, store) => !isSpent && matches(request, path) && (isSpent = true, answer(store.get(path)));
}

function breakOff(body) {
  const chunks = [body.subarray(0, 100_000)];
  const pull = async (to) =>
    chunks.length > 0 ? to.enqueue(chunks.pop()) : (await nextTurn(), to.error("a download is broken off"));
  return new Response(new ReadableStream({ pull }), { headers: { "content-length": String(body.length) } });
}

const BIG = digestOf(Array.from({ length: 400_000 }, (_, i) => `${i + 1}\n`).join(""));

for (
  const [name, fault] of Object.entries({
    "answers one GET with 503": once(({ method }) => method === "GET", () => status(503)),
    "answers one PUT with 502": once(({ method }) => method === "PUT", () => status(502)),
    "breaks one download off": once(({ method }, path) => method === "GET" && path.endsWith(BIG), breakOff),
    "does not know HEAD": ({ method }) => method === "HEAD" && status(501),
    "answers a miss with 204": ({ method }, path, store) => method !== "PUT" && !store.has(path) && status(204),
  })
) {
  test(`a server that ${name} serves in full`, async (p) => {
    using server = serve(fault);
    p.env.FLOW_REMOTE_CACHE = server.url;
    p.build(STEPS, FILES);
    assertEquals(warnings(await p.run()), []);
    assertEquals(warnings(await p.runs([], "", await checkout(p, "two"))), []);
    await p.shell("diff -r out ../two/out");
  });
}

for (const [method, code] of [["GET", 403], ["GET", 500], ["PUT", 400], ["PUT", 403], ["PUT", 507]]) {
  test(`a ${method} of one blob that always gets ${code} costs one step`, async (p) => {
    using server = serve((request, path) => request.method === method && path.endsWith(digestOf("ch")) && status(code));
    p.env.FLOW_REMOTE_CACHE = server.url;
    p.build(STEPS, FILES);
    await p.run();
    includes(warnings(await p.runs(["out/a.o"], "", await checkout(p, "two"))).join(), `${method} with ${code}`);
  });
}

test("an entry that reaches outside the declared outputs is refused", async (p) => {
  using server = serve();
  p.env.FLOW_REMOTE_CACHE = server.url;
  p.build(ONE);
  await p.run();
  const address = [...server.store.keys()].find((path) => path.startsWith("/ac/"));
  const recordOf = (entry) => server.store.get(`/cas/${decodeActionResult(entry).at(-1).digest}`);
  const record = JSON.parse(new TextDecoder().decode(recordOf(server.store.get(address))));
  const [folder, file] = record.result.outputs;
  for (
    const extra of [
      [{ ...file, path: "stray" }],
      [{ ...file, path: "out/../stray" }],
      [{ ...file, path: p.path("stray") }],
      [{ kind: "link", path: "out/up", target: ".." }, { ...file, path: "out/up/stray" }],
      [{ ...file, path: "out/y", digest: "../../stray" }],
    ]
  ) {
    const forged = new TextEncoder().encode(
      JSON.stringify({ ...record, result: { ...record.result, outputs: [folder, ...extra] } }),
    );
    server.store.set(`/cas/${digestOf(forged)}`, forged);
    server.store.set(
      address,
      encodeActionResult([{ path: ".flow/record.json", digest: digestOf(forged), size: forged.length }]),
    );
    p.remove(".flowcache", "out");
    includes(warnings(await p.runs(["out"]))[0], "refused");
    assertEquals(p.has("stray"), false);
  }
});
