// TLS to a real PostgreSQL with certificates, set by the URL or by the PG… variables.
import { assertEquals } from "@std/assert";
import { includes, test, ts } from "./support/project.ts";
import { INITDB, startPostgres } from "./support/servers.ts";

const PROBE = ts`step("ask", async (ctx) => {
  const [row] = await (await database(ctx)).query(sql‹SELECT ssl, version, client_dn FROM pg_stat_ssl WHERE pid = pg_backend_pid()›);
  console.log(row.ssl ? row.version + (row.client_dn ?? "") : "plain");
})();`;
const VARIABLES = {
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
};
const NEEDS = { needs: [INITDB, "openssl"] };

/** `expected` is what the probe prints, or a pattern for the error. */
async function check(p, url, query, expected) {
  const env = Object.fromEntries(Array.from(new URLSearchParams(query), ([key, value]) => [VARIABLES[key], value]));
  const ways = [p.start(`run -s --db ${url}?${query}`), p.start(`run -s --db ${url}`, { env })];
  for (const { out, all, code } of await Promise.all(ways.map(({ done }) => done))) {
    if (expected instanceof RegExp) includes(`${code} ${all}`, /^1 /, expected);
    else assertEquals(out.trim(), expected, `${url}?${query}\n${all}`);
  }
}

test("PostgreSQL is reached with TLS as libpq would", async (p) => {
  await using server = await startPostgres({
    tls: true,
    access: [
      "hostssl all known all cert",
      "hostssl all strict all trust",
      "hostnossl all lax all trust",
      "host all flow all trust",
    ],
  });
  p.build(ts`${PROBE} if (param("roles", false)) step("roles", async (ctx) =>
    (await database(ctx)).execute(sql‹CREATE USER known; CREATE USER strict; CREATE USER lax›))();`);
  p.env.HOME = p.dir;
  await p.run(`roles=true --db ${server.url()}`);
  await p.shell("openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=Other -keyout other.key -out other.crt");
  const [byAddress, byName] = [server.url(), server.url().replace("127.0.0.1", "localhost")];
  const as = (user) => byName.replace("flow@", `${user}@`);
  const ours = `sslrootcert=${server.folder}/ca.crt`;
  for (
    const [url, query, expected] of [
      [byName, "", "TLSv1.3"],
      [byName, "sslmode=disable", "plain"],
      [byName, "sslmode=allow", "plain"],
      [as("strict"), "sslmode=allow", "TLSv1.3"],
      [as("lax"), "", "plain"],
      [as("lax"), "sslmode=require", /pg_hba/],
      [byName, "sslmode=require&sslrootcert=other.crt", /certificate|issuer/i],
      [byAddress, `sslmode=verify-ca&${ours}`, "TLSv1.3"],
      [byAddress, "sslmode=verify-ca&sslrootcert=other.crt", /certificate|issuer/i],
      [byAddress, "sslmode=verify-ca", /needs a root certificate/],
      [byName, `sslmode=verify-full&${ours}`, "TLSv1.3"],
      [byAddress, `sslmode=verify-full&${ours}`, /certificate|altnames/i],
      [byName, "sslmode=verify-full", /certificate|issuer/i],
      [byName, "sslmode=verify_full", /cannot be "verify_full"/],
      [byName, "sslrootcert=system", /certificate|issuer/i],
      [byName, "sslmode=require&sslrootcert=system", /not safe/],
      [byName, "sslrootcert=absent.crt", /absent.crt, which cannot be read/],
      [byName, "ssl_max_protocol_version=TLSv1.2", "TLSv1.2"],
      [as("known"), `sslcert=${server.folder}/client.crt&sslkey=${server.folder}/client.key`, "TLSv1.3/CN=known"],
      [as("known"), "", /client certificate/],
    ]
  ) await check(p, url, query, expected);
  await p.shell("mkdir .postgresql; cp other.crt .postgresql/root.crt");
  await check(p, byName, "sslmode=require", /certificate|issuer/i);
}, NEEDS);

test("a PostgreSQL without TLS is used unless TLS is required", async (p) => {
  await using server = await startPostgres();
  p.build(PROBE);
  await check(p, server.url(), "", "plain");
  await check(p, server.url(), "sslmode=require", /does not support SSL/);
}, NEEDS);
