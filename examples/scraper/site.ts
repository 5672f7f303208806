const BIRDS: Record<string, Record<string, number>> = {
  marsh: { bittern: 2, "reed warbler": 14, "water rail": 3 },
  meadow: { skylark: 9, lapwing: 6 },
  quarry: {},
  wood: { nuthatch: 4, treecreeper: 2, skylark: 1 },
};

function page(path: string): string | undefined {
  if (path === "/") return Object.keys(BIRDS).map((place) => `<a href="/${place}">${place}</a>`).join("\n");
  const counts = BIRDS[path.slice(1)];
  return counts && Object.entries(counts).map(([bird, count]) => `<li>${bird}: ${count}</li>`).join("\n");
}

/** The site to scrape, served on loopback for as long as a step needs it. */
export function openSite() {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const html = page(new URL(request.url).pathname);
    return new Response(html, { status: html === undefined ? 404 : 200 });
  });
  return {
    async get(path: string): Promise<string> {
      const response = await fetch(`http://127.0.0.1:${server.addr.port}${path}`);
      if (!response.ok) throw new Error(`${path} answered ${response.status}`);
      return await response.text();
    },
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
